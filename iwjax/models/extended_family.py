"""What `Defective` and `Threshold` share: each adds one parameter to a family."""

import abc
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

from iwjax._core.struct import replace
from iwjax.data.sample import Sample
from iwjax.families.family import Family
from iwjax.families.parameters import Parameters, Support
from iwjax.models.component import Component
from iwjax.models.row_model import RowModel, on_real_line
from iwjax.priors.marginals import Marginal


class ExtendedFamily(RowModel, abc.ABC, init=False):
    """A family with one more parameter, which `_default` is the prior of."""

    _base: Component

    _extra: ClassVar[dict[str, Support]]  # the new parameter's name and range
    _default: ClassVar[Marginal]

    def __init__(self, family: type[Family]) -> None:
        self._create(_base=Component.of(family, taken=next(iter(self._extra))))

    @property
    def supports(self) -> Mapping[str, Support]:
        return self._base.supports | self._extra

    @property
    def _supports(self) -> Mapping[str, Support]:
        return self._base.every_name | self._extra

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self._base.usual_names, *self._extra)

    def derived(self, parameters: Parameters) -> Parameters:
        return self._base.derived(parameters)

    def for_names(self, names: Collection[str]) -> Self:
        return replace(self, _base=self._base.for_names(names))

    def for_values(self, names: Collection[str]) -> Self:
        return self.for_names(())

    def default_parts(self, sample: Sample) -> dict[str, Marginal]:
        return self._base.default_parts(sample) | dict.fromkeys(self._extra, self._default)

    def from_values(self, values: Mapping[str, Any]) -> Parameters:
        others = {name: x for name, x in values.items() if name not in self._base.every_name}
        return self._base.from_values(values) | on_real_line(self, others, self._extra)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._base.family.__name__})"
