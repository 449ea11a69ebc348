"""The inverse Weibull: the reciprocal of a Weibull, whose hazard rises and then falls."""

from iwjax.families.gumbel import InverseWeibullDistribution
from iwjax.families.location_scale import LocationScale


class InverseWeibull(LocationScale, init=False):
    """F(t) = exp(-rate * t^-shape) = exp(-(t / scale)^-shape).

    Args:
        shape: the power of time.
        rate, scale, log_rate: exactly one of them, by name. All may be arrays.
    """

    _law = InverseWeibullDistribution
    formula = "F(t) = exp(-rate * t^-shape) = exp(-(t / scale)^-shape)"
