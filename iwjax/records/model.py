"""The exponentiated inverse Weibull, the records of a series, and the moments of records."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float, is_traced, namespace
from iwjax._core.checks import all_hold, as_number, as_positive, as_rank, enforce, positive
from iwjax._core.struct import brief, replace
from iwjax._numerics.special import log_gamma_moment
from iwjax._runtime import elementwise
from iwjax.data.sample import Sample, check_sample
from iwjax.families.family import Family, check_distribution
from iwjax.families.gumbel import InverseWeibullDistribution
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.families.log_location_scale import LogLocationScale
from iwjax.families.parameters import Parameters, Support
from iwjax.families.weibull import Weibull
from iwjax.models.model import Model
from iwjax.models.one_sample import model_of

NOT_IDENTIFIED = "the data cannot separate alpha from beta: they see only alpha * beta^-gamma"


class ExponentiatedInverseWeibull(InverseWeibull, init=False):
    """F(t) = exp(-alpha * (beta * t)^-gamma), as in Seo and Kim (2014).

    It is the inverse Weibull with shape `gamma` and rate `alpha * beta^-gamma`, so no data can
    separate alpha from beta.

    Args:
        alpha, beta, gamma: positive numbers, or arrays of them.
    """

    formula = "F(t) = exp(-alpha * (beta * t)^-gamma)"

    beta: Array

    def __init__(self, alpha: ArrayLike, beta: ArrayLike, gamma: ArrayLike) -> None:
        factor, time_factor = as_positive(alpha, "alpha"), as_positive(beta, "beta")
        shape = as_positive(gamma, "gamma")
        self._set(shape=shape[()], _level=factor[()], _given="alpha", beta=time_factor[()])
        _ = self.batch_shape

    @property
    def alpha(self) -> Array:
        return self._level

    @property
    def gamma(self) -> Array:
        return self.shape

    @property
    def log_rate(self) -> Array:
        log = namespace(self).log
        return log(self.alpha) - self.gamma * log(self.beta)

    def __repr__(self) -> str:
        shown = (f"{name}={brief(getattr(self, name))}" for name in ("alpha", "beta", "gamma"))
        return f"ExponentiatedInverseWeibull({', '.join(shown)})"


class ExponentiatedModel(Model):
    """The model with parameters alpha, beta and gamma, whose lifetimes are inverse Weibull.

    Both record posteriors are of this model. Its likelihood is constant wherever gamma and
    alpha * beta^-gamma are, so only a proper prior gives it a posterior.
    """

    @property
    def supports(self) -> Mapping[str, Support]:
        return dict.fromkeys(("alpha", "beta", "gamma"), Support.POSITIVE)

    def distribution(self, parameters: Parameters) -> InverseWeibullDistribution:
        log_alpha, log_beta, log_gamma = (parameters[name] for name in self.supports)
        # Alpha is z at the time 1 / beta.
        return InverseWeibullDistribution(log_gamma, jnp.exp(log_gamma), log_alpha, -log_beta)

    def log_likelihood(self, parameters: Parameters, sample: Sample) -> Array:
        identified = {name: self.points(parameters).parameter(name) for name in ("shape", "rate")}
        return model_of(InverseWeibull).log_likelihood(identified, sample)

    def guess(self, sample: Sample) -> Parameters:
        """Return the inverse Weibull's guesses, with beta = 1."""
        guess = model_of(InverseWeibull).guess(sample)
        log_rate = guess["rate"]
        return {"alpha": log_rate, "beta": jnp.zeros_like(log_rate), "gamma": guess["shape"]}


