"""Whether a posterior, or a moment of it, exists. No finite set of nodes can tell."""

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask
from iwjax.data.sample import Sample
from iwjax.families.log_location_scale import Law
from iwjax.inference.grid.density import Density, Slices
from iwjax.models.model import Evidence
from iwjax.models.one_sample import keeps_log_concavity
from iwjax.priors.marginals import Gamma
from iwjax.priors.prior import Prior

_PROBE_DEPTH = 10.0
# Log shapes, from the data's own: two far below, a run around it, and two far above.
PROBES = np.array([-28.0, -20.0, *np.arange(-6.0, 6.5, 0.75), 13.0, 14.0])
_ENDS = (0, 1), (-1, -2)
LEAST_FALL = 1e-3
PROBE_SIZE = 32 * len(PROBES)


def surely_proper(sample: Sample, law: Law | None, prior: Prior, evidence: Evidence) -> Mask:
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


def diverges(density: Density) -> Array:
    """Whether the density's integral is infinite.

    It is if some slice fails to fall at one end, or if the slices' mass fails to fall toward
    shape 0 or infinity, however small it has become by then. Each slice must have one mode.
    """
    slices = probe_slices(density)
    span, mode, closed = slices.span(_PROBE_DEPTH, 1e-5)
    # Past this height rounding hides the fall within a slice, and the width no longer matters.
    huge = mode.found & (jnp.abs(mode.extra) > 1e9)
    vanishes = mode.extra == -jnp.inf
    open_slice = ~(closed | huge | vanishes).all()
    if density.prior.has_atoms:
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
