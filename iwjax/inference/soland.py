"""Soland's method: the exact posterior of the exponentiated inverse Weibull from lower records."""

import math

import numpy as np

from iwjax.batching.climb import start_where
from iwjax.batching.direct import directly
from iwjax.model.density import Problem
from iwjax.model.families import InverseWeibull
from iwjax.model.priors import Discrete, Prior
from iwjax.model.records import RecordSummary, check_lower_records
from iwjax.model.sample import Sample
from iwjax.model.soland_prior import SolandPrior
from iwjax.model.status import Status, raise_if_single
from iwjax.numerics.arrays import Array, namespace, without_derivatives
from iwjax.numerics.struct import broadcast, replace
from iwjax.posterior.cells import Cells
from iwjax.posterior.engine import Engine
from iwjax.posterior.soland import SolandPosterior
from iwjax.posterior.weighted import Fitted

_TOLERANCE = np.float64(1e-7)
_FACTORS_AT_ONCE = 16


def soland(sample: Sample, prior: SolandPrior) -> SolandPosterior:
    """The posterior from lower records under Soland's prior, after Seo and Kim (2014).

    The batch axes of the sample and the prior broadcast together. Every answer is differentiable
    in whatever the prior was built from.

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
    *table, log_last, log_integral = directly(_update, sample, prior, size)

    xp, status = namespace(log_integral), prior.status
    invalid = (status == Status.OK) & ~xp.isfinite(log_integral)
    status = xp.where(invalid, int(Status.INVALID), status)[()]
    raise_if_single(status)
    cells = Cells(*table, log_last, prior.beta, prior.gamma.values)  # type: ignore[call-arg]
    # The engine reads from this problem only the sample, and that the shape is discrete.
    problem = Problem.of(sample, InverseWeibull, replace(Prior(), shape=prior.gamma))
    engine = Engine(Fitted(problem, cells), start_where(status == Status.OK), _TOLERANCE)
    engine, prior = broadcast((engine, prior), np.shape(status))
    error = xp.where(status == Status.OK, 0.0, np.inf)[()]
    return SolandPosterior(InverseWeibull, status, error, engine, log_integral, _prior=prior)


def _update(sample: Sample, prior: SolandPrior) -> tuple[Array, ...]:
    """Equations (3.5) to (3.7) of the paper, for z at the last record in place of alpha."""
    xp, summary = namespace(sample, prior), RecordSummary.of(sample)
    records = RecordSummary(*(field[..., None, None] for field in summary))
    a, gamma = prior._a, prior.gamma.values[..., None, :]

    def log_chances(part: Discrete) -> Array:
        return xp.log(part.weights / part.weights.sum(-1, keepdims=True))

    log_prior = log_chances(prior.gamma)[..., None, :]
    if a.shape[-2] > 1:
        log_prior = log_prior + log_chances(prior.beta)[..., None]

    # z is Gamma(a, b) before the records and Gamma(a + n, b + 1) after them.
    log_b = prior._log_b + gamma * records.log_last
    log_larger = xp.where(log_b > 0, log_b, 0.0)
    log_sum = xp.log1p(xp.exp(log_b - 2 * log_larger))
    log_new_b, log_growth = log_larger + log_sum, (log_larger - log_b) + log_sum
    log_weight = (
        log_prior
        + records.log_shape_factor(gamma)
        + _log_rising(a, records.n, sample.count.shape[-1])
        - a * log_growth
        - records.n * log_new_b
    )
    peak = without_derivatives(log_weight.max((-2, -1), keepdims=True))
    log_integral = peak + xp.log(xp.exp(log_weight - peak).sum((-2, -1), keepdims=True))
    tables = log_weight - log_integral, a + records.n, log_new_b
    cells = (t.reshape(*t.shape[:-2], t.shape[-2] * t.shape[-1]) for t in tables)
    return *cells, summary.log_last, xp.where(summary.valid, log_integral[..., 0, 0], np.nan)[()]


def _log_rising(a: Array, n: Array, most: int) -> Array:
    """log Γ(a + n) / Γ(a) for whole n <= most. Two log-gammas would cancel for a sharp prior."""
    xp, inverse = namespace(a, n), 1 / (a + n)
    total = -n * xp.log(inverse)
    for first in range(0, most, _FACTORS_AT_ONCE):
        steps = range(first, min(first + _FACTORS_AT_ONCE, most))
        total += xp.log(math.prod(xp.minimum((a + step) * inverse, 1.0) for step in steps))
    return total
