"""Which of the two families the data favour."""

import numpy as np

from iwjax.batching.climb import withhold
from iwjax.inference.fit import fit
from iwjax.model.families import InverseWeibull, Weibull
from iwjax.model.priors import Gamma, Prior
from iwjax.model.sample import Sample
from iwjax.model.status import Status, warn
from iwjax.numerics.arrays import Array, namespace
from iwjax.posterior.posterior import Posterior


def compare_families(sample: Sample, prior: Prior | None = None) -> Array:
    """The log Bayes factor of the Weibull against the inverse Weibull: positive favours it.

    The prior must be proper, or leave the rate at its default. In log time both families have a
    location and a scale, so the default's unknown constant is the same for both, and cancels
    (Berger, Pericchi and Varshavsky, 1998).
    """
    factor = log_bayes_factor(fit(sample, Weibull, prior), fit(sample, InverseWeibull, prior))
    warn(factor != factor, "There is no Bayes factor (NaN): give a proper prior, or the default.")
    return factor


def log_bayes_factor(first: Posterior, second: Posterior) -> Array:
    """For quadrature under one prior; NaN where that prior's constant does not cancel."""
    prior, xp = first.prior, namespace(first, second)
    cancels = prior.is_proper()
    if isinstance(prior.rate, Gamma) and prior.joint is None:
        cancels = cancels | ((prior.rate.a == 0) & (prior.rate.b == 0))
    if isinstance(prior.shape, Gamma) and isinstance(second.prior.shape, Gamma):
        cancels = cancels & (prior.shape.a == second.prior.shape.a)
    usable = cancels & (first.status == Status.OK) & (second.status == Status.OK)
    return withhold(xp.subtract(first._log_integral, second._log_integral), np.True_ ^ usable)
