"""Simulated replicates: true parameters, the sample, and the true value of all that is asked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._batching.run import batched
from iwjax._core.arrays import Array
from iwjax._core.keys import Keys, key_data
from iwjax._numerics.gamma import log_gamma_draws
from iwjax.data.sample import Sample
from iwjax.data.schemes.scheme import Scheme
from iwjax.families.family import Family
from iwjax.families.law import Law, Points
from iwjax.model.density import log_z_at
from iwjax.model.priors import Atoms, Gamma, LogNormal, Marginal, Prior, Uniform
from iwjax.model.quantities import as_quantity
from iwjax.model.stated_priors import prior_for
from iwjax.model.variables import Quantity
from iwjax.posterior.known import known_parameters
from iwjax.posterior.prediction.targets import Target

_MOST_TIMES = 1_000_000
# A replicate's key makes its sample. These are folded into it for everything else.
TRUTH_STREAM, OUTCOME_STREAM, SAMPLER_STREAM = 0x74727574, 0x6F757463, 0x73616D70


def check_size(scheme: Scheme) -> None:
    if scheme._times_drawn() > _MOST_TIMES:
        raise ValueError(f"a study simulates at most {_MOST_TIMES:,} failures a replicate")


def as_truth(family: type[Family], truth: Any) -> Family | Prior:
    if isinstance(truth, family):
        return truth
    if isinstance(truth, Prior | Mapping):
        prior = prior_for(family, truth)
        if np.all(prior.is_proper()) and not prior.has_user_function():
            return prior
    raise ValueError(
        f"A truth must be a {family.__name__}, or a proper Prior without functions to draw from, "
        f"not {truth!r:.200}"
    )


class Replicates(NamedTuple):
    """A sample is not `valid` if one of its times is beyond the range of float64."""

    family: type[Family]
    keys: Keys
    sample: Sample
    valid: Array
    shape: Array
    log_rate: Array

    @classmethod
    def of(
        cls, family: type[Family], scheme: Scheme, truth: Family | Prior, keys: Keys
    ) -> "Replicates":
        if isinstance(truth, Prior):
            shape, log_rate = batched(_drawn, truth, family._law, keys.fold_in(TRUTH_STREAM))
        else:
            shape, log_rate = (np.full(keys.batch_shape, x) for x in truth._coordinates())
        with np.errstate(invalid="ignore"):
            sample = scheme._simulated(keys, family._unchecked(shape, log_rate))
            valid = np.stack([np.all(rule.holds, -1) for rule in sample.rules()]).all(0)
        return cls(family, keys, sample, np.asarray(valid), shape, log_rate)

    def course(self) -> dict[str, Array]:
        """How each test went: its failures, and the last time at which a unit was seen."""
        sample = self.sample
        if sample.records is not None:
            return {}
        lower, upper = sample.bounds()
        found = {
            "failures": sample.failures,
            "duration": np.where(upper < np.inf, upper, lower).max(-1),
        }
        return {name: np.where(self.valid, values, np.nan) for name, values in found.items()}

    def true_value(self, subject: Any) -> Array:
        """A quantity at the truth; for a target, the future that then came about."""
        if isinstance(subject, Target):
            known = known_parameters(self.sample, self.family, self.shape, self.log_rate)
            values = known.predict(subject).draw(self.keys.fold_in(OUTCOME_STREAM))[..., 0, 0]
        else:
            quantity = as_quantity(subject, self.family)
            values = batched(
                _value_at, quantity, self.family._law, self.shape, self.log_rate, passes=0
            )
        return np.where(self.valid, values, np.nan)


def drawn_parameters(family: type[Family], prior: Prior, count: int) -> tuple[Array, Array]:
    """Return shapes and log rates drawn from a proper prior, the same at every call."""
    return batched(_drawn, prior, family._law, Keys(key_data(0)).fold_in(np.arange(count)))


def _value_at(quantity: Quantity, law: Law, shape: Array, log_rate: Array) -> Array:
    return quantity.at(Points(jnp.log(shape), shape, log_rate, 0.0, law))


def _drawn(prior: Prior, law: Law, keys: Keys) -> tuple[Array, Array]:
    """A shape and a log rate."""
    shape_key, level_key = jax.random.split(keys.key)
    shape = jnp.exp(_log_draw(prior.shape, shape_key))
    log_level = _log_draw(prior.level, level_key)
    if prior.rate is not None:
        return shape, log_level
    log_z = 0.0 if prior.fraction is None else log_z_at(law, prior.fraction)
    return shape, log_z - law.direction * shape * log_level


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
