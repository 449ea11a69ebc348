"""Several quantiles of a quantity or a target, from one pass over the posterior's points."""

from typing import Any, NamedTuple

import numpy as np

from iwjax._core.arrays import Array, Real, namespace
from iwjax.posterior.marginal import MarginalPosterior, equal_tails
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import Target


class Band(NamedTuple):
    """A median, and an interval with equal tails."""

    median: Array
    lower: Array
    upper: Array


def marginal_of(posterior: Posterior, subject: Any) -> MarginalPosterior:
    """Return the posterior distribution of a quantity, or the predictive one of a target."""
    if isinstance(subject, Target):
        return posterior.predict(subject)._marginal
    return posterior._marginal(subject)


def quantiles_of(posterior: Posterior, subject: Any, probabilities: list[Real]) -> Array:
    """Return a quantity's or a target's quantile at each probability, along a new first axis."""
    found = marginal_of(posterior, subject).quantiles(np.array(probabilities))
    return namespace(found).moveaxis(found, -1, 0)


def band_of(posterior: Posterior, subject: Any, level: float) -> Band:
    """Return a quantity's or a target's median, and its interval with this probability."""
    return Band(*quantiles_of(posterior, subject, [0.5, *equal_tails(level)]))
