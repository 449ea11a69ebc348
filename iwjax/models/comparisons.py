"""Quantities that compare a model's lifetimes at two sets of conditions."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax.families.distribution import Distribution, Fraction
from iwjax.families.numerical import probability_rule
from iwjax.families.parameters import Support
from iwjax.models.model import Model, Points
from iwjax.models.quantities import Comparison, Parameter
from iwjax.models.variables import NEVER, Quantity

_LAST = 700.0  # the largest log time whose exponential is safely within float64


@dataclasses.dataclass(frozen=True)
class Ratio(Comparison):
    """A positive quantity at some conditions, divided by the same quantity at others.

    For a life at two stresses this is the acceleration factor.

    Args:
        quantity: such as `BLife(0.1)` or "scale".
        first, second: the conditions of the numerator and of the denominator, as `at` takes them.
    """

    quantity: Any
    first: Mapping[str, Any]
    second: Mapping[str, Any]

    def __post_init__(self) -> None:
        self._check("first", "second")

    def _for(self, model: Any) -> Quantity:
        return _Ratio(*(at.quantity(self.quantity) for at in model.pair(self.first, self.second)))


class _Ratio(Quantity):
    first: Quantity
    second: Quantity

    is_life = True

    def coordinate(self, points: Points) -> Array:
        first, second = self.first.log_at(points), self.second.log_at(points)
        # A mean life can be infinite, and the ratio is then undefined.
        return jnp.where(jnp.maximum(first, second) < NEVER, first - second, jnp.nan)


@dataclasses.dataclass(frozen=True)
class StressStrength(Comparison):
    """P(stress < strength), for independent draws from a model at two sets of conditions.

    Args:
        stress, strength: the conditions of each, as `at` takes them.
    """

    stress: Mapping[str, Any]
    strength: Mapping[str, Any]

    def __post_init__(self) -> None:
        self._check("stress", "strength")

    def _for(self, model: Any) -> Quantity:
        models = (at.for_variable() for at in model.pair(self.stress, self.strength))
        return Exceedance("", Support.FRACTION, *models)


class Exceedance(Parameter):
    """The probability that the strength exceeds the stress. Its coordinate is its logit."""

    stress: Model = None  # type: ignore[assignment]
    strength: Model = None  # type: ignore[assignment]

    def coordinate(self, points: Points) -> Array:
        """Average the wider distribution's CDF over the quantiles of the narrower."""
        stress, strength = (m.distribution(points.parameters) for m in (self.stress, self.strength))
        is_narrow = _width(stress) < _width(strength)

        def add(sums: Any, node: tuple[Fraction, Array]) -> tuple[Any, None]:
            failed, log_weight = node
            log_time = jnp.where(
                is_narrow, stress.log_time_at(failed), strength.log_time_at(failed)
            )
            below, above = (
                d.fraction_at(jnp.clip(log_time, -_LAST, _LAST)) for d in (stress, strength)
            )
            logs = jnp.where(is_narrow, jnp.stack(above[::-1]), jnp.stack(below))
            return sums + jnp.exp(log_weight + jnp.maximum(logs, -_LAST)), None

        holds, breaks = lax.scan(add, jnp.zeros((2, *is_narrow.shape)), probability_rule(2))[0]
        return jnp.log(holds) - jnp.log(breaks)


def _width(distribution: Distribution) -> Array:
    """Return the interquartile range of the log time."""
    first, third = (distribution.log_time_at(Fraction.of(np.float64(p))) for p in (0.25, 0.75))
    return third - first
