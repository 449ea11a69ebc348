"""What a plan is to be judged by, checked before any work."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from iwjax._batching.run import batched
from iwjax._core.arrays import Array
from iwjax._core.checks import as_positive, as_probability, as_whole
from iwjax._core.struct import batch_shape
from iwjax._numerics.roots import differentiated, find_root, with_slope
from iwjax.families.family import Family, check_distribution, check_family
from iwjax.families.law import Points
from iwjax.io import notation
from iwjax.model.priors import Prior
from iwjax.model.quantities import as_quantity, kind_of
from iwjax.model.stated_priors import prior_for
from iwjax.model.variables import Function, Quantity
from iwjax.posterior.labels import label
from iwjax.studies.spelling import spell_family, spell_prior, spell_quantity, spell_truth
from iwjax.studies.truths import as_truth


@dataclasses.dataclass(frozen=True)
class Requirement:
    """A test passes if it shows that the quantity is beyond `value`, with this `probability`.

    Args:
        value: such as 2000, for a B10 life of 2,000 hours.
        probability: the posterior probability that counts as showing it.
        side: "above" for a life or a reliability; "below" for a hazard, say.
        most_failures: the test also fails if it sees more than this: 0 for a zero-failure test.
    """

    value: float
    probability: float = 0.9
    side: Literal["above", "below"] = "above"
    most_failures: int | None = None

    def __post_init__(self) -> None:
        checked = {
            "value": as_positive(self.value, "value"),
            "probability": as_probability(self.probability, "probability"),
        }
        for name, number in checked.items():
            object.__setattr__(self, name, _single(number, name))
        notation.one_of(self.side, ("above", "below"), "side")
        if self.most_failures is not None:
            object.__setattr__(
                self, "most_failures", as_whole(self.most_failures, "most_failures", 0)
            )

    def is_met(self, values: Array) -> Array:
        return values > self.value if self.side == "above" else values < self.value


def _single(number: Array, name: str) -> float:
    if np.ndim(number):
        raise ValueError(f"{name} must be one number")
    return float(number)


@dataclasses.dataclass
class Question:
    """The arguments of `plan` that are the same for every candidate."""

    truth: Any
    family: Any
    quantity: Any
    prior: Any
    requirement: Requirement | None
    costs: Any
    level: float

    def __post_init__(self) -> None:
        if isinstance(self.truth, Prior | Mapping):
            if self.family is None:
                raise ValueError(
                    "A truth that is drawn from a prior needs its family: give family=."
                )
        else:
            check_distribution(self.truth)
            own = next(kind for kind in type(self.truth).__mro__ if "_law" in vars(kind))
            self.family = self.family or own
        check_family(self.family)
        self.truth = as_truth(self.family, self.truth)
        self.prior = prior_for(self.family, self.prior)
        asked = as_quantity(self.quantity, self.family)
        if not (asked.is_positive or isinstance(asked, Function)):
            raise ValueError(f"A plan is for a positive quantity, which {self.quantity} is not.")
        if batch_shape((self.truth, self.prior, asked)):
            raise ValueError("A plan takes one truth, one prior and one quantity, not arrays.")
        self.level = _single(as_probability(self.level, "level"), "level")
        if self.requirement is not None:
            if not isinstance(self.requirement, Requirement):
                raise ValueError(f"Expected a Requirement, not {self.requirement!r:.80}")
            if self.requirement.value >= asked.support()[1]:
                raise ValueError(f"{label(self.quantity)} cannot reach {self.requirement.value:g}.")
        given = notation.checked_table(
            self.costs or {}, "costs", optional=("unit", "failure", "time")
        )
        self.costs = {name: float(notation.plain_number(x, name)) for name, x in given.items()}
        if not all(cost >= 0 for cost in self.costs.values()):
            raise ValueError(f"Costs must not be negative: {self.costs}")

    @functools.cached_property
    def borderline(self) -> Family | None:
        """Beside one true distribution, the one that just fails the requirement: it has the same
        shape, unless the shape is what is required."""
        if self.requirement is None or isinstance(self.truth, Prior):
            return None
        asked, value = as_quantity(self.quantity, self.family), np.float64(self.requirement.value)
        shape, log_rate = self.truth._coordinates()
        if kind_of(asked).is_shape:
            return self.family._unchecked(
                1 / value if kind_of(asked).is_inverse else value, log_rate
            )
        log_rate = batched(_log_rate_at, self.truth._points(), asked, value)
        return None if np.isnan(log_rate) else self.family._unchecked(shape, log_rate)

    def settings(self) -> dict[str, Any]:
        return {
            "family": spell_family(self.family),
            "truth": spell_truth(self.truth),
            "quantity": spell_quantity(self.quantity),
            "prior": spell_prior(self.prior),
            "requirement": self.requirement and dataclasses.asdict(self.requirement),
            "costs": self.costs,
            "level": self.level,
        }


def _log_rate_at(points: Points, quantity: Quantity, value: Array) -> Array:
    def excess(u: Array) -> Array:
        return quantity.coordinate(points.with_u(u)) - quantity.coordinate_of(value)

    way = jnp.sign(with_slope(excess, points.u)[1])
    root = find_root(
        differentiated(lambda u: (way * excess(u), None)), points.u, 1.0, 1e-10, reach=1e4
    )
    return jnp.where(root.found & (way != 0), root.x, jnp.nan)
