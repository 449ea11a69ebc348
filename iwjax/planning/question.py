"""What a plan's candidates are judged by: the truth, prior, quantity and requirement."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.checks import as_positive, as_probability, as_whole
from iwjax._core.struct import batch_shape
from iwjax.data.schemes.scheme import Scheme
from iwjax.families.family import Family, check_distribution, is_fittable
from iwjax.families.location_scale import LocationScale
from iwjax.io import notation
from iwjax.models.quantities import Parameter, as_quantity
from iwjax.models.row_model import (
    Instance,
    RowModel,
    check_fittable,
    family_and_model,
    with_conditions,
)
from iwjax.models.variables import Function
from iwjax.planning.demonstration import Demonstration, borderline_of, is_timed
from iwjax.posterior.labels import label
from iwjax.priors.marginals import Gamma, LogDensity, Marginal, Uniform
from iwjax.priors.prior import Prior
from iwjax.priors.stated import prior_for
from iwjax.studies.spelling import spell_fitted, spell_prior, spell_quantity, spell_truth
from iwjax.studies.truths import as_truth, drawn_parameters, for_design, stated_prior

# A prior on the shape is represented by so many quantiles, each the median of so many sorted draws.
_SHAPES, _DRAWS_FOR_EACH = 32, 31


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

    def _is_met(self, values: Array) -> Array:
        """Return whether these true values of the quantity meet the requirement."""
        return values > self.value if self.side == "above" else values < self.value


def _single(number: Array, name: str) -> float:
    if np.ndim(number):
        raise ValueError(f"{name} must be one number")
    return float(number)


@dataclasses.dataclass
class Question:
    """Holds the arguments of `plan` that are the same for every candidate, and checks them."""

    truth: Any
    family: Any
    quantity: Any
    prior: Any
    requirement: Requirement | None
    costs: Any
    level: float
    at: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.truth, Prior | Mapping):
            if self.family is None:
                raise ValueError(
                    "A truth that is drawn from a prior needs its family: give family=."
                )
        elif isinstance(self.truth, Instance):
            self.family = self.family or self.truth._model
        else:
            check_distribution(self.truth)
            own = next(kind for kind in type(self.truth).__mro__ if is_fittable(kind))
            self.family = self.family or own
        check_fittable(self.family)
        self.family = for_design(self.family, self.truth)
        self.truth = as_truth(self.family, self.truth)
        self.prior = stated_prior(self.family, self.prior)
        self.at = dict(notation.checked_table(self.at or {}, "at", optional=self.at or {}))
        asked = as_quantity(
            self.quantity,
            with_conditions(self.model, self.at)["_model"] if self.at else self.family,
        )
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

    @property
    def model(self) -> RowModel | None:
        """The model, or None if the plan is for one sample from a family."""
        return family_and_model(self.family)[1]

    @functools.cached_property
    def borderline(self) -> Family | None:
        """The product that only just fails the requirement, or None for a drawn truth or a model.

        It differs from the truth in the last parameter; or in another, if the requirement is on
        that one. It is also None if no value of the last parameter gives the required value.
        """
        if self.requirement is None or isinstance(self.truth, Prior | Instance):
            return None
        asked, value = as_quantity(self.quantity, self.family), np.float64(self.requirement.value)
        name = asked.name if isinstance(asked, Parameter) else None
        if name == "sigma" and issubclass(self.family, LocationScale):
            name, value = "shape", 1 / value
        if name in self.family._names[:-1]:
            return self.family._from_parameters(self.truth._parameters() | {name: np.log(value)})
        return borderline_of(self.truth, asked, self.requirement.value)

    @property
    def has_default_level(self) -> bool:
        """Whether the prior says nothing of how long the product lives."""
        *_, last = self.prior._parts.values()
        if isinstance(last, Uniform) and bool(last.lower == -np.inf):
            return not last.is_proper() and self.prior.joint is None
        is_flat_in_logs = isinstance(last, Gamma) and bool(last.a == last.b == 0)
        return is_flat_in_logs and self.prior.joint is None

    @functools.cached_property
    def demonstration(self) -> Demonstration | None:
        """The test that helps to judge outcomes with few failures, or None.

        There is none if the prior states both the shape and the life, since the posterior then
        judges every outcome. Nor is there for a model.
        """
        if self.model is not None:
            return None
        states_shape = len(self._stated_shapes) == len(self.family._names) - 1
        if self.requirement is None or (states_shape and not self.has_default_level):
            return None
        asked = as_quantity(self.quantity, self.family)
        required = self.requirement.value, self.requirement.side
        return Demonstration.of(self._planned(), asked, *required)

    @property
    def _stated_shapes(self) -> dict[str, Marginal]:
        """The proper priors among those on the shape, or on any parameter but the last."""
        return {
            name: part for name, part in list(self.prior._parts.items())[:-1] if part.is_proper()
        }

    def timed_among(self, schemes: list[Scheme]) -> list[Scheme]:
        """Return the schemes whose outcomes the demonstration test helps to judge."""
        return [] if self.demonstration is None else list(filter(is_timed, schemes))

    def _planned(self) -> Family:
        """Return a batch with the equally likely shapes that a demonstration test assumes.

        They come from the prior if it states the shape, and else from the truth. A drawn truth
        gives its prior's quantiles, since nobody who runs the test will know the shape drawn.
        """
        count, (*names, last) = _SHAPES * _DRAWS_FOR_EACH, self.family._names
        if isinstance(self.truth, Prior):
            drawn = drawn_parameters(self.family, self.truth, count)
        else:
            drawn = {name: np.full(count, x) for name, x in self.truth._parameters().items()}
        stated = {
            n: part for n, part in self._stated_shapes.items() if not isinstance(part, LogDensity)
        }
        if stated:
            # Only the stated parts are used, so any proper prior will do for the others.
            others = dict.fromkeys(self.family._names, Uniform(1, 2))
            believed = drawn_parameters(self.family, prior_for(self.family, others | stated), count)
            drawn |= {name: believed[name] for name in stated}
        varied = [name for name in names if np.ptp(drawn[name]) > 0]
        chosen = (
            np.argsort(drawn[varied[0]])[_DRAWS_FOR_EACH // 2 :: _DRAWS_FOR_EACH]
            if varied
            else np.arange(1)
        )
        planned = {name: drawn[name][chosen] for name in names}
        return self.family._from_parameters(
            planned | {last: np.full(len(chosen), np.median(drawn[last]))}
        )

    def settings(self) -> dict[str, Any]:
        """Return the question as JSON values, for a folder and for the command's output."""
        return {
            **spell_fitted(self.family, self.at),
            "truth": spell_truth(self.truth),
            "quantity": spell_quantity(self.quantity),
            "prior": spell_prior(self.prior),
            "requirement": self.requirement and dataclasses.asdict(self.requirement),
            "costs": self.costs,
            "level": self.level,
        }
