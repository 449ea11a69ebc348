"""Soland's posterior for one data set: the probability of each cell, and its gamma distribution.

The formulas are equations (3.5) to (3.7) of Seo and Kim (2014), with alpha replaced by
z = alpha (beta x)^-gamma at the last record x.
"""

import math

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, matrix, vector
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.records.model import RecordSummary
from iwjax.records.soland.prior import SolandPrior

_FACTORS_AT_ONCE = 16  # few enough that their product cannot underflow


class Cells(Struct):
    """A mixture in which z at the last record is Gamma(a, exp(log_b)) in each cell.

    The tables have a column for each gamma and a row for each beta. If the prior makes beta
    independent of the lifetime's distribution, they have one row, which all betas share.

    Attributes:
        log_weight: the log posterior probability of each entry of the tables.
        log_last: the logarithm of the last record.
        beta, gamma: the values that the prior allows.
        beta_prior: the prior probability of each beta.
        log_marginal: the log marginal likelihood, or NaN if the sample is not valid.
    """

    log_weight: Array = matrix()
    a: Array = matrix()
    log_b: Array = matrix()
    log_last: Array
    beta: Array = vector()
    beta_prior: Array = vector()
    gamma: Array = vector()
    log_marginal: Array

    @property
    def is_shared(self) -> bool:
        """Whether one row of the tables serves several values of beta."""
        return self.a.shape[-2] < self.beta.shape[-1]

    def probabilities(self) -> Array:
        """Return the posterior probability of each cell, with a row for each beta."""
        weight = jnp.exp(self.log_weight)
        return weight * self.beta_prior[:, None] if self.is_shared else weight

    def log_probabilities(self) -> Array:
        """Return the logarithms of `probabilities`, which do not underflow."""
        return self.log_weight + (jnp.log(self.beta_prior)[:, None] if self.is_shared else 0.0)

    def alpha_per_rate(self) -> Array:
        """Return beta^gamma in each cell, which is alpha over the inverse Weibull's rate."""
        return self.beta[:, None] ** self.gamma

    def z_scale(self, log_time: Real) -> Array:
        """Return the scale of the gamma distribution that z at this time has in each cell."""
        return jnp.exp(self.gamma * (self.log_last - log_time) - self.log_b)


def posterior_cells(sample: Sample, prior: SolandPrior) -> Cells:
    """Return the posterior for each data set and prior of a batch."""
    size = math.prod(prior._a.shape[-2:]) + sample.count.shape[-1]
    return batched(_update, sample, prior, size=size, is_formula=True)


def _update(sample: Sample, prior: SolandPrior) -> Cells:
    records, a = RecordSummary.of(sample), prior._a
    (gamma, log_prior), (beta, log_beta_prior) = prior.gamma.atoms(), prior.beta.atoms()
    if len(a) > 1:
        log_prior = log_prior + log_beta_prior[:, None]

    # z is Gamma(a, b) before the records and Gamma(a + n, b + 1) after them. Both log(b + 1) and
    # log((b + 1) / b) are needed to full precision, for a b that may be huge or tiny.
    log_b = prior._log_b + gamma * records.log_last
    log_larger = jnp.where(log_b > 0, log_b, 0.0)
    log_sum = jnp.log1p(jnp.exp(log_b - 2 * log_larger))
    log_new_b, log_growth = log_larger + log_sum, (log_larger - log_b) + log_sum
    log_weight = (
        log_prior
        + records.log_shape_factor(gamma)
        + _log_rising_factorial(a, records.n, sample.count.shape[-1])
        - a * log_growth
        - records.n * log_new_b
    )
    peak = without_derivatives(log_weight.max())
    log_marginal = peak + jnp.log(jnp.exp(log_weight - peak).sum())
    return Cells(
        log_weight=log_weight - log_marginal,
        a=a + records.n,
        log_b=log_new_b,
        log_last=records.log_last,
        beta=beta,
        beta_prior=jnp.exp(log_beta_prior),
        gamma=gamma,
        log_marginal=jnp.where(records.valid, log_marginal, np.nan),
    )


def _log_rising_factorial(a: Array, n: Array, most: int) -> Array:
    """Return log Γ(a + n) / Γ(a), for a whole number n <= `most`.

    It multiplies the n factors, since two log-gammas would cancel for a sharp prior. Each factor
    is divided by a + n, so capping it at 1 drops those beyond the n-th.
    """
    inverse = 1 / (a + n)
    total = -n * jnp.log(inverse)
    for first in range(0, most, _FACTORS_AT_ONCE):
        steps = range(first, min(first + _FACTORS_AT_ONCE, most))
        total += jnp.log(math.prod(jnp.minimum((a + step) * inverse, 1.0) for step in steps))
    return total
