"""What a plan is to be judged by, checked before any work."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.checks import as_positive, as_probability, as_whole
from iwjax._core.struct import batch_shape
from iwjax.data.schemes.scheme import Scheme
from iwjax.families.family import Family, check_distribution, check_family
from iwjax.io import notation
from iwjax.model.priors import Gamma, LogDensity, Prior
from iwjax.model.quantities import as_quantity, kind_of
from iwjax.model.stated_priors import prior_for
from iwjax.model.variables import Function
from iwjax.planning.demonstration import Demonstration, borderline_of, is_timed
from iwjax.posterior.labels import label
from iwjax.studies.spelling import spell_family, spell_prior, spell_quantity, spell_truth
from iwjax.studies.truths import as_truth, drawn_parameters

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
        log_rate = self.truth._coordinates()[1]
        if kind_of(asked).is_shape:
            return self.family._unchecked(
                1 / value if kind_of(asked).is_inverse else value, log_rate
            )
        return borderline_of(self.truth, asked, self.requirement.value)

    @property
    def has_default_level(self) -> bool:
        """Whether the prior says nothing of how long the product lives."""
        level = self.prior.level
        is_flat_in_logs = isinstance(level, Gamma) and bool(level.a == level.b == 0)
        return is_flat_in_logs and self.prior.joint is None

    @functools.cached_property
    def demonstration(self) -> Demonstration | None:
        """The test that judges outcomes with too few failures, unless the prior can."""
        states_shape = self.prior.shape is not None and self.prior.shape.is_proper()
        if self.requirement is None or (states_shape and not self.has_default_level):
            return None
        asked = as_quantity(self.quantity, self.family)
        required = self.requirement.value, self.requirement.side
        return Demonstration.of(self._planned(), asked, *required)

    def timed_among(self, schemes: list[Scheme]) -> list[Scheme]:
        """Return the schemes whose outcomes the demonstration test helps to judge."""
        return [] if self.demonstration is None else list(filter(is_timed, schemes))

    def _planned(self) -> Family:
        """Return a batch with the equally likely shapes that a demonstration test assumes.

        They come from the prior if it states the shape, and else from the truth. A drawn truth
        gives its prior's quantiles, since nobody who runs the test will know the shape drawn.
        """
        if isinstance(self.truth, Prior):
            shapes, log_rates = drawn_parameters(self.family, self.truth, _SHAPES * _DRAWS_FOR_EACH)
        else:
            shapes, log_rates = map(np.atleast_1d, self.truth._coordinates())
        stated = self.prior.shape
        if stated is not None and stated.is_proper() and not isinstance(stated, LogDensity):
            belief = Prior(stated, Gamma(1, 1))
            shapes = drawn_parameters(self.family, belief, _SHAPES * _DRAWS_FOR_EACH)[0]
        is_known = np.ptp(shapes) == 0
        shapes = (
            shapes[:1] if is_known else np.sort(shapes)[_DRAWS_FOR_EACH // 2 :: _DRAWS_FOR_EACH]
        )
        return self.family._unchecked(shapes, np.full_like(shapes, np.median(log_rates)))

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
