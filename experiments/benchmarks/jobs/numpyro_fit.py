"""The peer: one chain of NUTS on the first sitting's data, in units of a thousand hours."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions, infer

numpyro.enable_x64()
FAILURES, SURVIVORS = np.array([0.42, 0.76, 1.31, 1.55, 2.08, 2.64, 2.9, 3.71]), 17


def weibull() -> None:
    shape = numpyro.sample("shape", distributions.Gamma(4.0, 2.0))
    rate = numpyro.sample("rate", distributions.Gamma(1.0, 5.0))
    hazards = rate * FAILURES**shape
    densities = jnp.log(shape * hazards / FAILURES) - hazards
    numpyro.factor("times", densities.sum() - SURVIVORS * hazards[-1])


if __name__ == "__main__":
    run = infer.MCMC(infer.NUTS(weibull), num_warmup=500, num_samples=4000, progress_bar=False)
    run.run(jax.random.key(1))
    print(np.mean(run.get_samples()["shape"]))
