"""Tests for two reasons to distrust an answer: misfit, and extrapolation."""

import math
from typing import Any

import numpy as np

from iwjax.cli.request import Request
from iwjax.data.sample import Sample
from iwjax.models.quantities import Reliability
from iwjax.posterior.prediction.targets import FailuresWithin, NextFailure
from iwjax.priors.marginals import Fixed

# Values of `goodness.departures` that the right family exceeds in under 1% of simulated data sets.
_MISFIT, _MISFIT_WITH_KNOWN_SHAPE = 2.5, 5.0
_FAR = 2.0  # an answer is far beyond the data if it lies this factor outside them


def is_misfit(statistic: float, request: Request, data_sets: int) -> bool:
    """Return whether the goodness-of-fit statistic shows misfit.

    The threshold rises with the number of data sets, since among many some are extreme at random.
    """
    least = _MISFIT_WITH_KNOWN_SHAPE if isinstance(request.prior.shape, Fixed) else _MISFIT
    return bool(statistic > least * (1 + math.log(data_sets) / 4))


def is_beyond_data(sample: Sample, asked: Any, median: float) -> bool:
    """Return whether an answer concerns an age far outside those in one data set."""
    real, failed = sample.count > 0, sample.upper < np.inf
    oldest = np.where(failed, sample.upper, sample.lower)[real].max()
    earliest = sample.upper[real & failed].min(initial=oldest)
    match asked:
        case Reliability():
            age = float(asked.time)
        case FailuresWithin():
            age = oldest + float(asked.horizon)
        case NextFailure():
            age = oldest + median
        case _:
            age = median
    return bool(age > _FAR * oldest or age < earliest / _FAR)
