"""The log-likelihood and log-posterior at given parameters, for users' own algorithms."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from iwjax._batching.run import batched
from iwjax._core.arrays import Array, is_traced
from iwjax._core.settings import usual_promotion
from iwjax._core.struct import batch_shape, broadcast
from iwjax._numerics.window import Support
from iwjax.data.sample import Sample, check_sample, for_kernels
from iwjax.families.family import Family, check_distribution
from iwjax.model.density import Problem
from iwjax.model.existence import Evidence
from iwjax.model.priors import Gamma, Prior, as_prior, is_valid, with_default_shape

_ROWS_AT_ONCE = 1 << 20


def log_likelihood(sample: Sample, distribution: Family) -> Array:
    """The log-likelihood, without the scheme's combinatorial constant.

    Args:
        sample: one data set or a batch.
        distribution: the parameters, whose axes broadcast with the batch.
    """
    return _over_batch(_one_likelihood, sample, distribution)


def log_posterior(sample: Sample, distribution: Family, prior: Prior | None = None) -> Array:
    """The log posterior density of (log shape, log rate), up to a constant.

    The Jacobian of both logarithms is included, so a sampler can move freely in them:
    `log_posterior(sample, Weibull(jnp.exp(x[0]), log_rate=x[1]), prior)`.

    Args:
        sample: one data set or a batch.
        distribution: the parameters, whose axes broadcast with the batch.
        prior: by default that of `fit`.
    """
    return _over_batch(_one_posterior, sample, distribution, as_prior(prior))


def _one_likelihood(sample: Sample, distribution: Family) -> Array:
    law = distribution._law
    density = Problem.of(sample, law, Prior(Gamma(0, 0))).density(reversible=True)
    u = distribution._log_z(density.likelihood.centre)
    value = density.log_likelihood(jnp.log(distribution.shape), u)
    return jnp.where(Evidence.of(sample, law).valid, value, jnp.nan)


def _one_posterior(sample: Sample, distribution: Family, prior: Prior) -> Array:
    evidence = Evidence.of(sample, distribution._law)
    prior = with_default_shape(prior, evidence.bounded_failures)
    density = Problem.of(sample, distribution._law, prior).density(reversible=True)
    log_shape, u = jnp.log(distribution.shape), distribution._log_z(density.likelihood.centre)
    slices = density.slices_at(log_shape, density.prior.shape.log_kernel(log_shape))
    axis = slices.axis._replace(support=Support())
    inner = axis.inner(u)
    value = slices._replace(axis=axis).log_density(inner) - jnp.log(axis.slope)
    for support, x in ((density.prior.shape.support, log_shape), (slices.axis.support, inner)):
        value = jnp.where((x < support.window.lower) | (x > support.window.upper), -jnp.inf, value)
    return jnp.where(evidence.valid & is_valid(prior), value, jnp.nan)


def _over_batch(function: Callable[..., Array], sample: Sample, *rest: Any) -> Array:
    """Under a transform it is ordinary JAX code, which reverse mode can go through."""
    check_sample(sample)
    check_distribution(rest[0])
    if not is_traced(sample, rest):
        return batched(function, for_kernels(sample), *rest)
    with usual_promotion():
        return _mapped(function, sample, *rest)


@functools.partial(jax.jit, static_argnums=0)
def _mapped(function: Callable[..., Array], sample: Sample, *rest: Any) -> Array:
    shape = batch_shape((sample, rest))
    if not shape:
        return function(sample, *rest)
    args = broadcast((sample, *rest), shape, flat=True)
    block = max(1, min(_ROWS_AT_ONCE // sample.lower.shape[-1], math.prod(shape)))
    return jax.lax.map(lambda one: function(*one), args, batch_size=block).reshape(shape)
