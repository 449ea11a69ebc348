"""Runs a sampler over a batch, and reports its troubles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.keys import Keys
from iwjax._core.status import Status, first_trouble, raise_if_single, warn
from iwjax._core.struct import broadcast
from iwjax._runtime import batched, start_where
from iwjax.inference.fitted import Fitted
from iwjax.inference.problem import Screened
from iwjax.inference.samplers.draws import Diagnostics, Draws
from iwjax.inference.samplers.runs import Run

SAMPLERS, CHAINS = ("ars", "nuts", "rwmh", "rejection", "importance"), ("nuts", "rwmh")
# Beyond this many draws, optimised code saves more time than compiling it takes.
_LONG = 16_000

# These leave draws that answer questions, though not reliably.
DOUBTFUL = (Status.POOR_MIXING, Status.DIVERGENT, Status.UNEVEN_WEIGHTS)
# These mean that the method cannot serve the data set, and leave no draws.
_REFUSED = (Status.NOT_LOG_CONCAVE, Status.NO_ENVELOPE, Status.NO_PROPOSAL)


class Sampler(NamedTuple):
    """The user's choice of `method`, the number of `chains`, and the `draws` in each."""

    method: str
    chains: int
    draws: int

    @property
    def total(self) -> int:
        return self.chains * self.draws


def by_chains(screened: Screened, sampler: Sampler, keys: Keys) -> tuple[Run, Array]:
    """Run Markov chains for the data sets that have a posterior. Also return the status so far."""
    from iwjax.inference.samplers.mcmc import chain_draws  # BlackJAX takes a second to import

    problem, status = screened.problem, screened.status
    size, is_long = sampler.chains * max(problem.rows, sampler.draws // 4), sampler.total > _LONG
    needed = status == Status.OK
    return batched(
        chain_draws, problem, keys, options=sampler, where=needed, size=size, is_long=is_long
    ), status


def by_sampling(
    draw: Callable[[Screened, Sampler, Keys], tuple[Run, Array]],
    screened: Screened,
    sampler: Sampler,
    key: Any,
    tolerance: Array,
) -> tuple[Fitted, Array, Array]:
    """Draw from each posterior. Return the fit, the status, and 1 / √(effective sample size).

    `draw` is the sampler itself, such as `by_chains`.
    """
    # Derivatives come later, from the weights of the draws.
    keys, problem = Keys.of(key, np.shape(screened.status)), screened.problem
    run, status = draw(without_derivatives(screened), sampler, keys)
    status = first_trouble(status, run.status)
    _announce(status, run.diagnostics)
    parts = run.parameters, run.weight, problem, run.divergent, run.diagnostics, sampler.chains
    xp = namespace(status)
    answers = xp.isin(status, np.array([Status.OK, *DOUBTFUL]))
    fitted = Fitted(Draws(problem.model, *parts), start_where(answers), tolerance)
    error = xp.where(answers, run.diagnostics.ess**-0.5, np.inf)[()]
    return broadcast(fitted, np.shape(status)), status, error


def _announce(status: Array, diagnostics: Diagnostics) -> None:
    """Warn once of each kind of trouble. For a single data set, a refusal is raised instead."""
    if is_traced(status):
        return
    is_single = np.shape(status) == ()
    if is_single and status in _REFUSED:
        raise_if_single(status)
    figures = f" Here: {diagnostics._summary()}." if is_single else ""
    for trouble in (*DOUBTFUL, *_REFUSED, Status.LOW_ACCEPTANCE):
        warn(status == trouble, trouble.message + figures)
