"""A positive variable that is known only as a list of values and their weights."""

from typing import Any, cast

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.struct import static, vector
from iwjax._runtime import DATA, Attempt, Attempts, Step
from iwjax.inference.fitted import AnyVariable, Question, Source
from iwjax.inference.marginals.methods import ORDERED_VALUES
from iwjax.inference.weighted import Cloud
from iwjax.models.model import Points
from iwjax.models.variables import Quantity


class Listed(Source):
    """Without weights, the values are equally likely."""

    values: Array = vector()
    weight: Array | None = vector(default=None)

    def weighted_points(self) -> Attempts:
        return Attempts.of(
            Attempt(0, Step(as_cloud, (DATA,), size=self.values.shape[-1], is_formula=True))
        )

    def marginal(self, variable: AnyVariable, question: Question) -> Attempts:
        return ORDERED_VALUES.on(self.weighted_points(), question)


def as_cloud(listed: Listed) -> Cloud:
    """Return the values as the points of `Itself`."""
    equal = jnp.full_like(listed.values, 1 / len(listed.values))
    return Cloud(cast(Points, listed.values), equal if listed.weight is None else listed.weight)


class Itself(Quantity):
    """The one quantity of a `Listed` variable, whose points are its values."""

    def coordinate(self, points: Any) -> Array:
        return jnp.log(points)

    def at(self, points: Any) -> Array:
        return points


class OwnParameter(Itself):
    """A parameter that a record model has beside the shape and the rate."""

    name: str = static()
