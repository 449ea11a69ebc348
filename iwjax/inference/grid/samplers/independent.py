"""Runs the exact samplers and importance sampling over a batch."""

from typing import Any

import numpy as np

from iwjax._core.arrays import Array, namespace
from iwjax._core.keys import Keys
from iwjax._core.status import Status, first_trouble, raise_if_single
from iwjax._core.struct import replace
from iwjax._runtime import Attempt, Attempts, Step, batched, refine, start_where
from iwjax.inference.grid.problem import GridProblem
from iwjax.inference.grid.samplers.joint_envelope import envelope_draws
from iwjax.inference.grid.samplers.kundu_howlader import conjugate_draws
from iwjax.inference.grid.samplers.scope import is_concave_in_shape
from iwjax.inference.problem import Screened
from iwjax.inference.samplers.rejection.collect import BLOCK
from iwjax.inference.samplers.runs import Run
from iwjax.inference.samplers.sampling import Sampler
from iwjax.priors.marginals import Gamma
from iwjax.priors.prior import Prior


def by_independent_draws(screened: Screened, sampler: Sampler, keys: Keys) -> tuple[Run, Array]:
    """Draw for the data sets whose posterior is log-concave. Also return the status so far."""
    prior, problem, status, _ = screened
    assert isinstance(problem, GridProblem)
    concave = is_concave_in_shape(problem.sample, prior)
    refusal = Status.NOT_LOG_CONCAVE if sampler.method == "ars" else Status.NO_PROPOSAL
    status = first_trouble(status, namespace(concave).where(concave, int(Status.OK), int(refusal)))
    raise_if_single(status)
    return _independent(problem, prior, status == Status.OK, sampler, keys), status


def _independent(
    problem: GridProblem, prior: Prior, needed: Array, sampler: Sampler, keys: Keys
) -> Run:
    """Draw for the `needed` data sets, each by the sampler that suits it.

    The two Weibull families use `conjugate_draws`, and the others `envelope_draws`. But "ars" uses
    the first only where the rate is exactly gamma given the shape, which needs a gamma prior and no
    costly rows.
    """

    def attempt(level: int, function: Any) -> Attempt:
        # The loop works on one block at a time, and only stores the draws.
        size = max(4 * BLOCK, sampler.total // 2)
        return Attempt(level, Step(function, (0, 1, 2), (sampler.total,), size))

    attempts = [attempt(0, conjugate_draws)]
    level: Array | int = 0
    if not problem.parametrisation.has_gamma_rate:
        attempts = [attempt(0, envelope_draws)]
    elif sampler.method == "ars":
        if not isinstance(prior.rate, Gamma):
            attempts = []
        attempts.append(attempt(1, envelope_draws))
        level = problem.model.is_costly(*problem.sample.bounds()).any(-1).astype(int)
    rejects, start = np.bool_(sampler.method != "importance"), start_where(needed, level)
    run = refine(Attempts.of(*attempts), problem, keys, rejects, start=start).value
    return run._replace(weight=None) if rejects else _weighted(run)


def _weighted(run: Run) -> Run:
    """Return the run with its log weights normalised, and with their diagnostics and status."""
    # BlackJAX takes a second to import.
    from iwjax.inference.grid.samplers.importance import Proposed, weigh

    xp, drawn = namespace(run), run.status == Status.OK
    assert run.weight is not None
    proposed = Proposed(run.weight, run.parameters["shape"], run.parameters["rate"])
    weight, ess, ess_tail, pareto_k, status = batched(weigh, proposed, where=drawn)
    diagnostics = replace(run.diagnostics, ess=ess, ess_tail=ess_tail, pareto_k=pareto_k)
    status = xp.where(drawn, status, run.status)
    return run._replace(weight=weight, diagnostics=diagnostics, status=status)
