"""A prior's numbers by name: "shape.a", "scale.mu", "shape.weights[2]"."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.arrays import Array, Mask, Real, namespace
from iwjax._core.closure import Closure
from iwjax._core.struct import replace
from iwjax.families.parameters import Support
from iwjax.priors.marginals import Gamma, LogNormal, Normal
from iwjax.priors.prior import Prior


class Hyperparameter(NamedTuple):
    parameter: str
    field: str
    position: int | None = None  # in a list of values or weights

    @property
    def name(self) -> str:
        return f"{self.parameter}.{self.field}" + (
            "" if self.position is None else f"[{self.position}]"
        )

    def value(self, prior: Prior) -> Array:
        stored = getattr(prior[self.parameter], self.field)
        return stored if self.position is None else stored[..., self.position]

    def set(self, prior: Prior, value: Array) -> Prior:
        """A changed copy of the prior, unchecked."""
        part = prior[self.parameter]
        if self.position is not None:
            others = getattr(part, self.field)
            chosen = np.arange(others.shape[-1]) == self.position
            value = namespace(value, others).where(chosen, value[..., None], others)
        return prior._with({self.parameter: replace(part, **{self.field: value})})

    def step(self, prior: Prior) -> Real:
        """A change worth asking about: its own size; sigma for a mu; 1 for an a of 0."""
        part, size = prior[self.parameter], np.abs(self.value(prior))
        if isinstance(part, LogNormal | Normal):
            return part.sigma
        return np.where(size == 0, 1.0 if self.field == "a" else np.nan, size)

    def is_at_edge(self, prior: Prior) -> Mask:
        part, value = prior[self.parameter], self.value(prior)
        if isinstance(part, Gamma) or self.field in ("lower", "upper"):
            bottom = 0.0 if dict(prior._supports)[self.parameter] is Support.POSITIVE else -np.inf
            return (value == bottom) | (value == np.inf)
        return np.False_


def hyperparameters(prior: Prior) -> list[Hyperparameter]:
    found = []
    for parameter, part in prior._parts.items():
        for field, rank in part._leaf_ranks.items():
            value = getattr(part, field)
            if value is not None and not isinstance(value, Closure):
                indices: Any = range(value.shape[-1]) if rank else [None]
                found += [Hyperparameter(parameter, field, position) for position in indices]
    return found


def named(prior: Prior, names: Iterable[str]) -> list[Hyperparameter]:
    known, wanted = {each.name: each for each in hyperparameters(prior)}, list(names)
    for name in wanted or [None]:  # type: ignore[list-item]
        if name not in known:
            raise ValueError(
                f"Name hyperparameters of this prior: {', '.join(known) or 'it has none'}. "
                f"Got {name!r}."
            )
    return [known[name] for name in wanted]


def with_values(prior: Prior, values: Mapping[Hyperparameter, Array]) -> Prior:
    for hyperparameter, value in values.items():
        prior = hyperparameter.set(prior, value)
    return prior
