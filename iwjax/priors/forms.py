"""A prior on one parameter, as inference computes with it: a log density on the real line.

Every named prior becomes a set of numbers in one of two forms, `SmoothForm` or `AtomsForm`. So
changing from a gamma to a log-normal prior changes only numbers, and need not compile anything.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.closure import Closure
from iwjax._core.struct import Struct, static, vector
from iwjax._numerics.roots import with_slope
from iwjax._numerics.special import softplus
from iwjax._numerics.window import Bounds
from iwjax.families.parameters import Support

# A user's function is called with exp of at most this, which leaves it room to take squares.
_LARGEST_LOG = 300.0
_ZERO = np.float64(0)


class SmoothForm(Struct):
    """The log density a y - b e^y - (y - mu)² / (2 sigma²), for y within the `bounds`.

    For a positive parameter y is its logarithm, and the density includes the Jacobian. This covers
    the gamma, the log-normal and the uniform (a = 1). For a real parameter y is the parameter
    itself, and a and b are 0. For a fraction y is its logit, and b multiplies log(1 + e^y) instead,
    which covers the beta. A user's `function` of the parameter adds to the log density.
    """

    a: Real = _ZERO
    b: Real = _ZERO
    mu: Real = _ZERO
    inverse_sigma: Real = _ZERO
    bounds: Bounds = Bounds()
    function: Closure | None = None
    support: Support = static(default=Support.POSITIVE)

    def log_kernel(self, y: Array, exp_y: Array | None = None) -> Array:
        """Return the log density inside the bounds, up to a constant. Pass e^y if it is at hand."""
        total = -(((y - self.mu) * self.inverse_sigma) ** 2) / 2
        if self.support is Support.POSITIVE:
            # With b = 0, b e^y must be 0 where e^y overflows, and still have a derivative in b.
            top = jnp.where(self.b == 0, _LARGEST_LOG, jnp.inf)
            x = jnp.exp(jnp.minimum(y, top)) if exp_y is None else jnp.minimum(exp_y, jnp.exp(top))
            total += self.a * y - self.b * x
        if self.support is Support.FRACTION:
            total += self.a * y - self.b * softplus(y)
        if self.function is not None:
            total += user_log_density(self.function, [self.support], [y])
        return total


class AtomsForm(Struct):
    """A prior that gives all its probability to a few points of the real line."""

    points: Array = vector()
    log_probabilities: Array = vector()

    @property
    def bounds(self) -> Bounds:
        """No bounds, since the points already restrict the parameter."""
        return Bounds()

    def log_kernel(self, y: Array) -> Array:
        """Return the log probability of y, which is -inf except at the points."""
        match = jnp.abs(self.points - y[..., None]) < 1e-12
        return jax.nn.logsumexp(jnp.where(match, self.log_probabilities, -jnp.inf), axis=-1)


def user_log_density(function: Closure, supports: Sequence[Support], ys: Sequence[Array]) -> Array:
    """Return a user's log density of the parameters, from their points `ys` on the real line.

    No Jacobian is added. The logarithms of positive parameters are clipped so that nothing
    overflows. Beyond that limit in the last parameter, the density is continued as a power law.
    """
    ys = jnp.broadcast_arrays(*ys)
    *others, last = (
        jnp.clip(y, -_LARGEST_LOG, _LARGEST_LOG) if support is Support.POSITIVE else y
        for support, y in zip(supports, ys, strict=True)
    )

    def of_last(y: Array) -> Array:
        return function(*map(Support.constrain, supports, (*others, y)))

    value, derivative = with_slope(of_last, last)
    return value + jnp.where((ys[-1] != last) & jnp.isfinite(value), derivative, 0.0) * (
        ys[-1] - last
    )
