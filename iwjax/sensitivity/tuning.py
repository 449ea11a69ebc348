"""A prior as a function of free coordinates, for optimisers."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from iwjax._core.arrays import Array, namespace
from iwjax.priors.prior import Prior
from iwjax.sensitivity.hyperparameters import Hyperparameter, hyperparameters, named, with_values


class Tuning:
    """Coordinates that are 0 at the starting prior, and keep every hyperparameter in its range.

    A gamma's b is its a over a mean that moves separately, since the two would otherwise form
    a narrow valley.
    """

    def __init__(self, start: Any, free: Iterable[str] | None) -> None:
        if not isinstance(start, Prior) or start.batch_shape:
            raise ValueError(f"The starting prior must be one Prior, not {start!r}")
        self.start = start
        if free is None:
            free = (each.name for each in hyperparameters(start) if each.field in _TUNED)
        self.varied = named(start, [free] if isinstance(free, str) else free)
        for each in self.varied:
            if each.field != "mu" and not 0 < each.value(start) < np.inf:
                raise ValueError(f"{each.name} must start positive, not at {each.value(start):g}")

    def origin(self) -> np.ndarray:
        return np.zeros(len(self.varied))

    def prior(self, point: Array) -> Prior:
        steps = {each: point[i] for i, each in enumerate(self.varied)}

        def value(each: Hyperparameter) -> Array:
            if each.field == "mu":
                return each.value(self.start) + steps[each]
            carried = steps.get(each._replace(field="a"), 0.0) if each.field == "b" else 0.0
            return each.value(self.start) * namespace(point).exp(steps[each] + carried)

        return with_values(self.start, {each: value(each) for each in self.varied})


_TUNED = ("a", "b", "mu", "sigma", "value")
