"""Finds the maximum of a likelihood or a posterior, by profiling out u.

For each shape, a search in one dimension finds the best u. Those points form the *ridge*, and a
second search finds its highest point. Two Newton steps in both coordinates then polish the result,
give it derivatives with respect to the inputs, and give the normal approximation.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.roots import find_root
from iwjax.inference.grid.density import Density
from iwjax.inference.grid.parametrisation import GridCoordinates
from iwjax.inference.problem import Maximum

# Maps a density, the log shape and u to the value that is maximised.
Objective = Callable[[Density, Array, Array], Array]

_OUTER_STEPS = 60
# At a true maximum Newton's step vanishes. Where the objective only flattens out towards a limit,
# the step stays near 1.
_LAST_STEP = 1e-4


class _Local(NamedTuple):
    """The objective's value, gradient and curvature (minus the Hessian) in (log shape, u)."""

    height: Array
    gradient: Array
    curvature: Array

    def shear(self) -> Array:
        """Return the derivative of the best u with respect to the log shape."""
        return -self.curvature[0, 1] / self.curvature[1, 1]

    def ridge(self) -> tuple[Array, Array]:
        """Return the gradient and the curvature in the log shape, with u following its mode."""
        shear = self.shear()
        return (
            self.gradient[0] + shear * self.gradient[1],
            self.curvature[0, 0] + shear * self.curvature[0, 1],
        )

    def solve(self, right: Array, is_fixed: bool) -> Array:
        """Return the inverse curvature times `right`. If the shape `is_fixed`, only u moves."""
        shear = self.shear()
        outer = 0.0 if is_fixed else (right[0] + shear * right[1]) / self.ridge()[1]
        return jnp.stack([outer, right[1] / self.curvature[1, 1] + shear * outer])


@functools.partial(jax.jit, static_argnums=0)  # so that it is traced once
def _local(objective: Objective, density: Density, point: Array) -> _Local:
    """Return the objective's value and its first two derivatives at a point."""

    def height(point: Array) -> tuple[Array, Array]:
        value = objective(density, point[0], point[1])
        return value, value

    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        derivatives, value = jax.jacfwd(height, has_aux=True)(point)
        return derivatives, (value, derivatives)

    hessian, (value, derivatives) = jax.jacfwd(gradient, has_aux=True)(point)
    return _Local(value, derivatives, -hessian)


def ridge_point(density: Density, log_shape: Array, tolerance: float = 1e-3) -> Array:
    """Return the position (log shape, u) of the density's mode in u at this shape."""
    slices = density.slices_at(log_shape, 0.0)
    return jnp.stack([log_shape, slices.axis.u(slices.mode(tolerance).x)])


def maximize(
    density: Density, skip: Array, objective: Objective = Density.log_likelihood
) -> tuple[Maximum, Array]:
    """Return the objective's maximum, and whether one was found.

    Args:
        density: its mode in u must be the objective's, for each shape.
        skip: end the search at once, so that a data set with no maximum does not delay its batch.
        objective: by default the log-likelihood.
    """
    is_fixed = density.prior.has_atoms
    still = without_derivatives(density)
    point: Array
    if is_fixed:
        log_shape = density.atom_slices().terms.log_shape[0]
        point = jnp.stack([log_shape, ridge_point(still, without_derivatives(log_shape), 1e-8)[1]])
    else:
        point = _along_ridge(objective, still, skip)

    # The search leaves an error near rounding. Newton steps from there carry the derivatives with
    # respect to the inputs: two steps make the first three derivatives exact.
    def refine(point: Array, _: None) -> tuple[Array, tuple[_Local, Array]]:
        local = _local(objective, density, point)
        step = local.solve(local.gradient, is_fixed)
        return point + step, (local, step)

    point, (locals_, steps) = lax.scan(refine, point, length=2)
    local = jax.tree.map(lambda leaf: leaf[-1], locals_)
    outer_deviation = 0.0 * point[0] if is_fixed else lax.rsqrt(local.ridge()[1])
    inner_deviation = lax.rsqrt(local.curvature[1, 1])
    found = (jnp.abs(steps[-1]) < _LAST_STEP).all() & (outer_deviation + inner_deviation < 1e4)
    # This is the covariance's Cholesky factor. Given the log shape, u has the inner standard
    # deviation, and its mean moves by the shear.
    root = jnp.array([[outer_deviation, 0.0], [local.shear() * outer_deviation, inner_deviation]])
    coordinates = GridCoordinates(density.parametrisation, density.likelihood.centre)
    return Maximum(point, root, local.height, coordinates), found


def _along_ridge(objective: Objective, density: Density, skip: Array) -> Array:
    """Return the highest position on the ridge, as the root of the derivative along it."""

    def descent(log_shape: Array, _: Array) -> tuple[Array, Array, Array]:
        point = ridge_point(density, log_shape)
        local = _local(objective, density, point)
        gradient, curvature = local.ridge()
        after = point + local.solve(local.gradient, is_fixed=False)
        return jnp.where(skip, 0.0, -gradient), curvature, after

    limits: dict[str, Any] = {"reach": 40.0, "is_gradient": True, "max_steps": _OUTER_STEPS}
    return find_root(descent, density.likely_outer(), 1.0, 1e-3, extra=jnp.zeros(2), **limits).extra
