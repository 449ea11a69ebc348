"""Soland's method: the exact posterior of the exponentiated inverse Weibull from lower records."""

import math

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.status import Status, raise_if_single
from iwjax._core.struct import broadcast
from iwjax._runtime import batched, start_where
from iwjax.data.sample import Sample
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.inference.fitted import Fitted
from iwjax.records.model import RecordSummary, check_lower_records
from iwjax.records.soland.cells import Cells, of_lifetime
from iwjax.records.soland.posterior import SolandPosterior
from iwjax.records.soland.prior import SolandPrior

_TOLERANCE = np.float64(1e-7)
_FACTORS_AT_ONCE = 16


def soland(sample: Sample, prior: SolandPrior) -> SolandPosterior:
    """The posterior from lower records under Soland's prior, after Seo and Kim (2014).

    Every answer is differentiable in whatever the prior was built from.

    Args:
        sample: lower records. Its batch axes and the prior's broadcast together.
        prior: a `SolandPrior`.

    >>> import iwjax as iw
    >>> records = iw.extract_records(iw.datasets.flood_levels())
    >>> prior = iw.SolandPrior.from_midpoints([0.9, 1.1], [2.8, 3.0], records, ranks=(2, 5))
    >>> print(f"{iw.soland(records, prior).mean('beta'):.3f}")
    1.000
    """
    check_lower_records(sample)
    if not isinstance(prior, SolandPrior):
        raise ValueError(f"prior must be a SolandPrior, not {prior!r}")
    size = math.prod(prior._a.shape[-2:]) + sample.count.shape[-1]
    cells, log_integral = batched(_update, sample, prior, size=size, is_formula=True)

    xp, status = namespace(log_integral), prior.status
    invalid = (status == Status.OK) & ~xp.isfinite(log_integral)
    status = xp.where(invalid, int(Status.INVALID), status)[()]
    raise_if_single(status)
    source = batched(of_lifetime, cells, is_formula=True)
    fitted = Fitted(source, start_where(status == Status.OK), _TOLERANCE)
    error, inputs = xp.where(status == Status.OK, 0.0, np.inf)[()], (sample, prior, fitted)
    inputs = broadcast(inputs, np.shape(status))
    return SolandPosterior(InverseWeibull, status, error, *inputs, cells, log_integral)


def _update(sample: Sample, prior: SolandPrior) -> tuple[Cells, Array]:
    """Equations (3.5) to (3.7) of the paper, for z at the last record in place of alpha."""
    records, a = RecordSummary.of(sample), prior._a
    (gamma, log_prior), (beta, log_beta_chances) = prior.gamma.atoms(), prior.beta.atoms()
    if len(a) > 1:
        log_prior = log_prior + log_beta_chances[:, None]

    # z is Gamma(a, b) before the records and Gamma(a + n, b + 1) after them.
    log_b = prior._log_b + gamma * records.log_last
    log_larger = jnp.where(log_b > 0, log_b, 0.0)
    log_sum = jnp.log1p(jnp.exp(log_b - 2 * log_larger))
    log_new_b, log_growth = log_larger + log_sum, (log_larger - log_b) + log_sum
    log_weight = (
        log_prior
        + records.log_shape_factor(gamma)
        + _log_rising(a, records.n, sample.count.shape[-1])
        - a * log_growth
        - records.n * log_new_b
    )
    peak = without_derivatives(log_weight.max())
    log_integral = peak + jnp.log(jnp.exp(log_weight - peak).sum())
    tables = log_weight - log_integral, a + records.n, log_new_b
    cells = Cells(*tables, records.log_last, beta, jnp.exp(log_beta_chances), gamma)
    return cells, jnp.where(records.valid, log_integral, np.nan)


def _log_rising(a: Array, n: Array, most: int) -> Array:
    """log Γ(a + n) / Γ(a) for whole n <= most. Two log-gammas would cancel for a sharp prior."""
    inverse = 1 / (a + n)
    total = -n * jnp.log(inverse)
    for first in range(0, most, _FACTORS_AT_ONCE):
        steps = range(first, min(first + _FACTORS_AT_ONCE, most))
        total += jnp.log(math.prod(jnp.minimum((a + step) * inverse, 1.0) for step in steps))
    return total
