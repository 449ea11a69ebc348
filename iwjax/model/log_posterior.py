"""The log-likelihood and log-posterior at given parameters, for users' own algorithms."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.model.density import Problem
from iwjax.model.existence import Evidence
from iwjax.model.families import Family, check_distribution
from iwjax.model.likelihood import Likelihood
from iwjax.model.priors import Prior, default_shape_prior
from iwjax.model.sample import Sample, check_sample
from iwjax.numerics.arrays import Array, plain
from iwjax.numerics.checks import all_hold
from iwjax.numerics.struct import batch_shape, broadcast, replace

_ROWS_AT_ONCE = 1 << 20


def log_likelihood(sample: Sample, distribution: Family) -> Array:
    """The log-likelihood, without the scheme's combinatorial constant."""
    check_sample(sample)
    check_distribution(distribution)
    return _batched_likelihood(sample, distribution)


def log_posterior(sample: Sample, distribution: Family, prior: Prior | None = None) -> Array:
    """The log posterior density of (log shape, log rate), up to a constant.

    The Jacobian of both logarithms is included, so a sampler can move freely in them:
    `log_posterior(sample, Weibull(jnp.exp(x[0]), log_rate=x[1]), prior)`.
    """
    check_sample(sample)
    check_distribution(distribution)
    return _batched_posterior(sample, distribution, as_prior(prior))


def as_prior(prior: Prior | None) -> Prior:
    if prior is None or isinstance(prior, Prior):
        return prior or Prior()
    raise ValueError(f"prior must be a Prior, as in Prior(shape=..., rate=...), not {prior!r}")


def with_default_shape(prior: Prior, bounded_failures: Array) -> Prior:
    return prior if prior.shape else replace(prior, shape=default_shape_prior(bounded_failures))


def _one_likelihood(sample: Sample, distribution: Family) -> Array:
    likelihood = Likelihood.of(sample, np.float64(distribution.sign), reversible=True)
    value = likelihood.at(jnp.log(distribution.shape), distribution._log_z(likelihood.centre))
    return jnp.where(all_hold(sample.rules()), value, jnp.nan)


def _one_posterior(sample: Sample, distribution: Family, prior: Prior) -> Array:
    evidence = Evidence.of(sample, distribution.sign)
    prior = with_default_shape(prior, evidence.bounded_failures)
    density = Problem.of(sample, type(distribution), prior).density(reversible=True)
    log_shape = jnp.log(distribution.shape)
    slices = density.slices_at(log_shape, density.shape_prior.log_kernel(log_shape))
    axis = slices.axis
    inner = (distribution._log_z(density.likelihood.centre) - axis.offset) / axis.slope
    value = slices._replace(axis=axis._replace(window=None)).log_density(inner) - jnp.log(
        axis.slope
    )
    for window, x in ((density.shape_prior.log_support(), log_shape), (axis.window, inner)):
        if window is not None:
            value = jnp.where((x < window.lower) | (x > window.upper), -jnp.inf, value)
    return jnp.where(evidence.valid & all_hold(prior.rules()), value, jnp.nan)


def _over_batch(function: Callable[..., Array]) -> Callable[..., Array]:
    def batched(sample: Sample, *rest: object) -> Array:
        shape = batch_shape((sample, rest))
        if not shape:
            return function(sample, *rest)
        args = broadcast((sample, *rest), shape, flat=True)
        block = max(1, min(_ROWS_AT_ONCE // sample.lower.shape[-1], math.prod(shape)))
        return jax.lax.map(lambda one: function(*one), args, batch_size=block).reshape(shape)

    return plain(batched)


_batched_likelihood = _over_batch(_one_likelihood)
_batched_posterior = _over_batch(_one_posterior)
