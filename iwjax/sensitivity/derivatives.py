"""Derivatives of a posterior's answers, and their Monte Carlo errors."""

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


def value_and_derivatives(
    function: Callable[[Array], Array], point: np.ndarray
) -> tuple[Array, Array]:
    """Return the value of a function of a vector, and its derivatives along a new last axis.

    Both are NumPy arrays of float64. Forward mode suits the few inputs that a prior has.
    """

    def twice(point: Array) -> tuple[Array, Array]:
        value = jnp.asarray(function(point), float)
        return value, value

    # Callers turn what is missing into a status or a message of their own.
    with own_settings(), warnings.catch_warnings(action="ignore", category=AnswerWarning):
        derivatives, value = jax.jacfwd(twice, has_aux=True)(np.asarray(point, float))
        return to_numpy((value, derivatives))


def jackknife_error(posterior: Posterior, statistic: Callable[[Posterior], Array]) -> Array:
    """Return a statistic's Monte Carlo error, by leaving out a block of the points at a time."""
    blocks = posterior._fitted.source.blocks
    # An infinite tolerance adds no points, so every copy keeps the same ones.
    whole = broadcast(posterior._within(np.inf), (blocks, *posterior.batch_shape))
    source = whole._fitted.source.without_block(
        np.arange(blocks).reshape(-1, *[1] * len(posterior.batch_shape))
    )
    return np.sqrt(
        (blocks - 1)
        * statistic(replace(whole, _fitted=replace(whole._fitted, source=source))).var(0)
    )
