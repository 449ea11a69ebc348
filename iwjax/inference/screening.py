"""What every method does first: fill in the default prior, and find who has a posterior."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax.batching.climb import climb, start_where
from iwjax.batching.rungs import Rung, unchanged
from iwjax.model.density import Problem
from iwjax.model.existence import Evidence, diverges, surely_proper
from iwjax.model.log_posterior import with_default_shape
from iwjax.model.status import Status, raise_if_single
from iwjax.numerics.arrays import Array, namespace, without_derivatives
from iwjax.numerics.checks import all_hold
from iwjax.numerics.struct import replace


class Screened(NamedTuple):
    problem: Problem
    status: Array

    def start(self) -> Array:
        """The `start` of a ladder that runs only where there is a posterior."""
        return start_where(self.status == Status.OK)


class _Findings(NamedTuple):
    """All floats, as every outcome is."""

    bounded_failures: Array
    valid: Array
    surely_proper: Array
    reason: Array


def _inspect(problem: Problem, _: None) -> tuple[_Findings, Array]:
    evidence = Evidence.of(problem.sample, problem.sign)
    problem = replace(problem, prior=with_default_shape(problem.prior, evidence.bounded_failures))
    findings = (
        evidence.bounded_failures,
        evidence.valid & all_hold(problem.prior.rules()),
        surely_proper(problem, evidence),
        evidence.reason(Status.IMPROPER),
    )
    return _Findings(*(jnp.asarray(finding, float) for finding in findings)), jnp.zeros(())


def _probe(problem: Problem, _: None) -> tuple[Array, Array]:
    return diverges(problem.density()).astype(float), jnp.zeros(())


def screen(problem: Problem) -> Screened:
    rows = problem.sample.lower.shape[-1]
    inspection = Rung(unchanged, _inspect, elements=rows)
    found = climb((inspection,), without_derivatives(problem)).value
    problem = replace(problem, prior=with_default_shape(problem.prior, found.bounded_failures))

    xp = namespace(found)
    status = xp.where(found.valid == 1, int(Status.OK), int(Status.INVALID))
    in_doubt = (found.valid == 1) & (found.surely_proper == 0)
    if xp is not np or in_doubt.any():
        probe = Rung(unchanged, _probe, elements=32 * rows)
        improper = climb((probe,), without_derivatives(problem), start=start_where(in_doubt)).value
        status = xp.where(improper == 1, found.reason.astype(int), status)
    raise_if_single(status)
    return Screened(problem, status[()])
