"""One posterior's weighted points as NumPy arrays, for plots and for checks of fit."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._runtime import Attempt, Attempts, Step
from iwjax.families.parameters import Parameters
from iwjax.inference.weighted import WeightedPoints
from iwjax.posterior.posterior import Posterior

_SMOOTH_ENOUGH_TO_PLOT = 2  # the coarsest level of refinement to use


class Nodes(NamedTuple):
    """Some parameters on the real line, and their weights, all of one shape."""

    parameters: Parameters
    weight: Array


def nodes_of(posterior: Posterior, names: Sequence[str] | None = None) -> Nodes:
    """Return one posterior's points and their weights.

    The points hold the parameters with these names, by default the family's own.
    """
    fitted = posterior._fitted
    each, least = fitted.source.weighted_points().few, max(fitted.start, _SMOOTH_ENOUGH_TO_PLOT)
    level, points, *_ = next((attempt for attempt in each if attempt.level >= least), each[-1])
    options = (tuple(names or posterior.family._names),)
    step = Step(_nodes, (points,), options, points.size, is_formula=True)
    return fitted.attempt(Attempts.of(Attempt(level, step))).value


def _nodes(weighted: WeightedPoints, names: tuple[str, ...]) -> Nodes:
    points, weight = weighted.points, weighted.weight
    return Nodes(
        {name: jnp.broadcast_to(points.parameter(name), weight.shape) for name in names}, weight
    )
