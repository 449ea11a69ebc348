"""Derivatives of answers as the problem behind a posterior changes."""

import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.model.density import Problem
from iwjax.model.edges import guard_edges
from iwjax.model.status import AnswerWarning
from iwjax.numerics.arrays import Array, to_numpy
from iwjax.numerics.struct import broadcast, replace
from iwjax.posterior.draws import Draws
from iwjax.posterior.posterior import Posterior

_BLOCKS = 20

# Maps a problem and a vector of steps, all 0, to the problem after those steps.
Change = Callable[[Problem, Array], Problem]


def value_and_slopes(function: Callable[[Array], Array], point: np.ndarray) -> tuple[Array, Array]:
    """A function of a vector, and its derivatives on a new last axis, in float64 and NumPy."""

    def twice(point: Array) -> tuple[Array, Array]:
        value = jnp.asarray(function(point), float)
        return value, value

    # Callers turn what is missing into a status or a message of their own.
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore", category=AnswerWarning):
        slopes, value = jax.jacfwd(twice, has_aux=True)(jnp.asarray(point, float))
    return to_numpy((value, slopes))


def slopes_of(
    posterior: Posterior, ask: Callable[[Posterior], Array], change: Change, directions: int
) -> tuple[Array, Array]:
    """All data sets take the same steps, so one pass gives each its own derivatives."""

    def changed(steps: Array) -> Array:
        problem = change(posterior._engine.fitted.problem, steps)
        return ask(posterior._at(replace(problem, prior=guard_edges(problem.prior))))

    return value_and_slopes(changed, np.zeros(directions))


def jackknife_error(posterior: Posterior, statistic: Callable[[Posterior], Array]) -> Array:
    """The Monte Carlo error of a statistic of draws, by leaving out a block of them at a time."""
    engine = broadcast(posterior._engine, (_BLOCKS, *posterior.batch_shape))
    draws = engine.fitted.source
    assert isinstance(draws, Draws)
    count = draws.u.shape[-1]
    blocks = np.arange(_BLOCKS).reshape(-1, *[1] * (draws.u.ndim - 1))
    weight = (np.arange(count) * _BLOCKS // count != blocks) * np.ones(draws.u.shape)
    weight *= 1.0 if draws.weight is None else draws.weight
    draws = replace(draws, weight=weight / weight.sum(-1, keepdims=True))
    engine = replace(engine, fitted=engine.fitted._replace(source=draws))
    status = np.broadcast_to(posterior.status, engine.level.shape)
    return np.sqrt(
        (_BLOCKS - 1) * statistic(replace(posterior, status=status, _engine=engine)).var(0)
    )