def extract_records(series: ArrayLike, kind: Literal["lower", "upper"] = "lower") -> Sample:
    """Return the records of a series, which runs along the last axis. A tie is not a new record.

    In a batch, series with fewer records are padded with rows of count 0.

    Args:
        series: positive values, in the order in which they came.
        kind: "lower" for each new minimum, "upper" for each new maximum.

    >>> import iwjax as iw
    >>> iw.extract_records([5.0, 7.0, 3.0, 3.0, 4.0, 1.0]).lower.tolist()
    [5.0, 3.0, 1.0]
    """
    if kind not in ("lower", "upper"):
        raise ValueError(f'kind must be "lower" or "upper", not {kind!r}')
    values = as_float(series, "series")
    if values.ndim == 0 or values.shape[-1] == 0:
        raise ValueError("series needs at least one value along its last axis")
    usable = positive(values, "each value of the series")
    enforce([usable], rows=True)

    xp, descends = namespace(values), kind == "lower"
    best = (xp.minimum if descends else xp.maximum).accumulate(values, axis=-1)
    open_end = np.full((*values.shape[:-1], 1), np.inf if descends else 0.0)
    previous = xp.concatenate([open_end, best[..., :-1]], axis=-1)
    # A bad value, which only a transform lets through, stays in the sample to be flagged.
    kept = (values < previous if descends else values > previous) | ~usable.holds
    rows = values.shape[-1] if is_traced(values) else kept.sum(-1).max(initial=1)
    order = xp.argsort(~kept, axis=-1, stable=True)[..., :rows]
    times, bound, count = (xp.take_along_axis(a, order, -1) for a in (values, previous, kept * 1.0))
    truncation: dict[str, Any] = {"limit" if descends else "entry": bound}
    return replace(Sample(times, count=count, **truncation), records=kind)


def record_moment(distribution: Family, n: ArrayLike, order: ArrayLike = 1.0) -> Array:
    """Return E[X^order] for record `n`, or inf where that diverges.

    The records are the lower ones of an inverse Weibull, or the upper ones of a Weibull. Then z
    at record n is Gamma(n, 1), and the moment is scale^order Γ(n + sign order / shape) / Γ(n).

    Args:
        distribution: that of the series.
        n: the record's rank, from 1.
        order: the power.
    """
    check_distribution(distribution)
    if not isinstance(distribution, Weibull | InverseWeibull):
        raise ValueError("record_moment takes a Weibull or an inverse Weibull.")
    return _record_moment(distribution._distribution(), as_rank(n, "n"), as_number(order, "order"))


@elementwise
def _record_moment(distribution: LogLocationScale, n: Array, order: Array) -> Array:
    power = order * distribution.inverse_shape
    logarithm, infinite = log_gamma_moment(n, power)
    moment = jnp.where(infinite, jnp.inf, jnp.exp(logarithm - power * distribution.log_z(0.0)))
    return jnp.where(n >= 1, moment, jnp.nan)


def check_lower_records(sample: Any) -> None:
    """Raise a ValueError unless the sample consists of lower records."""
    check_sample(sample)
    if sample.records != "lower":
        raise ValueError(
            "Expected lower records, from LowerRecords(n).observe(values) or "
            "extract_records(series). For other samples use mle or fit."
        )


class RecordSummary(NamedTuple):
    """The sufficient statistics of one set of lower records, for the inverse Weibull.

    With z taken at the last record, the log-likelihood is
    n log(shape z) - z - (shape + 1) log_ratios - n log_last.

    Attributes:
        n: the number of records.
        log_last: the logarithm of the last record, which is the smallest.
        log_ratios: the sum of log(record / last record).
        valid: whether the sample passes its checks.
    """

    n: Array
    log_last: Array
    log_ratios: Array
    valid: Array

    @classmethod
    def of(cls, sample: Sample) -> "RecordSummary":
        """Summarise one data set."""
        count = sample.count
        log_times = jnp.log(jnp.where(count > 0, sample.lower, 1.0))
        log_last = jnp.where(count > 0, log_times, np.inf).min(-1)
        log_ratios = (count * (log_times - log_last)).sum(-1)
        return cls(count.sum(-1), log_last, log_ratios, all_hold(sample.rules()))

    def log_shape_factor(self, shape: Array) -> Array:
        """Return the terms of the log-likelihood that do not involve z."""
        return self.n * (jnp.log(shape) - self.log_last) - (shape + 1) * self.log_ratios
