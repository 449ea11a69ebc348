"""What every method does first: fill in the default prior, and find who has a posterior."""

from typing import NamedTuple

from iwjax._batching.run import batched
from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.status import Status, raise_if_single
from iwjax.data.sample import Sample, for_kernels
from iwjax.families.law import Law
from iwjax.families.standard_law import StandardLaw
from iwjax.model.density import Problem
from iwjax.model.existence import PROBE_SIZE, Evidence, diverges, surely_proper
from iwjax.model.priors import Prior, is_valid, with_default_shape
from iwjax.model.survey import Survey, surveyed


class Screened(NamedTuple):
    prior: Prior
    problem: Problem
    status: Array
    bounded_failures: Array


def screen(sample: Sample, law: Law, prior: Prior) -> Screened:
    padded = for_kernels(sample, prior)
    evidence = batched(Evidence.of, without_derivatives(padded), law)
    prior = with_default_shape(prior, evidence.bounded_failures)
    problem, valid = Problem.of(padded, law, prior), evidence.valid & is_valid(prior)

    xp = namespace(evidence, prior, law)
    status = xp.where(valid, int(Status.OK), int(Status.INVALID))
    if not isinstance(law, StandardLaw):
        problem, found = surveyed(problem, valid)
        status = xp.where(valid, batched(Survey.status, found, passes=0), status)
        if problem.has_moving_support:  # the survey takes an edge for a tail that does not fall
            status = xp.where(valid & (status != Status.OK), int(Status.MOVING_SUPPORT), status)
    elif (
        is_traced(in_doubt := valid & ~surely_proper(sample, law, prior, evidence))
        or in_doubt.any()
    ):
        improper = batched(diverges, without_derivatives(problem), where=in_doubt, size=PROBE_SIZE)
        status = xp.where(improper, evidence.reason(Status.IMPROPER), status)
    raise_if_single(status)
    return Screened(prior, problem, xp.broadcast_to(status, problem.batch_shape)[()], evidence[1])
