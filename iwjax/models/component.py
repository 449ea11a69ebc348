"""A family as a part of a larger model, such as one of several modes of failure."""

from collections.abc import Collection, Mapping
from typing import Any

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.struct import Struct, replace, static
from iwjax._runtime import batched
from iwjax.data.sample import Sample, for_kernels
from iwjax.families.distribution import Distribution
from iwjax.families.family import Family, check_family
from iwjax.families.location_scale import LocationScale
from iwjax.families.parameters import Parameters, Support
from iwjax.models.model import Model
from iwjax.models.one_sample import GUESSES, LocationScaleModel, model_of
from iwjax.priors.marginals import Marginal


class Component(Struct):
    """A family's model of one sample, with a `suffix` such as "[surge]" on each parameter's name.

    Its methods take and return the larger model's names.
    """

    model: Model
    family: type[Family] = static()
    suffix: str = static()

    @classmethod
    def of(cls, family: type[Family], suffix: str = "", taken: str = "") -> "Component":
        """Check a user's family, none of whose parameters may have the name that is `taken`."""
        check_family(family)
        if taken in family._supports:
            raise ValueError(f"{family.__name__} already has a parameter called {taken}.")
        return cls(model_of(family), family, suffix)

    def named(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Add the suffix to each key."""
        return {name + self.suffix: value for name, value in values.items()}

    def own(
        self, values: Mapping[str, Any], names: Collection[str] | None = None
    ) -> dict[str, Any]:
        """Return those of the values that are the component's, by the family's names."""
        own = self.model.supports if names is None else names
        return {name: values[name + self.suffix] for name in own if name + self.suffix in values}

    @property
    def supports(self) -> dict[str, Support]:
        """The component's parameters, and the range of each."""
        return self.named(self.model.supports)

    @property
    def every_name(self) -> dict[str, Support]:
        """Every name that a user can ask about, and its range."""
        return self.named(self.family._supports)

    @property
    def usual_names(self) -> list[str]:
        """The names that tables show by default."""
        is_standard = self.family.parameters == ("shape", "rate") and self.is_location_scale
        return list(
            self.named(dict.fromkeys(("shape", "scale") if is_standard else self.family.parameters))
        )

    @property
    def is_location_scale(self) -> bool:
        return issubclass(self.family, LocationScale)

    def for_names(self, names: Collection[str]) -> "Component":
        """Return the component with the scale as its level if that is named, or else the rate."""
        if not isinstance(self.model, LocationScaleModel):
            return self
        level = "scale" if f"scale{self.suffix}" in names else "rate"
        return replace(self, model=LocationScaleModel(self.model.law, level))

    def distribution(self, parameters: Parameters) -> Distribution:
        """Return the family's distribution."""
        return self.model.distribution(self.own(parameters))

    def derived(self, parameters: Parameters) -> Parameters:
        """Return the value of each of `every_name`, on the real line."""
        points = self.model.points(self.own(parameters))
        return self.named({name: points.parameter(name) for name in self.family._supports})

    def from_values(self, values: Mapping[str, Any]) -> Parameters:
        """Return the parameters for a user's values, under any names that the family takes."""
        parameters = self.family(**self.own(values, self.family._supports))._parameters()
        return self.named(parameters)

    def default_parts(self, sample: Sample) -> dict[str, Marginal]:
        """Return the family's default prior for a batch of data sets."""
        facts = batched(_facts, for_kernels(sample), self.model)
        return self.named(self.model.default_prior(facts))

    def guess(self, sample: Sample, count: int) -> Parameters:
        """Return so many of the family's starting points, repeated if it has fewer."""
        guess = self.model.guess(sample)
        return self.named({name: jnp.repeat(x, count // len(x)) for name, x in guess.items()})

    def _can_centre(self, free: Collection[str]) -> bool:
        return isinstance(self.model, LocationScaleModel) and self.model.level + self.suffix in free

    def centred(self, parameters: Parameters, centre: Array, free: Collection[str]) -> Parameters:
        """Replace a location-scale family's level by log z at the log time `centre`."""
        if not (isinstance(self.model, LocationScaleModel) and self._can_centre(free)):
            return parameters
        return parameters | self.named(self.model.centred(self.own(parameters), centre))

    def uncentred(
        self, coordinates: Parameters, centre: Array, free: Collection[str]
    ) -> tuple[Parameters, Real]:
        """Return the inverse of `centred`, and the logarithm of its Jacobian."""
        if not (isinstance(self.model, LocationScaleModel) and self._can_centre(free)):
            return coordinates, 0.0
        own, log_jacobian = self.model.uncentred(self.own(coordinates), centre)
        return coordinates | self.named(own), log_jacobian


def guess_count(*components: Component) -> int:
    """Return how many starting points a model of these components needs."""
    return 4 if all(each.is_location_scale for each in components) else GUESSES


def _facts(sample: Sample, model: Model) -> Any:
    return model.facts(sample)
