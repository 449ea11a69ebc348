"""A prior as a function of free coordinates, for optimisers."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from iwjax._core.arrays import Array, namespace
from iwjax.priors.marginals import Normal
from iwjax.priors.prior import Prior
from iwjax.sensitivity.hyperparameters import Hyperparameter, hyperparameters, named, with_values

_TUNED = ("a", "b", "mu", "sigma", "value")  # the fields that are free by default


class Tuning:
    """Maps coordinates that are 0 at the starting prior to priors of the same form.

    A positive hyperparameter moves in its logarithm, and so stays positive. A location, which may
    be negative, moves by addition: a normal's mu in units of its starting sigma, since the
    parameter's own unit is arbitrary.

    A gamma's b moves with its a, so that the coordinate of b sets the mean. Otherwise the two would
    form a narrow valley.
    """

    def __init__(self, start: Any, free: Iterable[str] | None) -> None:
        if not isinstance(start, Prior) or start.batch_shape:
            raise ValueError(f"The starting prior must be one Prior, not {start!r}")
        self.start = start
        if free is None:
            free = (each.name for each in hyperparameters(start) if each.field in _TUNED)
        self.varied = named(start, [free] if isinstance(free, str) else free)
        for each in self.varied:
            if not self._is_location(each) and not 0 < each.value(start) < np.inf:
                raise ValueError(f"{each.name} must start positive, not at {each.value(start):g}")

    def _is_location(self, each: Hyperparameter) -> bool:
        return each.field == "mu" or (each.is_real(self.start) and each.field != "sigma")

    def origin(self) -> np.ndarray:
        """Return the coordinates of the starting prior."""
        return np.zeros(len(self.varied))

    def prior(self, point: Array) -> Prior:
        """Return the prior at these coordinates."""
        steps = {each: point[i] for i, each in enumerate(self.varied)}

        def value(each: Hyperparameter) -> Array:
            if self._is_location(each):
                part = self.start[each.parameter]
                unit = part.sigma if isinstance(part, Normal) else 1.0
                return each.value(self.start) + unit * steps[each]
            carried = steps.get(each._replace(field="a"), 0.0) if each.field == "b" else 0.0
            return each.value(self.start) * namespace(point).exp(steps[each] + carried)

        return with_values(self.start, {each: value(each) for each in self.varied})
