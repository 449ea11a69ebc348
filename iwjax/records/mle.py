"""The closed-form MLE from lower records, and how well it explains them."""

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes, namespace
from iwjax._core.checks import as_positive
from iwjax._core.derivatives import withhold
from iwjax._core.status import Status, raise_if_single, warn
from iwjax._core.struct import Struct, brief, broadcast
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.records.model import (
    NOT_IDENTIFIED,
    ExponentiatedInverseWeibull,
    RecordSummary,
    check_lower_records,
    record_moment,
)


class RecordFit(Struct):
    """The result of `record_mle`. Where `status` is not 0, every number is NaN.

    `beta` is the value that was given, not an estimate: the data cannot separate it from alpha.

    Attributes:
        alpha, gamma: the estimates.
        log_rate: log(alpha * beta^-gamma), which is the same for every beta.
        loglik: the maximum of the log-likelihood.
        sample: the records that were fitted.
    """

    alpha: Array
    beta: Array
    gamma: Array
    log_rate: Array
    loglik: Array
    status: Array
    sample: Sample

    @property
    def batch_shape(self) -> Axes:
        return np.shape(self.status)

    @property
    def distribution(self) -> InverseWeibull:
        """The fitted distribution, which is the same for every beta."""
        return InverseWeibull._unchecked(self.gamma, self.log_rate)

    def reliability(self, time: ArrayLike) -> Array:
        """Return the MLE of the probability that a unit survives past `time`."""
        return withhold(self.distribution.sf(time), self.status != Status.OK)

    @property
    def expected_records(self) -> Array:
        """The fitted mean of each record: inf for record i if i gamma <= 1, NaN for padding."""
        fitted = InverseWeibull._unchecked(self.gamma[..., None], self.log_rate[..., None])
        means = record_moment(fitted, np.arange(self.sample.count.shape[-1]) + 1)
        return withhold(means, self.sample.count == 0)

    @property
    def correlation(self) -> Array:
        """Pearson's correlation of the records with their means; NaN if a mean is infinite."""
        expected, real = self.expected_records, self.sample.count > 0
        xp = namespace(expected)
        infinite = (expected == np.inf).any(-1)
        warn(infinite, "With gamma <= 1 the first record has no mean, so the correlation is NaN.")

        def standardised(values: Array) -> Array:
            """Return the values centred and of length 1, with 0 for padding."""
            values = xp.where(real & (values < np.inf), values, 0.0)
            values = values / values.max(-1, keepdims=True)
            offsets = real * (values - values.sum(-1, keepdims=True) / real.sum(-1, keepdims=True))
            return offsets / xp.sqrt((offsets**2).sum(-1, keepdims=True))

        with np.errstate(invalid="ignore"):
            correlation = (standardised(expected) * standardised(self.sample.lower)).sum(-1)
        return withhold(correlation, infinite | (self.status != Status.OK))

    def __repr__(self) -> str:
        shown = ", ".join(f"{n}={brief(getattr(self, n))}" for n in ("alpha", "gamma", "loglik"))
        return (
            f"RecordFit({shown}, with beta fixed at {brief(self.beta)})\n"
            f"{ExponentiatedInverseWeibull.formula}; {NOT_IDENTIFIED}."
        )


def record_mle(sample: Sample, *, beta: ArrayLike = 1.0) -> RecordFit:
    """Return the exponentiated inverse Weibull's MLE from lower records, with `beta` held fixed.

    gamma = n / Σ log(x_i / x_n) and alpha = n (beta x_n)^gamma (Seo and Kim, 2014). Every beta
    fits equally well. One record has no MLE: `NoAnswerError`, or in a batch a status.

    Args:
        sample: lower records, for one data set or a batch.
        beta: the value at which it is held.

    >>> import iwjax as iw
    >>> best = iw.record_mle(iw.extract_records(iw.datasets.flood_levels()))
    >>> print(f"{best.alpha:.5f} {best.gamma:.5f} {best.reliability(0.5):.5f}")
    0.12162 2.93565 0.60565
    """
    check_lower_records(sample)
    results, status = batched(_maximum, sample, as_positive(beta, "beta"), is_formula=True)
    raise_if_single(status)
    results = {name: withhold(value, status != Status.OK) for name, value in results.items()}
    return RecordFit(status=status, sample=broadcast(sample, np.shape(status)), **results)


def _maximum(sample: Sample, beta: Array) -> tuple[dict[str, Array], Array]:
    """Return the numbers of a `RecordFit` for one data set, and its status."""
    records = RecordSummary.of(sample)
    gamma, log_z = records.n / records.log_ratios, jnp.log(records.n)
    log_rate = log_z + gamma * records.log_last
    results = {
        "alpha": jnp.exp(log_rate + gamma * jnp.log(beta)),
        "beta": beta,
        "gamma": gamma,
        "log_rate": log_rate,
        "loglik": records.log_shape_factor(gamma) + records.n * (log_z - 1),
    }
    status = jnp.where(records.log_ratios > 0, int(Status.OK), int(Status.ONE_TIME))
    status = jnp.where(records.valid & (beta > 0), status, int(Status.INVALID))
    return results, status
