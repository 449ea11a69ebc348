"""Derivatives of answers as the problem behind a posterior changes."""

import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, to_numpy
from iwjax._core.settings import own_settings
from iwjax._core.status import AnswerWarning
from iwjax._core.struct import broadcast, replace
from iwjax.posterior.posterior import Posterior

_BLOCKS = 20


def value_and_slopes(function: Callable[[Array], Array], point: np.ndarray) -> tuple[Array, Array]:
    """A function of a vector, and its derivatives on a new last axis, in float64 and NumPy."""

    def twice(point: Array) -> tuple[Array, Array]:
        value = jnp.asarray(function(point), float)
        return value, value

    # Callers turn what is missing into a status or a message of their own.
    with own_settings(), warnings.catch_warnings(action="ignore", category=AnswerWarning):
        slopes, value = jax.jacfwd(twice, has_aux=True)(np.asarray(point, float))
        return to_numpy((value, slopes))


def jackknife_error(posterior: Posterior, statistic: Callable[[Posterior], Array]) -> Array:
    """The Monte Carlo error of a statistic of draws, by leaving out a block of them at a time."""
    whole = broadcast(posterior, (_BLOCKS, *posterior.batch_shape))
    draws = whole._fitted.draws()
    count = draws.u.shape[-1]
    blocks = np.arange(_BLOCKS).reshape(-1, *[1] * (draws.u.ndim - 1))
    weight = (np.arange(count) * _BLOCKS // count != blocks) * np.ones(draws.u.shape)
    weight *= 1.0 if draws.weight is None else draws.weight
    draws = replace(draws, weight=weight / weight.sum(-1, keepdims=True))
    fitted = replace(whole._fitted, source=draws)
    return np.sqrt((_BLOCKS - 1) * statistic(replace(whole, _fitted=fitted)).var(0))
