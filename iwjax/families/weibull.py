"""The Weibull, whose hazard is a power of time."""

import jax.numpy as jnp

from iwjax._core.arrays import Real
from iwjax._core.flags import Flag
from iwjax.families.family import Family
from iwjax.families.gumbel import Gumbel


class Weibull(Family, init=False):
    """F(t) = 1 - exp(-rate * t^shape) = 1 - exp(-(t / scale)^shape).

    Args:
        shape: the power of time.
        rate, scale, log_rate: exactly one of them, by name. All may be arrays.
    """

    _law = Gumbel(Flag.YES)
    sign = 1
    formula = "F(t) = 1 - exp(-rate * t^shape) = 1 - exp(-(t / scale)^shape)"

    def _log_hazard_at(self, end: int) -> Real:
        return jnp.where(self.shape == 1, self.log_rate, jnp.sign(self.shape - 1) * end * jnp.inf)
