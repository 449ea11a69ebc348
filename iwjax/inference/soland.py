"""Soland's method: the exact posterior of the exponentiated inverse Weibull from lower records."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.batching.climb import climb, start_where
from iwjax.batching.rungs import Rung, unchanged
from iwjax.model.density import Problem
from iwjax.model.families import InverseWeibull
from iwjax.model.priors import Prior
from iwjax.model.records import RecordSummary, check_lower_records
from iwjax.model.sample import Sample
from iwjax.model.soland_prior import SolandPrior
from iwjax.model.status import Status, raise_if_single
from iwjax.numerics.arrays import Array, namespace
from iwjax.numerics.compiler import stored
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
    size = prior._a.shape[-2] * prior._a.shape[-1] * sample.count.shape[-1]
    rung = Rung(unchanged, _update, elements=size)
    *table, log_last, log_integral = climb((rung,), (sample, prior)).value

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


def _update(data: tuple[Sample, SolandPrior], _: None) -> tuple[tuple[Any, ...], Array]:
    """Equations (3.5) to (3.7) of the paper, for z at the last record in place of alpha."""
    sample, prior = data
    records, a = stored(RecordSummary.of(sample)), prior._a
    gamma, log_weight = prior.gamma.atoms()
    if len(a) > 1:
        log_weight = log_weight + prior.beta.atoms()[1][:, None]

    # z is Gamma(a, b) before the records and Gamma(a + n, b + 1) after them.
    log_b = prior._log_b + gamma * records.log_last
    log_new_b, log_growth = stored((jax.nn.softplus(log_b), jax.nn.softplus(-log_b)))
    log_weight = stored(
        log_weight
        + records.log_shape_factor(gamma)
        + _log_rising(a, records.n, len(sample.count))
        - a * log_growth
        - records.n * log_new_b
    ).ravel()
    log_integral = jax.nn.logsumexp(log_weight)
    table = (log_weight - log_integral, (a + records.n).ravel(), log_new_b.ravel())
    log_integral = jnp.where(records.valid, log_integral, jnp.nan)
    return (*table, records.log_last, log_integral), jnp.zeros(())


def _log_rising(a: Array, n: Array, most: int) -> Array:
    """log Γ(a + n) / Γ(a) for whole n <= most. Two log-gammas would cancel for a sharp prior."""
    inverse = 1 / (a + n)
    width = min(most, _FACTORS_AT_ONCE)

    def log_product(first: Array) -> Array:
        product = jnp.ones_like(a)
        for step in range(width):
            product *= jnp.where(first + step < n, (a + (first + step)) * inverse, 1.0)
        return jnp.log(product)

    return jax.vmap(log_product)(np.arange(0.0, most, width)).sum(0) - n * jnp.log(inverse)
