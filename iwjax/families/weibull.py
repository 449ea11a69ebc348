"""The Weibull, whose hazard is a power of time."""

from iwjax.families.gumbel import WeibullDistribution
from iwjax.families.location_scale import LocationScale


class Weibull(LocationScale, init=False):
    """The Weibull: F(t) = 1 - exp(-rate * t^shape) = 1 - exp(-(t / scale)^shape).

    Args:
        shape: the power of time; or give `sigma`, its reciprocal, by name.
        rate, scale, log_rate, mu: exactly one of them, by name; mu = log(scale). All arguments may
            be arrays.
    """

    _law = WeibullDistribution
    formula = "F(t) = 1 - exp(-rate * t^shape) = 1 - exp(-(t / scale)^shape)"
