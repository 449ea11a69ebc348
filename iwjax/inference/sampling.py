"""Runs a sampler over a batch, and makes a posterior of its draws."""

from typing import Any, NamedTuple

import numpy as np

from iwjax.batching.climb import climb, start_where
from iwjax.batching.rungs import Rung, Step, unchanged
from iwjax.inference.conjugate import conjugate_draws
from iwjax.inference.locating import locate
from iwjax.inference.runs import Run
from iwjax.inference.scope import has_gaps, is_concave_in_shape
from iwjax.inference.screening import Screened
from iwjax.inference.tents import tent_draws
from iwjax.model.density import Problem
from iwjax.model.families import Family
from iwjax.model.priors import Gamma
from iwjax.model.status import Status, raise_if_single, warn
from iwjax.numerics.arrays import Array, is_traced, namespace, without_derivatives
from iwjax.numerics.keys import Keys
from iwjax.numerics.rejection import BLOCK
from iwjax.numerics.struct import broadcast, replace
from iwjax.posterior.draws import Diagnostics, Draws
from iwjax.posterior.engine import Engine
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.weighted import Fitted

SAMPLERS = ("ars", "nuts", "rwmh", "rejection", "importance")

# These leave draws that answer questions, though not reliably.
_DOUBTFUL = (Status.POOR_MIXING, Status.DIVERGENT, Status.UNEVEN_WEIGHTS)
_REFUSED = (Status.NOT_LOG_CONCAVE, Status.NO_ENVELOPE, Status.NO_PROPOSAL)


class Plan(NamedTuple):
    method: str
    chains: int
    draws: int

    @property
    def total(self) -> int:
        return self.chains * self.draws


def sample_posterior(
    screened: Screened, family: type[Family], plan: Plan, key: Any, tolerance: Array
) -> Posterior:
    # Derivatives come later, from the weights of the draws.
    problem, status = without_derivatives(screened)
    keys = Keys.of(key, np.shape(status))
    if plan.method in ("nuts", "rwmh"):
        run = _chains(problem, status == Status.OK, plan, keys)
    else:
        concave = is_concave_in_shape(problem)
        refusal = Status.NOT_LOG_CONCAVE if plan.method == "ars" else Status.NO_PROPOSAL
        status = _then(status, namespace(concave).where(concave, int(Status.OK), int(refusal)))
        raise_if_single(status)
        run = _independent(problem, family, status == Status.OK, plan, keys)
    status = _then(status, run.status)
    _announce(status, run.diagnostics)

    xp = namespace(status)
    answerable = xp.isin(status, np.array([Status.OK, *_DOUBTFUL]))
    divergent = None if run.divergent is None else run.divergent == 1
    draws = Draws(
        run.log_shape, run.u, run.centre, run.weight, divergent, run.diagnostics, plan.chains
    )
    engine = Engine(Fitted(screened.problem, draws), start_where(answerable), tolerance)
    error = xp.where(answerable, run.diagnostics.ess**-0.5, np.inf)[()]
    return Posterior(family, status, error, broadcast(engine, np.shape(status)))


def _then(status: Array, later: Array) -> Array:
    """The first status that is not OK."""
    return namespace(status, later).where(status == Status.OK, later, status).astype(int)[()]


def _chains(problem: Problem, needed: Array, plan: Plan, keys: Keys) -> Run:
    from iwjax.inference.mcmc import chain_draws  # BlackJAX takes a second to import

    elements = plan.chains * max(problem.sample.lower.shape[-1], plan.draws // 4)
    rung = Rung(locate, Step(chain_draws, *plan), elements=elements, kept=3 * plan.total)
    return climb((rung,), problem, keys, start=start_where(needed)).value


def _independent(
    problem: Problem, family: type[Family], needed: Array, plan: Plan, keys: Keys
) -> Run:
    sizes = {"elements": BLOCK * problem.sample.lower.shape[-1], "kept": 3 * plan.total}
    ladder: tuple[Rung, ...] = (Rung(unchanged, Step(conjugate_draws, plan.total), 0, **sizes),)
    level = 0
    if plan.method == "ars":
        tents = Rung(locate, Step(tent_draws, plan.total), 1, **sizes)
        ladder = (*ladder, tents) if isinstance(problem.prior.rate, Gamma) else (tents,)
        level = has_gaps(problem.sample, family.sign).astype(int)
    query = keys, np.bool_(plan.method != "importance")
    run = climb(ladder, problem, query, start=start_where(needed, level)).value
    return _weighted(run, family.sign) if plan.method == "importance" else run._replace(weight=None)


def _weighted(run: Run, sign: int) -> Run:
    from iwjax.inference.weighting import Proposed, weigh  # BlackJAX takes a second to import

    xp, count = namespace(run), run.u.shape[-1]
    log_rate = run.u - sign * xp.exp(run.log_shape) * run.centre[..., None]
    rung, drawn = Rung(unchanged, weigh, elements=4 * count, kept=count), run.status == Status.OK
    proposed = Proposed(run.weight, run.log_shape, log_rate)
    weight, ess, ess_tail, pareto_k, status = climb((rung,), proposed, start=start_where(drawn))[0]
    diagnostics = replace(run.diagnostics, ess=ess, ess_tail=ess_tail, pareto_k=pareto_k)
    status = xp.where(drawn, status, run.status)
    return run._replace(weight=weight, diagnostics=diagnostics, status=status)


def _announce(status: Array, diagnostics: Diagnostics) -> None:
    if is_traced(status):
        return
    is_single = np.shape(status) == ()
    if is_single and status in _REFUSED:
        raise_if_single(status)
    figures = f" Here: {diagnostics._summary()}." if is_single else ""
    for trouble in (*_DOUBTFUL, *_REFUSED, Status.LOW_ACCEPTANCE):
        warn(status == trouble, trouble.message + figures)
