"""Parameters by name, and the ranges that they take."""

import enum
from typing import TypeAlias, cast

import numpy as np

from iwjax._core.arrays import Array, Real, namespace
from iwjax._core.checks import Rule, finite, positive

# Values on the real line, by name: a positive parameter is held as its logarithm, which cannot
# overflow. The arrays broadcast together; their axes are a grid's nodes, or draws.
Parameters: TypeAlias = dict[str, Array]


class Support(enum.Enum):
    """The range of a parameter, with its map to the real line."""

    POSITIVE = "positive"
    REAL = "real"

    def unconstrain(self, value: Real) -> Array:
        """Map a value of the parameter to the real line."""
        return namespace(value).log(value) if self is Support.POSITIVE else cast(Array, value)

    def constrain(self, x: Array) -> Array:
        """Map a point of the real line to a value of the parameter."""
        with np.errstate(over="ignore"):
            return namespace(x).exp(x) if self is Support.POSITIVE else x

    def rule(self, value: Real, name: str) -> Rule:
        """Return the rule that a value lies in this range."""
        return positive(value, name) if self is Support.POSITIVE else finite(value, name)
