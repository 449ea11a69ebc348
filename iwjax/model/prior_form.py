"""Priors as kernels take them. All the named ones are numbers in one of two forms."""

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.closure import Closure
from iwjax._core.flags import Flag
from iwjax._core.struct import Struct, static, vector
from iwjax._numerics.roots import with_slope
from iwjax._numerics.window import Support

# A user's function is called with exp of at most this, which leaves it room to take squares.
_LARGEST_LOG = 300.0
_ZERO = np.float64(0)


class SmoothForm(Struct):
    """log x has the log density a log x - b x - (log x - mu)² / 2 sigma² within its `support`.

    That covers the gamma, the log-normal and the uniform. A user's `function` of x adds to it.
    """

    a: Real = _ZERO
    b: Real = _ZERO
    mu: Real = _ZERO
    inverse_sigma: Real = _ZERO
    support: Support = Support()
    function: Closure | None = None

    def log_kernel(self, log_x: Array, x: Array | None = None) -> Array:
        """Pass `x` if it is at hand."""
        # With b = 0 the product must be 0 where x overflows, and still have a derivative in b.
        ceiling = jnp.where(self.b == 0, _LARGEST_LOG, jnp.inf)
        x = jnp.exp(jnp.minimum(log_x, ceiling)) if x is None else jnp.minimum(x, jnp.exp(ceiling))
        named = self.a * log_x - self.b * x - ((log_x - self.mu) * self.inverse_sigma) ** 2 / 2
        return named if self.function is None else named + of_logarithms(self.function, log_x)


class AtomsForm(Struct):
    """The shape takes only these values."""

    values: Array = vector()
    log_chances: Array = vector()

    @property
    def support(self) -> Support:
        return Support()

    def log_kernel(self, log_x: Array) -> Array:
        match = jnp.abs(jnp.log(self.values) - log_x[..., None]) < 1e-12
        return jax.nn.logsumexp(jnp.where(match, self.log_chances, -jnp.inf), axis=-1)


class PriorForm(Struct):
    """`level` is the prior on the rate; or if it `is_on_life`, on the time at which log z is
    `log_z`, which is 0 for the scale. A kernel of one batch's own knows if the rate
    `is_gamma`, and independent of the shape."""

    shape: SmoothForm | AtomsForm
    level: SmoothForm
    is_on_life: Flag
    log_z: Array
    joint: Closure | None
    is_gamma: bool = static(default=False)

    @property
    def has_atoms(self) -> bool:
        return isinstance(self.shape, AtomsForm)

    @property
    def has_user_function(self) -> bool:
        functions = self.joint, self.level.function, getattr(self.shape, "function", None)
        return any(function is not None for function in functions)


def of_logarithms(function: Closure, *logs: Array) -> Array:
    """A user's log density at exp(logs), continued as a power law where that would overflow."""
    logs = tuple(jnp.broadcast_arrays(*logs))
    held = tuple(jnp.clip(log, -_LARGEST_LOG, _LARGEST_LOG) for log in logs)
    *others, last = held
    value, slope = with_slope(lambda log: function(*map(jnp.exp, (*others, log))), last)
    beyond = logs[-1] != last
    return value + jnp.where(beyond & jnp.isfinite(value), slope, 0.0) * (logs[-1] - last)
