"""Simulated replicates: true parameters, the sample, and the true value of all that is asked."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.model.families import Family, log_z_at_fraction
from iwjax.model.points import Points
from iwjax.model.priors import Atoms, Gamma, LogNormal, Marginal, Prior, Uniform
from iwjax.model.quantities import Quantity, as_quantity
from iwjax.model.sample import Sample
from iwjax.model.schemes import Scheme, simulated_times
from iwjax.numerics.arrays import Array, plain
from iwjax.numerics.checks import all_hold
from iwjax.numerics.gamma import log_gamma_draws
from iwjax.numerics.keys import Keys
from iwjax.numerics.struct import replace
from iwjax.posterior.known import known_parameters
from iwjax.posterior.targets import Target

# A replicate's key makes its sample. These are folded into it for everything else.
TRUTH_STREAM, OUTCOME_STREAM, SAMPLER_STREAM = 0x74727574, 0x6F757463, 0x73616D70


class Replicates(NamedTuple):
    """A sample is not `valid` if one of its times is beyond the range of float64."""

    family: type[Family]
    keys: Keys
    sample: Sample
    valid: np.ndarray
    shape: np.ndarray
    log_rate: np.ndarray

    @classmethod
    def of(
        cls, family: type[Family], scheme: Scheme, truth: Family | Prior, keys: Keys
    ) -> "Replicates":
        if isinstance(truth, Prior):
            shape, log_rate = _drawn(truth, np.float64(family.sign), keys.stream(TRUTH_STREAM))
        else:
            shape, log_rate = (np.full(keys.batch_shape, x) for x in (truth.shape, truth.log_rate))
        distribution = replace(family(1.0, log_rate=0.0), shape=shape, _level=log_rate)
        return cls(family, keys, *_samples(scheme, distribution, keys), shape, log_rate)

    def true_value(self, subject: Any) -> np.ndarray:
        """A quantity at the truth; for a target, the future that then came about."""
        if isinstance(subject, Target):
            known = known_parameters(self.sample, self.family, self.shape, self.log_rate)
            values = known.predict(subject).draw(self.keys.stream(OUTCOME_STREAM))[..., 0, 0]
        else:
            with np.errstate(divide="ignore"):
                log_shape, sign = np.log(self.shape), np.float64(self.family.sign)
            points = Points(log_shape, self.shape, self.log_rate, np.float64(0), sign)
            values = _value_at(as_quantity(subject, self.family), points)
        return np.where(self.valid, values, np.nan)


@plain
def _value_at(quantity: Quantity, points: Points) -> Array:
    return quantity.at(points)


@plain
def _samples(scheme: Scheme, distribution: Family, keys: Keys) -> tuple[Sample, Array]:
    sample = scheme._rows(simulated_times(scheme, distribution, keys.words))
    return sample, jax.vmap(lambda one: all_hold(one.rules()))(sample)


@plain
def _drawn(prior: Prior, sign: Array, keys: Keys) -> tuple[Array, Array]:
    """Shapes and log rates."""

    def draw(keys: Keys) -> tuple[Array, Array]:
        shape_key, level_key = jax.random.split(keys.key)
        shape = jnp.exp(_log_draw(prior.shape, shape_key))
        log_level = _log_draw(prior.level, level_key)
        if prior.rate is not None:
            return shape, log_level
        log_z = 0.0 if prior.fraction is None else log_z_at_fraction(sign, prior.fraction)
        return shape, log_z - sign * shape * log_level

    return jax.vmap(draw)(keys)


def _log_draw(part: Marginal | None, key: jax.Array) -> Array:
    match part:
        case Gamma():
            return log_gamma_draws(key, part.a, ()) - jnp.log(part.b)
        case LogNormal():
            return part.mu + part.sigma * jax.random.normal(key)
        case Uniform():
            return jnp.log(part.upper - (part.upper - part.lower) * jax.random.uniform(key))
    assert isinstance(part, Atoms)
    values, log_chances = part.atoms()
    return jnp.log(values[jax.random.categorical(key, log_chances)])
