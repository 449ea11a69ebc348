"""Stacy's (1962) family, in which (t / scale)^shape is a gamma variable with the shape k.

It is the Weibull at k = 1 and the gamma at shape = 1, and tends to the log-normal as k grows.
"""

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.incomplete_gamma import log_gamma, log_gammaincc
from iwjax.families.defined import define


def _logsf(t: Array, shape: Array, scale: Array, k: Array) -> Array:
    return log_gammaincc(k, shape * (jnp.log(t) - jnp.log(scale)))


def _logpdf(t: Array, shape: Array, scale: Array, k: Array) -> Array:
    log_z = shape * (jnp.log(t) - jnp.log(scale))
    return jnp.log(shape) - jnp.log(t) + k * log_z - jnp.exp(log_z) - log_gamma(k)


GeneralizedGamma = define("GeneralizedGamma", ["shape", "scale", "k"], logsf=_logsf, logpdf=_logpdf)
