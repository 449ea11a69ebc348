"""Which posteriors "ars", "rejection" and "importance" accept. The Markov chains accept all."""

import numpy as np

from iwjax._core.arrays import Mask
from iwjax.data.sample import Sample, exact_failures
from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.models.one_sample import keeps_log_concavity
from iwjax.priors.marginals import Atoms, Gamma, LogNormal, Uniform
from iwjax.priors.prior import Prior


def check_scope(method: str, sample: Sample, family: type[Family], prior: Prior) -> None:
    """Refuse a kind of sample or prior that the method cannot serve, whatever its numbers."""
    need = None if method in ("nuts", "rwmh") else _unmet_need(method, sample, family, prior)
    if need is not None:
        raise ValueError(f'method="{method}" needs {need}. Use "nuts", "rwmh" or the default.')


def _unmet_need(method: str, sample: Sample, family: type[Family], prior: Prior) -> str | None:
    """Return, in words, the first requirement of the method that is not met, or None."""
    if not issubclass(family, LocationScale):
        return "a log-concave posterior, which a defined family does not promise"
    if not keeps_log_concavity(sample, family._law):
        return (
            "a sample without truncation, or records other than a Weibull's lower ones and an "
            "inverse Weibull's upper ones, since others can make the posterior not log-concave"
        )
    if prior.joint is not None:
        return "independent priors, not a joint one"
    if not isinstance(prior.shape, Gamma | Uniform | Atoms | None):
        return "a Gamma, Uniform, Fixed or Discrete prior on the shape, which keeps it log-concave"
    if method != "ars":
        return None if isinstance(prior.rate, Gamma) else "a Gamma prior on the rate"
    on_rate = prior.rate is not None or isinstance(prior.shape, Atoms)
    if not (on_rate and isinstance(prior.level, Gamma | LogNormal)):
        return (
            "a Gamma or LogNormal prior on the rate, which keeps the posterior log-concave "
            "(with a Fixed or Discrete shape, it may be on the scale or a B-life)"
        )
    return None


def is_concave_in_shape(sample: Sample, prior: Prior) -> Mask:
    """Return for each data set whether its factor shape^power is log-concave.

    It is if the power, from a gamma prior and the exact failures, is not negative.
    """
    if not isinstance(prior.shape, Gamma):
        return np.True_
    return prior.shape.a - 1 + exact_failures(sample) >= 0
