"""The Gompertz family, whose hazard is lam exp(beta t)."""

import jax.numpy as jnp

from iwjax.families.defined import define

Gompertz = define(
    "Gompertz",
    ["beta", "lam"],
    logsf=lambda t, beta, lam: -lam * (jnp.expm1(beta * t) / beta),
    quantile=lambda p, beta, lam: jnp.log1p(-beta * jnp.log1p(-p) / lam) / beta,
)
