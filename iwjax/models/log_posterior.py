"""The log-likelihood and log-posterior at given parameters, for users' own algorithms."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask, is_traced
from iwjax._core.checks import all_hold
from iwjax._core.settings import usual_promotion
from iwjax._core.struct import batch_shape, broadcast, replace
from iwjax._runtime import batched
from iwjax.data.sample import Sample, check_sample, for_kernels
from iwjax.families.family import Family, check_distribution
from iwjax.families.parameters import Parameters
from iwjax.models.model import Model, with_defaults
from iwjax.models.one_sample import LocationScaleModel, model_of
from iwjax.models.row_model import Instance
from iwjax.priors.prior import Prior, is_valid
from iwjax.priors.stated import PriorLike, prior_for

_ROWS_AT_ONCE = 1 << 20


def log_likelihood(sample: Sample, distribution: Family) -> Array:
    """Return the log-likelihood, without the scheme's combinatorial constant.

    Args:
        sample: one data set or a batch.
        distribution: the parameters, whose axes broadcast with the batch.
    """
    check_distribution(distribution)
    if isinstance(distribution, Instance):
        model, parameters = distribution._for_sample(sample)
        return _over_batch(_one_likelihood, _with_columns(sample, model), model, parameters)
    return _over_batch(
        _one_likelihood, sample, model_of(type(distribution)), distribution._parameters()
    )


def log_posterior(sample: Sample, distribution: Family, prior: PriorLike = None) -> Array:
    """Return the log posterior density of the parameters on the real line, up to a constant.

    For the Weibull, the inverse Weibull, the log-normal and the log-logistic it is the density of
    (log shape, log rate). For a defined family or a model it is that of all its parameters, with
    each positive one in logs and a fraction as its logit.

    The Jacobian of the logarithms is included, so a sampler can move freely in them:
    `log_posterior(sample, Weibull(jnp.exp(x[0]), log_rate=x[1]), prior)`.

    Args:
        sample: one data set or a batch.
        distribution: the parameters, whose axes broadcast with the batch.
        prior: by default that of `fit`.
    """
    check_distribution(distribution)
    if isinstance(distribution, Instance):
        model, parameters = distribution._for_sample(sample)
        model, whole = model.prepared(sample, prior)
        if set(model.supports) != set(parameters):
            raise ValueError(f"Put the prior on the parameters {', '.join(parameters)}.")
        return _over_batch(_one_posterior, _with_columns(sample, model), model, parameters, whole)
    stated = prior_for(type(distribution), prior)
    return _over_batch(
        _one_posterior, sample, model_of(type(distribution)), distribution._parameters(), stated
    )


def _with_columns(sample: Sample, model: Model) -> Sample:
    """Return the sample with the model's columns in place of its covariates."""
    return replace(sample, _columns=model.columns(sample), _labels=())


def _one_likelihood(sample: Sample, model: Model, parameters: Parameters) -> Array:
    """Return the log-likelihood of one data set, or NaN if its rows are invalid."""
    value = model.log_likelihood(parameters, for_kernels(sample, sample._columns))
    return jnp.where(all_hold(sample.rules()), value, jnp.nan)


def _one_posterior(sample: Sample, model: Model, parameters: Parameters, prior: Prior) -> Array:
    """Return one log posterior: -inf outside the prior's bounds, and NaN for invalid inputs."""
    prior = with_defaults(prior, model, model.facts(sample))
    value = _one_likelihood(sample, model, parameters)
    if prior.joint is not None:
        value += model.log_joint_prior(prior.joint, parameters)
    if isinstance(model, LocationScaleModel) and prior.rate is None:
        parameters = model.for_prior(prior).parameters_of(model.distribution(parameters))
        value -= parameters["shape"]  # the Jacobian from the log life to the log rate
    is_out: Mask = np.False_
    for name, form in prior._forms().items():
        y = parameters[name]
        value += form.log_kernel(y)
        is_out |= (y < form.bounds.ends.lower) | (y > form.bounds.ends.upper)
    valid = all_hold(sample.rules()) & is_valid(prior)
    return jnp.where(valid, jnp.where(is_out, -jnp.inf, value), jnp.nan)


def _over_batch(function: Callable[..., Array], sample: Sample, *rest: Any) -> Array:
    """Apply a function of one data set to each of a batch.

    Under a JAX transform this is ordinary JAX code, so that reverse mode can go through it.
    """
    check_sample(sample)
    if not is_traced(sample, rest):
        return batched(function, for_kernels(sample, sample._columns), *rest)
    with usual_promotion():
        return _mapped(function, sample, *rest)


@functools.partial(jax.jit, static_argnums=0)
def _mapped(function: Callable[..., Array], sample: Sample, *rest: Any) -> Array:
    """Map a function over a batch, in blocks of data sets small enough to bound the memory."""
    shape = batch_shape((sample, rest))
    if not shape:
        return function(sample, *rest)
    args = broadcast((sample, *rest), shape, flat=True)
    block = max(1, min(_ROWS_AT_ONCE // sample.lower.shape[-1], math.prod(shape)))
    return jax.lax.map(lambda one: function(*one), args, batch_size=block).reshape(shape)
