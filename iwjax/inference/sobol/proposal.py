"""The proposal: a smooth map from independent variables z to coordinates x, close to the posterior.

With three or more parameters a lifetime posterior is often a curved ridge, which no ellipse
follows. So the map is triangular (Knothe and Rosenblatt's form). The coordinates are put in order,
first those on which the others' widths depend, and

    x_k = (a regression on the earlier z) + (a scale that depends on them) * skewed(z_k).

It starts as Laplace's approximation, and is then fitted a few times to its own weighted points, by
least squares. Its Jacobian is exact, so a poor fit costs points, and cannot bias an answer.

Where a survey was needed, the map is fitted to the nearly normal variables of a `Ridge`, which then
takes them to the coordinates.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.struct import Struct, matrix, replace, vector
from iwjax._numerics.linear import cholesky, diagonal, inverse_root
from iwjax._numerics.newton import Objective, Peak, nan_as_lowest
from iwjax.inference.sobol.points import student_points
from iwjax.inference.sobol.ridge import Ridge

_ROUNDS, _POINTS = 5, 256  # of fitting; and of each scramble in a round
_MOST_SKEW, _MOST_LOG_SCALE, _MOST_STRETCH = 0.8, 0.6, 30.0
# For a standard normal z: the mean of `_bend(z)`, and the skewness that a skew of 1 adds.
_MEAN_BEND, _SKEWNESS = 0.217, 1.15


def _bend(z: Array) -> Array:
    """Return a hyperbola: a parabola near 0, which grows only linearly in the tails."""
    return jnp.sqrt(z**2 + 4) - 2


def _regressors(z: Array) -> Array:
    return jnp.concatenate([jnp.ones_like(z[:1]), z, _bend(z), z * _bend(z) / 4])


def _scale_regressors(z: Array) -> Array:
    return jnp.concatenate([jnp.ones_like(z[:1]), z / jnp.sqrt(1 + z**2 / 9)])


class Proposal(Struct):
    """The fitted map. Row k of each array belongs to the k-th coordinate in order.

    Attributes:
        permutation: the matrix that puts the coordinates in that order.
        location, log_scale: the coefficients of `_regressors` and of `_scale_regressors`.
        skew: the multiple of `_bend(z)` that is added to z.
        shear, mode: last, shear @ (exp(x - mode) - 1) is added. That makes the other coordinates
            linear in a shape, where x has its logarithm. It changes no volume.
    """

    permutation: Array = matrix()
    location: Array = matrix()
    log_scale: Array = matrix()
    skew: Array = vector()
    shear: Array = matrix()
    mode: Array = vector()
    ridge: Ridge | None = None

    @classmethod
    def along(cls, ridge: Ridge, log_density: Objective, rank: Array) -> "Proposal":
        """Fit the map to the variables of a ridge. See `fitted`."""

        def of_scores(y: Array) -> Array:
            x, log_jacobian = ridge.place(y)
            return log_density(x) + log_jacobian

        zero, none = jnp.zeros_like(ridge.axis), np.zeros(len(ridge.axis), bool)
        normal = Peak(zero, jnp.zeros(()), jnp.asarray(np.eye(len(zero))), jnp.bool_(True))
        rank += (rank.max() + 1) * ridge.axis
        return replace(cls.fitted(of_scores, normal, rank, none, _ROUNDS, _POINTS), ridge=ridge)

    @classmethod
    def fitted(
        cls,
        log_density: Objective,
        peak: Peak,
        rank: Array,
        is_shape: np.ndarray,
        rounds: int,
        count: int,
    ) -> "Proposal":
        """Fit the map to a density, which takes a column for each point.

        Args:
            rank: the coordinates are put in order from the highest of these.
            is_shape: which coordinates are logarithms of parameters that the others are linear in.
            rounds, count: the number of fits, and of the points in each scramble for one.
        """
        dimensions = len(peak.position)
        z, log_base = (x.reshape(*x.shape[:-2], -1) for x in student_points(dimensions, count))
        # A power below 1 widens the target, so that the map is right in the tails too.
        power = dimensions / (dimensions + 2)

        def refit(proposal: Proposal, _: None) -> tuple[Proposal, None]:
            x, log_jacobian = proposal._triangular(z)
            height = nan_as_lowest(log_density(proposal._sheared(x)))
            weight = jax.nn.softmax(power * height + log_jacobian - log_base)
            # Truncation (Ionides, 2008) keeps a few points from deciding the whole fit.
            weight = jnp.minimum(weight, len(weight) ** -0.5)
            new = proposal._refitted(
                jnp.where(weight > 0, x, peak.position[:, None]), weight / weight.sum()
            )
            is_usable = jnp.isfinite(new.location.sum() + new.log_scale.sum() + new.skew.sum())
            return jax.tree.map(lambda *both: jnp.where(is_usable, *both), new, proposal), None

        return lax.scan(refit, cls._of_peak(peak, power, rank, is_shape), length=rounds)[0]

    @classmethod
    def _of_peak(cls, peak: Peak, power: float, rank: Array, is_shape: np.ndarray) -> "Proposal":
        """Return Laplace's approximation to the density raised to this power."""
        covariance, each = peak.root @ peak.root.T / power, np.arange(len(peak.position))
        shear = jnp.zeros_like(covariance)
        if is_shape.any():  # regress the other coordinates on the shapes, and keep the residuals
            shapes = np.eye(len(each))[is_shape]
            root = inverse_root(shapes @ covariance @ shapes.T)[0]
            shear = ~is_shape[:, None] * (covariance @ shapes.T @ root @ root.T @ shapes)
            residual = np.eye(len(each)) - shear
            covariance = residual @ covariance @ residual.T
        is_before = (rank[:, None] > rank) | ((rank[:, None] == rank) & (each[:, None] < each))
        permutation = 1.0 * (is_before.sum(0) == each[:, None])
        lower, zeros = (
            cholesky(permutation @ covariance @ permutation.T)[0],
            jnp.zeros_like(covariance),
        )
        mode, log_scale = permutation @ peak.position, jnp.log(diagonal(lower))
        location = jnp.concatenate([mode[:, None], lower * (each[:, None] > each), zeros, zeros], 1)
        log_scale = jnp.concatenate([log_scale[:, None], zeros], 1)
        return cls(permutation, location, log_scale, zeros[0], shear, peak.position)

    def place(self, z: Array) -> tuple[Array, Array]:
        """Map points, which are the columns of z, to coordinates. Also return the log Jacobian."""
        x, log_jacobian = self._triangular(z)
        if self.ridge is None:
            return self._sheared(x), log_jacobian
        x, along_ridge = self.ridge.place(x)
        return x, log_jacobian + along_ridge

    def _sheared(self, x: Array) -> Array:
        return x + self.shear @ jnp.expm1(jnp.minimum(x - self.mode[:, None], _MOST_STRETCH))

    def _triangular(self, z: Array) -> tuple[Array, Array]:
        log_scale, skew = self.log_scale @ _scale_regressors(z), self.skew[:, None]
        skewed, derivative = z + skew * (_bend(z) - _MEAN_BEND), 1 + skew * z / (_bend(z) + 2)
        ordered = self.location @ _regressors(z) + jnp.exp(log_scale) * skewed
        return self.permutation.T @ ordered, (log_scale + jnp.log(derivative)).sum(0)

    @jax.jit  # so that all kernels share its tracing
    def _refitted(self, x: Array, weight: Array) -> "Proposal":
        """Fit each coordinate in turn, and take its standardised residuals as the next z."""
        ridge = 2 * (weight**2).sum()  # as if two more points lay on the present fit

        def regression(regressors: Array, values: Array) -> Array:
            normal = regressors * weight @ regressors.T + ridge * np.eye(len(regressors))
            root = inverse_root(normal)[0]
            return root @ (regressors @ (weight * values) @ root)

        def fit_one(z: Any, row: tuple[Array, Array, Array]) -> tuple[Any, Any]:
            is_own, values, location = row
            # The z that are still to come are 0, and so are their regressors.
            regressors, of_scale = _regressors(z), _scale_regressors(z)[1:]
            location += regression(regressors, values - location @ regressors)
            residual = values - location @ regressors
            size = jnp.abs(residual) / (weight @ jnp.abs(residual)) - 1
            trend = jnp.clip(of_scale @ (weight * size), -_MOST_LOG_SCALE, _MOST_LOG_SCALE)
            residual /= jnp.exp(trend @ of_scale)
            deviation = jnp.sqrt(weight @ residual**2)
            residual /= deviation
            skew = jnp.clip(weight @ residual**3 / _SKEWNESS, -_MOST_SKEW, _MOST_SKEW)
            # The inverse of the skewing map is the root of a quadratic.
            shifted, rest = residual + skew * (2 + _MEAN_BEND), 1 - skew**2
            own = (shifted - skew * jnp.sqrt(shifted**2 + 4 * rest)) / rest
            return jnp.where(is_own[:, None], own, z), (
                location,
                jnp.append(jnp.log(deviation), trend),
                skew,
            )

        rows: Any = np.eye(len(x), dtype=bool), self.permutation @ x, self.location
        location, log_scale, skew = lax.scan(fit_one, jnp.zeros_like(x), rows)[1]
        return replace(self, location=location, log_scale=log_scale, skew=skew)
