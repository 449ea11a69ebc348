"""Which posteriors the exact and the published samplers accept. The chains accept all."""

import numpy as np

from iwjax._core.arrays import Array, Mask, Real, is_traced, namespace
from iwjax.data.sample import Sample
from iwjax.families.family import Family
from iwjax.model.priors import Atoms, Gamma, LogNormal, Prior, Uniform


def check_scope(method: str, sample: Sample, family: type[Family], prior: Prior) -> None:
    """Refuse a kind of sample or prior that the method cannot serve, whatever its numbers."""
    need = None if method in ("nuts", "rwmh") else _unmet_need(method, sample, family, prior)
    if need is not None:
        raise ValueError(f'method="{method}" needs {need}. Use "nuts", "rwmh" or "quadrature".')


def _unmet_need(method: str, sample: Sample, family: type[Family], prior: Prior) -> str | None:
    if _is_truncated(sample) and sample.records != ("upper" if family.sign > 0 else "lower"):
        return (
            "a sample without truncation, or upper records of a Weibull, or lower records of an "
            "inverse Weibull, since others can make the posterior not log-concave"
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


def _is_truncated(sample: Sample) -> bool:
    columns = ((sample.entry, 0.0), (sample.limit, np.inf))
    return any(
        column is not None and (is_traced(column) or np.any((column != idle) & (sample.count > 0)))
        for column, idle in columns
    )


def is_concave_in_shape(sample: Sample, prior: Prior) -> Mask:
    """Whether the power of the shape, from its prior and the exact failures, is not negative."""
    if not isinstance(prior.shape, Gamma):
        return np.True_
    exact = namespace(sample).where(sample.lower == sample.upper, sample.count, 0.0)
    return prior.shape.a - 1 + exact.sum(-1) >= 0


def has_gaps(sample: Sample, sign: Real) -> Array | np.bool_:
    """Whether any row is censored in a way that keeps the rate from being gamma."""
    lower, upper = sample.bounds()
    return ((lower < upper) & (upper < np.inf if sign > 0 else lower > 0)).any(-1)
