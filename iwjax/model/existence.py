"""Whether a posterior, or a moment of it, exists. No finite set of nodes can tell."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask, namespace
from iwjax._core.checks import all_hold
from iwjax._core.status import Status
from iwjax.data.sample import Sample, keeps_log_concavity
from iwjax.families.law import Law
from iwjax.families.standard_law import StandardLaw
from iwjax.model.density import Density, Problem, Slices
from iwjax.model.priors import Gamma, Prior

_PROBE_DEPTH = 10.0
# Log shapes, from the data's own: two far below, a run around it, and two far above.
PROBES = np.array([-28.0, -20.0, *np.arange(-6.0, 6.5, 0.75), 13.0, 14.0])
_ENDS = (0, 1), (-1, -2)
LEAST_FALL = 1e-3
PROBE_SIZE = 32 * len(PROBES)


class Evidence(NamedTuple):
    """What one data set can settle without a prior."""

    valid: Array
    bounded_failures: Array
    has_failures: Array
    one_time: Array

    @classmethod
    def of(cls, sample: Sample, law: Law) -> "Evidence":
        lower, upper = sample.bounds()
        bounded = jnp.where((lower > 0) & (upper < jnp.inf), sample.count, 0.0).sum()
        # If truncation cuts z = 0 off every row, the likelihood does not vanish at shape 0: it
        # tends to that of a power law.
        padding = sample.count == 0
        all_late = False if sample.entry is None else ((sample.entry > 0) | padding).all()
        all_early = False if sample.limit is None else ((sample.limit < jnp.inf) | padding).all()
        is_cut = jnp.where(law.direction > 0, all_late, all_early)
        if isinstance(law, StandardLaw) and law.is_symmetric:
            is_cut |= all_early
        bounded = jnp.where(is_cut, 0.0, bounded)
        return cls(
            all_hold(sample.rules()), bounded, upper.min() < jnp.inf, lower.max() <= upper.min()
        )

    def reason(self, otherwise: Status) -> Array:
        """The plainest cause of there being no answer."""
        causes = [~self.has_failures, self.one_time]
        return namespace(self).select(
            causes, [int(Status.NO_FAILURES), int(Status.ONE_TIME)], int(otherwise)
        )


def surely_proper(sample: Sample, law: Law, prior: Prior, evidence: Evidence) -> Mask:
    """A cheap test that spares the usual cases `diverges`. False means unknown."""
    proper = prior.is_proper()
    shape, rate = prior.shape, prior.rate
    if (
        not keeps_log_concavity(sample, law)
        or prior.joint is not None
        or not isinstance(rate, Gamma)
    ):
        return proper
    assert shape is not None
    shape_decays = shape.is_proper()
    if isinstance(shape, Gamma):
        shape_decays = shape.a + evidence.bounded_failures > 0
    rate_is_mild = (rate.a == 0) | rate.is_proper()
    return proper | (~evidence.one_time & shape_decays & rate_is_mild)


def diverges(problem: Problem) -> Array:
    """Whether the density's integral is infinite.

    It is if some slice fails to fall at one end, or if the slices' mass fails to fall toward
    shape 0 or infinity, however small it has become by then. Each slice must have one mode.
    """
    slices = probe_slices(problem.density())
    span, mode, closed = slices.span(_PROBE_DEPTH, 1e-5)
    # Past this height rounding hides the fall within a slice, and the width no longer matters.
    huge = mode.found & (jnp.abs(mode.extra) > 1e9)
    vanishes = mode.extra == -jnp.inf
    open_slice = ~(closed | huge | vanishes).all()
    if problem.prior.has_atoms:
        return open_slice
    mass = mode.extra + jnp.where(huge | vanishes, 0.0, jnp.log(span.left + span.right))
    falls = [(mass[end] < mass[inward] - LEAST_FALL) | vanishes[end] for end, inward in _ENDS]
    return open_slice | ~(falls[0] & falls[1])


def probe_slices(density: Density, is_near: bool = False) -> Slices:
    """The density at the shapes of `PROBES`; if it `is_near`, only at those around the data's."""
    if density.prior.has_atoms:
        return density.atom_slices()
    probes = PROBES[2:-2:2] if is_near else PROBES
    outer = density.likely_outer()
    return density.slices(probes + jnp.where(probes < -10, jnp.minimum(outer, 0), outer))
