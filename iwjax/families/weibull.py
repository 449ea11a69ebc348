"""The Weibull, whose hazard is a power of time."""

from iwjax.families.gumbel import WeibullDistribution
from iwjax.families.location_scale import LocationScale


class Weibull(LocationScale, init=False):
    """F(t) = 1 - exp(-rate * t^shape) = 1 - exp(-(t / scale)^shape).

    Args:
        shape: the power of time.
        rate, scale, log_rate: exactly one of them, by name. All may be arrays.
    """

    _law = WeibullDistribution
    formula = "F(t) = 1 - exp(-rate * t^shape) = 1 - exp(-(t / scale)^shape)"
