"""Whether a posterior, or a moment of it, exists. No finite set of nodes can tell."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask, namespace
from iwjax._core.checks import all_hold
from iwjax._core.flags import pick
from iwjax._core.status import Status
from iwjax._numerics.roots import Root
from iwjax.data.sample import Sample, keeps_log_concavity
from iwjax.families.law import Law
from iwjax.families.standard_law import StandardLaw
from iwjax.model.density import Density, Problem, Slices
from iwjax.model.priors import Gamma, Prior

_PROBE_DEPTH = 10.0
# Log shapes, from the data's own: two far below, a run around it, and two far above.
_PROBES = np.array([-28.0, -20.0, *np.arange(-6.0, 6.5, 0.75), 13.0, 14.0])
_ENDS = (0, 1), (-1, -2)
_LEAST_FALL = 1e-3
_FAR = 300.0  # in u and in log time: short of where either's exponential overflows
PROBE_SIZE = 32 * len(_PROBES)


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
    shape 0 or infinity, however small it has become by then.
    """
    slices = _probes(problem.density())
    span, mode, closed = slices.span(_PROBE_DEPTH, 1e-5)
    # Past this height rounding hides the fall within a slice, and the width no longer matters.
    huge = mode.found & (jnp.abs(mode.extra) > 1e9)
    vanishes = mode.extra == -jnp.inf
    open_slice = ~(closed | huge | vanishes).all()
    if problem.tilt is not None:
        open_slice |= pick(problem.tilt.in_logs, np.False_, _rises_again(slices, mode))
    if problem.prior.has_atoms:
        return open_slice
    mass = mode.extra + jnp.where(huge | vanishes, 0.0, jnp.log(span.left + span.right))
    falls = [(mass[end] < mass[inward] - _LEAST_FALL) | vanishes[end] for end, inward in _ENDS]
    return open_slice | ~(falls[0] & falls[1])


def _rises_again(slices: Slices, mode: Root) -> Array:
    """The exponential of a quantity may outgrow a slice's tail only beyond a deep valley."""
    reach = _FAR * jnp.minimum(slices.terms.shape, 1.0) / slices.axis.slope
    heights = slices.log_density(mode.x + np.array([[-1.0], [-0.9], [1.0], [0.9]]) * reach)
    far, nearer = heights[::2], heights[1::2]
    # At extreme shapes these heights are mostly rounding.
    is_usual = True if slices.density.prior.has_atoms else np.abs(_PROBES) <= 1.5
    return (is_usual & mode.found & (far > mode.extra) & (far >= nearer)).any()


def overflow(problem: Problem) -> Array:
    """The sign of the tilt's quantity where exp(tilt) is infinite on the posterior's way to
    shape 0; or 0 if it never is.

    A user's function cannot be followed in logs as far as `diverges` goes. This catches the
    common cause, a power 1 / shape as in the mean life.
    """
    assert problem.tilt is not None
    slices = _probes(problem.density()._replace(tilt=None), below_only=True)
    span = slices.span(_PROBE_DEPTH, 1e-2)[0]
    points = slices.points(span.at(np.array([[-1.0], [0.0], [1.0]])))
    infinite = (problem.tilt(points) == jnp.inf).ravel()
    signs = jnp.where(problem.tilt.quantity.at(points) < 0, -1.0, 1.0).ravel()
    return jnp.where(infinite.any(), signs[infinite.argmax()], 0.0)


def _probes(density: Density, below_only: bool = False) -> Slices:
    if density.prior.has_atoms:
        return density.atom_slices()
    probes = _PROBES[_PROBES <= 0] if below_only else _PROBES
    outer = density.likely_outer()
    return density.slices(probes + jnp.where(probes < -10, jnp.minimum(outer, 0), outer))
