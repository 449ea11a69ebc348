"""The inverse Weibull: the reciprocal of a Weibull, whose hazard rises and then falls."""

import jax.numpy as jnp

from iwjax._core.arrays import Real
from iwjax._core.flags import Flag
from iwjax.families.family import Family
from iwjax.families.gumbel import Gumbel


class InverseWeibull(Family, init=False):
    """F(t) = exp(-rate * t^-shape) = exp(-(t / scale)^-shape).

    Args:
        shape: the power of time.
        rate, scale, log_rate: exactly one of them, by name. All may be arrays.
    """

    _law = Gumbel(Flag.NO)
    sign = -1
    formula = "F(t) = exp(-rate * t^-shape) = exp(-(t / scale)^-shape)"

    def _log_hazard_at(self, end: int) -> Real:
        return -jnp.inf
