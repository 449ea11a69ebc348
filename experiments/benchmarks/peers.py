"""The peers of the benchmark workload, each set up to be as fast as we could make it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.hmc import hmc
from numpyro.infer.util import potential_energy
from scipy import stats

WARM_UP, DRAWS = 500, 1000


def _model(log_times: jax.Array, survivors: int) -> None:
    shape = numpyro.sample("shape", dist.Gamma(2.0, 1.0))
    rate = numpyro.sample("rate", dist.Gamma(1.0, 1.0))
    z = rate * jnp.exp(-shape * log_times)
    failures = len(log_times) * jnp.log(shape * rate) - (shape + 1) * log_times.sum() - z.sum()
    numpyro.factor("likelihood", failures + survivors * jnp.log(-jnp.expm1(-z[-1])))


def numpyro_nuts(survivors: int, vectorised: bool) -> Callable[..., dict[str, jax.Array]]:
    """A compiled map from keys and ordered failure times to the draws for each data set."""

    def one_data_set(key: jax.Array, times: jax.Array) -> dict[str, jax.Array]:
        arguments = (jnp.log(times), survivors)
        start, step = hmc(lambda free: potential_energy(_model, arguments, {}, free), algo="NUTS")
        state = start({"shape": jnp.zeros(()), "rate": jnp.zeros(())}, WARM_UP, rng_key=key)
        _, free = jax.lax.scan(lambda s, _: (new := step(s), new.z), state, length=WARM_UP + DRAWS)
        return {name: jnp.exp(values[WARM_UP:]) for name, values in free.items()}

    if vectorised:
        return jax.jit(jax.vmap(one_data_set))
    return jax.jit(lambda *batch: jax.lax.map(lambda one: one_data_set(*one), batch))


def scipy_mle(times: np.ndarray, survivors: int) -> tuple[float, float]:
    """Shape and rate for one data set."""
    data = stats.CensoredData(uncensored=times, right=np.full(survivors, times[-1]))
    shape, _, scale = stats.invweibull.fit(data, floc=0)
    return shape, scale**shape
