"""The paper's table of docs/studies.md."""

import jax.numpy as jnp

import iwjax as iw

chen = iw.families.define(
    "chen", ["beta", "lam"], logsf=lambda t, beta, lam: -lam * jnp.expm1(t**beta)
)
plans = [[15] + [0] * 14, [1] * 15, [0] * 14 + [15]]
result = iw.study(
    family=chen,
    truths=[chen(beta=0.8, lam=0.5)],
    schemes=[iw.AdaptiveProgressive(removals, threshold=0.7) for removals in plans],
    priors={"vague": None, "informative": {"beta": iw.Gamma(8, 10), "lam": iw.Gamma(5, 10)}},
    methods=["quadrature", "lindley", "mps"],
    replicates=1000,
    seed=1,
)
latex = result.to_latex()
print(latex)
