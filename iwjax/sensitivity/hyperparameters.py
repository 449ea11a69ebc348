"""Reads and sets a prior's hyperparameters by name: "shape.a", "scale.mu", "shape.weights[2]"."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.arrays import Array, Mask, Real, namespace
from iwjax._core.closure import Closure
from iwjax._core.struct import replace
from iwjax.families.parameters import Support
from iwjax.priors.marginals import Beta, Gamma, LogNormal, Normal
from iwjax.priors.prior import Prior


class Hyperparameter(NamedTuple):
    """The place of one number in a prior.

    Attributes:
        parameter: the one whose prior holds it, such as "shape".
        field: its name in that prior, such as "a".
        position: its index, if the field is a list of values or weights.
    """

    parameter: str
    field: str
    position: int | None = None

    @property
    def name(self) -> str:
        index = "" if self.position is None else f"[{self.position}]"
        return f"{self.parameter}.{self.field}{index}"

    def is_real(self, prior: Prior) -> bool:
        """Return whether it belongs to the prior of a parameter that may be negative."""
        return dict(prior._supports)[self.parameter] is Support.REAL

    def value(self, prior: Prior) -> Array:
        stored = getattr(prior[self.parameter], self.field)
        return stored if self.position is None else stored[..., self.position]

    def set(self, prior: Prior, value: Array) -> Prior:
        """Return a copy of the prior with this value, unchecked."""
        part = prior[self.parameter]
        if self.position is not None:
            others = getattr(part, self.field)
            chosen = np.arange(others.shape[-1]) == self.position
            value = namespace(value, others).where(chosen, value[..., None], others)
        return prior._with({self.parameter: replace(part, **{self.field: value})})

    def step(self, prior: Prior) -> Real:
        """Return the change for which a shift is reported.

        That is the hyperparameter's own size; but sigma for a mu, and 1 for an a of 0. For any
        other hyperparameter of 0 it is NaN.
        """
        part, size = prior[self.parameter], np.abs(self.value(prior))
        if isinstance(part, LogNormal | Normal):
            return part.sigma
        return np.where(size == 0, 1.0 if self.field == "a" else np.nan, size)

    def is_at_edge(self, prior: Prior) -> Mask:
        """Return whether a gamma's a or b is 0, or a bound is at the end of its range."""
        part, value = prior[self.parameter], self.value(prior)
        if isinstance(part, Beta):
            return value == 0
        if isinstance(part, Gamma) or self.field in ("lower", "upper"):
            bottom, top = dict(prior._supports)[self.parameter].ends
            return (value == bottom) | (value == top)
        return (value == 0) & (self.field == "discount")


def hyperparameters(prior: Prior) -> list[Hyperparameter]:
    """Return all the numbers of the prior's parts. Those within a user's function have no names."""
    found = []
    for parameter, part in prior._parts.items():
        for field, rank in part._leaf_ranks.items():
            value = getattr(part, field)
            if value is not None and not isinstance(value, Closure):
                indices: Any = range(value.shape[-1]) if rank else [None]
                found += [Hyperparameter(parameter, field, position) for position in indices]
    return found


def named(prior: Prior, names: Iterable[str]) -> list[Hyperparameter]:
    """Return the hyperparameters with these names. Refuse an unknown name, and an empty list."""
    known, wanted = {each.name: each for each in hyperparameters(prior)}, list(names)
    for name in wanted or [None]:  # type: ignore[list-item]
        if name not in known:
            raise ValueError(
                f"Name hyperparameters of this prior: {', '.join(known) or 'it has none'}. "
                f"Got {name!r}."
            )
    return [known[name] for name in wanted]


def with_values(prior: Prior, values: Mapping[Hyperparameter, Array]) -> Prior:
    """Return a copy of the prior with these values, unchecked."""
    for hyperparameter, value in values.items():
        prior = hyperparameter.set(prior, value)
    return prior
