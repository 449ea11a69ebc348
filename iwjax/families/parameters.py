"""Parameters by name, and the ranges that they take."""

import enum
from typing import TypeAlias, cast

import numpy as np

from iwjax._core.arrays import Array, Real, namespace
from iwjax._core.checks import Rule, finite, positive

# Values on the real line, by name: a positive parameter is held as its logarithm, which cannot
# overflow, and a fraction as its logit. The arrays broadcast together; their axes are a grid's
# nodes, or draws.
Parameters: TypeAlias = dict[str, Array]


class Support(enum.Enum):
    """The range of a parameter, with its map to the real line."""

    POSITIVE = "positive"
    REAL = "real"
    FRACTION = "fraction"  # between 0 and 1

    def unconstrain(self, value: Real) -> Array:
        """Map a value of the parameter to the real line."""
        if self is Support.FRACTION:
            return namespace(value).log(value) - namespace(value).log1p(-value)
        return namespace(value).log(value) if self is Support.POSITIVE else cast(Array, value)

    def constrain(self, x: Array) -> Array:
        """Map a point of the real line to a value of the parameter."""
        with np.errstate(over="ignore"):
            if self is Support.FRACTION:
                return namespace(x).exp(-namespace(x).logaddexp(0.0, -x))
            return namespace(x).exp(x) if self is Support.POSITIVE else x

    def log_jacobian(self, x: Array) -> Array:
        """Return the logarithm of the derivative of `constrain`."""
        if self is Support.FRACTION:
            return x - 2 * namespace(x).logaddexp(0.0, x)
        return x if self is Support.POSITIVE else namespace(x).zeros_like(x)

    @property
    def ends(self) -> tuple[float, float]:
        """The two ends of the range."""
        return -np.inf if self is Support.REAL else 0.0, 1.0 if self is Support.FRACTION else np.inf

    def rule(self, value: Real, name: str) -> Rule:
        """Return the rule that a value lies in this range."""
        if self is Support.FRACTION:
            complaint = f"{name} must lie strictly between 0 and 1, not {{}}"
            return Rule((value > 0) & (value < 1), complaint, (value,))
        return positive(value, name) if self is Support.POSITIVE else finite(value, name)
