"""Decides whether a location-scale family's posterior is proper.

A grid always gives a finite sum, so it cannot tell. `surely_proper` settles the usual cases from
the form of the prior and the data. For the rest, `diverges` looks at the density from very small
shapes to very large ones, and asks whether its mass falls at both ends. Applied to a tilted
density, it tells whether a moment exists.
"""

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask
from iwjax.data.sample import Sample
from iwjax.families.log_location_scale import Law
from iwjax.inference.grid.density import Density, Slices
from iwjax.models.model import SampleFacts
from iwjax.models.one_sample import keeps_log_concavity
from iwjax.priors.marginals import Gamma
from iwjax.priors.prior import Prior

_PROBE_DEPTH = 10.0
# Log shapes, as offsets from the likely one: two far below, a run around it, and two far above.
PROBES = np.array([-28.0, -20.0, *np.arange(-6.0, 6.5, 0.75), 13.0, 14.0])
# The index of each outermost probe, and of its neighbour.
_ENDS = (0, 1), (-1, -2)
# A log density that falls by less than this between two probes counts as level.
LEAST_FALL = 1e-3
PROBE_SIZE = 32 * len(PROBES)


def surely_proper(sample: Sample, law: Law | None, prior: Prior, facts: SampleFacts) -> Mask:
    """Return which data sets are known to have a proper posterior. False means unknown.

    A proper prior is enough. Otherwise the likelihood must be log-concave, and the data must not be
    consistent with a single time. The shape's prior must be proper, or else a gamma whose pole at 0
    the failures cancel. The rate's prior must be a gamma that is proper or has a = 0.
    """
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
        shape_decays = shape.a + facts.bounded_failures > 0
    rate_is_mild = (rate.a == 0) | rate.is_proper()
    return proper | (~facts.one_time & shape_decays & rate_is_mild)


def diverges(density: Density) -> Array:
    """Return whether the density's integral is infinite.

    It is if the density fails to fall at either end of u for some shape. It is too if the mass of a
    column fails to fall toward shape 0 or infinity, however small it has become by then. The
    density must have one mode in u for each shape.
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
    """Return the density at the shapes of `PROBES`, or at the prior's atoms if it has any.

    With `is_near`, only every second probe of the run around the likely shape is used.
    """
    if density.prior.has_atoms:
        return density.atom_slices()
    probes = PROBES[2:-2:2] if is_near else PROBES
    outer = density.likely_outer()
    return density.slices(probes + jnp.where(probes < -10, jnp.minimum(outer, 0), outer))
