"""Mudholkar and Srivastava's (1993) family: F(t) = (1 - exp(-(t / scale)^shape))^power.

Its hazard can rise, fall, have a peak, or be a bathtub.
"""

import jax.numpy as jnp

from iwjax._numerics.special import precise_log_gumbel_cdf
from iwjax.families.defined import define

ExponentiatedWeibull = define(
    "ExponentiatedWeibull",
    ["shape", "scale", "power"],
    logcdf=lambda t, shape, scale, power: (
        power * precise_log_gumbel_cdf(shape * (jnp.log(t) - jnp.log(scale)))
    ),
    quantile=lambda p, shape, scale, power: (
        scale * (-jnp.log1p(-(p ** (1 / power)))) ** (1 / shape)
    ),
)
