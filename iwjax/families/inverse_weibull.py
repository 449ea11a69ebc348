"""The inverse Weibull: the reciprocal of a Weibull, whose hazard rises and then falls."""

from iwjax.families.gumbel import InverseWeibullDistribution
from iwjax.families.location_scale import LocationScale


class InverseWeibull(LocationScale, init=False):
    """The inverse Weibull: F(t) = exp(-rate * t^-shape) = exp(-(t / scale)^-shape).

    Args:
        shape: the power of time; or give `sigma`, its reciprocal, by name.
        rate, scale, log_rate, mu: exactly one of them, by name; mu = log(scale). All arguments may
            be arrays.
    """

    _law = InverseWeibullDistribution
    formula = "F(t) = exp(-rate * t^-shape) = exp(-(t / scale)^-shape)"
