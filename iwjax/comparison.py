"""Bayes factors between families with a location and a scale in log time."""

from typing import cast

import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import withhold
from iwjax._core.status import Status, warn
from iwjax.data.sample import Sample
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.families.location_scale import LocationScale
from iwjax.families.weibull import Weibull
from iwjax.fitting import fit
from iwjax.posterior.posterior import Posterior
from iwjax.priors.marginals import Gamma
from iwjax.priors.prior import Prior


def compare_families(sample: Sample, prior: Prior | None = None) -> Array:
    """Return the log Bayes factor of the Weibull against the inverse Weibull.

    A positive value favours the Weibull. In log time both families have a location and a scale, so
    the default prior's unknown constant is the same for both, and cancels (Berger, Pericchi and
    Varshavsky, 1998).

    Args:
        sample: one data set or a batch.
        prior: the prior for both families. It must be proper, or leave the rate at its default.
    """
    factor = log_bayes_factor(fit(sample, Weibull, prior), fit(sample, InverseWeibull, prior))
    warn(factor != factor, "There is no Bayes factor (NaN): give a proper prior, or the default.")
    return factor


def log_bayes_factor(first: Posterior, second: Posterior) -> Array:
    """Return the log Bayes factor of the first posterior's family against the second's.

    Both must be location-scale families, fitted by quadrature to one sample under one prior. The
    result is NaN where that prior's constant does not cancel, or where either fit has a non-zero
    status.
    """
    prior = first.prior
    change: Real = 0.0
    cancels = prior.is_proper()
    if isinstance(prior.rate, Gamma) and prior.joint is None:
        cancels = cancels | ((prior.rate.a == 0) & (prior.rate.b == 0))
    if isinstance(prior.shape, Gamma) and isinstance(second.prior.shape, Gamma):
        cancels = cancels & (prior.shape.a == second.prior.shape.a)
        # The same shape means a different standard deviation of log time in each family. An
        # improper power of the shape has one constant for both only in that standard deviation.
        ours, theirs = (
            cast(type[LocationScale], each.family)._law.deviation for each in (first, second)
        )
        change = (prior.shape.b == 0) * (prior.shape.a + 1) * np.log(theirs / ours)
    usable = cancels & (first.status == Status.OK) & (second.status == Status.OK)
    return withhold(first._log_integral() - second._log_integral() + change, np.True_ ^ usable)
