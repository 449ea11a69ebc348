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
    if isinstance(subject, Target):
        return posterior.predict(subject)._marginal
    return posterior._marginal(subject)


def quantiles_of(posterior: Posterior, subject: Any, chances: list[Real]) -> Array:
    """One for each chance, along a new first axis."""
    found = marginal_of(posterior, subject).quantiles(np.array(chances))
    return namespace(found).moveaxis(found, -1, 0)


def band_of(posterior: Posterior, subject: Any, level: float) -> Band:
    return Band(*quantiles_of(posterior, subject, [0.5, *equal_tails(level)]))
