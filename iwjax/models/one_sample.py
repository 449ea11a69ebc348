"""The simplest models: every unit's lifetime has the same distribution, from one family."""

from collections.abc import Collection, Mapping
from typing import cast

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real, namespace
from iwjax._core.closure import Closure
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import replace, static
from iwjax._runtime import batched
from iwjax.data.sample import Sample, is_truncated
from iwjax.families.defined import Defined
from iwjax.families.defined_distribution import DefinedDistribution, Formulas
from iwjax.families.distribution import Fraction
from iwjax.families.family import Family
from iwjax.families.gumbel import Gumbel
from iwjax.families.location_scale import LocationScale
from iwjax.families.log_location_scale import Law, LogLocationScale, Symmetric
from iwjax.families.log_normal import Gaussian
from iwjax.families.parameters import Parameters, Support
from iwjax.models.likelihoods.defined import DefinedLikelihood
from iwjax.models.likelihoods.gumbel import GumbelLikelihood
from iwjax.models.likelihoods.rows import Rows
from iwjax.models.likelihoods.symmetric import SymmetricLikelihood
from iwjax.models.model import Model, SampleFacts
from iwjax.priors.forms import user_log_density
from iwjax.priors.marginals import Gamma, Marginal
from iwjax.priors.prior import Prior

GUESSES = 256


def model_of(family: type[Family] | Model) -> Model:
    """Return the model of one sample from this family. A model is returned as it is."""
    if isinstance(family, Model):
        return family
    if issubclass(family, LocationScale):
        return LocationScaleModel(family._law)
    assert issubclass(family, Defined)
    return DefinedModel(family._formulas)


class LocationScaleModel(Model):
    """One sample from a family with a location and a scale in log time.

    It has two parameters: the shape, and one that is called the *level* because it sets how long
    the lives are. The level is whichever the prior is put on.

    Attributes:
        law: the family's formulas.
        level: the second parameter's name: "rate", "scale" or "life".
        fraction: for "life", the fraction of the units that fail by that time.
    """

    law: Law = static()
    level: str = static(default="rate")
    fraction: Array | None = None

    @property
    def supports(self) -> Mapping[str, Support]:
        return dict.fromkeys(("shape", self.level), Support.POSITIVE)

    def distribution(self, parameters: Parameters) -> LogLocationScale:
        log_shape, level = parameters["shape"], parameters[self.level]
        if self.level == "rate":
            return self.law(log_shape, jnp.exp(log_shape), level, 0.0)
        return self.law(log_shape, jnp.exp(log_shape), self.log_z(), level)

    def log_z(self) -> Array:
        """Return log z at the scale, where it is 0, or at the life that is the level."""
        return (
            jnp.zeros(())
            if self.fraction is None
            else self.law.log_z_at(Fraction.of(self.fraction))
        )

    def parameters_of(self, distribution: LogLocationScale) -> Parameters:
        """Return the parameters that give this distribution: the inverse of `distribution`."""
        level = (
            distribution.log_z(0.0) if self.level == "rate" else distribution.log_time(self.log_z())
        )
        return {"shape": distribution.log_shape, self.level: level}

    def likelihood(self, rows: Rows, reversible: bool) -> GumbelLikelihood | SymmetricLikelihood:
        """Return the family's likelihood of these rows.

        It is evaluated in two stages: `shape_terms` for each shape, and then `log_value` for each
        u. If it is `reversible`, reverse-mode derivatives can go through it.
        """
        if issubclass(self.law, Symmetric):
            return SymmetricLikelihood.of(rows, self.law, reversible)
        return GumbelLikelihood.of(rows, self.law.direction, reversible)

    def log_likelihood(self, parameters: Parameters, sample: Sample) -> Array:
        distribution = self.distribution(parameters)
        likelihood = self.likelihood(Rows.of(sample), reversible=not distribution.axes)
        terms = likelihood.shape_terms(distribution.log_shape)
        return likelihood.log_value(terms, distribution.about(likelihood.centre))

    def guess(self, sample: Sample) -> Parameters:
        likelihood = self.likelihood(Rows.of(sample), reversible=True)
        terms = likelihood.shape_terms(
            likelihood.likely_log_shape() + np.array([-3.0, -1.0, 0.0, 1.0])
        )
        u = likelihood.likely_u(terms, 0.0, jnp.float64(-np.inf))
        return self.parameters_of(self.law(terms.log_shape, terms.shape, u, likelihood.centre))

    def default_prior(self, facts: SampleFacts) -> dict[str, Marginal]:
        """Return the right Haar prior, 1 / (shape² rate).

        With fewer than two bounded failures, the power of the shape is raised just enough to keep
        the posterior proper at shape 0.
        """
        a = namespace(facts).maximum(-1.0, 1.0 - facts.bounded_failures)
        return {"shape": replace(Gamma(0, 0), a=a), "rate": Gamma(0, 0)}

    def facts(self, sample: Sample) -> SampleFacts:
        # If truncation cuts z = 0 off every row, the likelihood does not vanish at shape 0: it
        # tends to that of a power law.
        facts, padding = SampleFacts.of(sample), sample.count == 0
        all_late = False if sample.entry is None else ((sample.entry > 0) | padding).all()
        all_early = False if sample.limit is None else ((sample.limit < jnp.inf) | padding).all()
        is_cut = all_late if self.law.direction > 0 else all_early
        if self.law.is_symmetric:
            is_cut |= all_early
        return facts._replace(bounded_failures=jnp.where(is_cut, 0.0, facts.bounded_failures))

    def for_prior(self, prior: Prior) -> "LocationScaleModel":
        return LocationScaleModel(self.law, list(prior._parts)[-1], prior.fraction)

    def log_joint_prior(self, joint: Closure, parameters: Parameters) -> Array:
        """Evaluate the joint prior at the shape and the rate, whichever parameter the level is."""
        logs = [self.points(parameters).parameter(name) for name in ("shape", "rate")]
        return user_log_density(joint, [Support.POSITIVE] * 2, logs)

    def decorrelate(
        self, parameters: Parameters, sample: Sample, free: Collection[str]
    ) -> Parameters:
        is_free = self.level in free
        return self.centred(parameters, typical_log_time(sample)) if is_free else parameters

    def correlate(
        self, coordinates: Parameters, sample: Sample, free: Collection[str]
    ) -> tuple[Parameters, Real]:
        is_free = self.level in free
        return (
            self.uncentred(coordinates, typical_log_time(sample)) if is_free else (coordinates, 0)
        )

    def centred(self, parameters: Parameters, centre: Array) -> Parameters:
        """Replace the level by log z at the log time `centre`."""
        return parameters | {self.level: self.distribution(parameters).log_z(centre)}

    def uncentred(self, coordinates: Parameters, centre: Array) -> tuple[Parameters, Real]:
        """Return the inverse of `centred`, and the logarithm of its Jacobian."""
        log_shape, u = coordinates["shape"], coordinates[self.level]
        distribution = self.law(log_shape, jnp.exp(log_shape), u, centre)
        return self.parameters_of(distribution), 0.0 if self.level == "rate" else -log_shape

    def is_costly(self, lower: Array, upper: Array) -> Array:
        # Sums that depend on the shape alone cover the exact failures of both Weibulls and of the
        # log-normal, the Weibull's survivors, and the inverse Weibull's left-censored units.
        if issubclass(self.law, Gumbel):
            return (lower != upper) & (upper < np.inf if self.law.direction > 0 else lower > 0)
        return super().is_costly(lower, upper) & ((lower != upper) | (self.law is not Gaussian))


class DefinedModel(Model):
    """One sample from a family that `define` made."""

    formulas: Formulas

    @property
    def supports(self) -> Mapping[str, Support]:
        return dict(self.formulas.supports)

    @property
    def moving(self) -> tuple[str, ...]:
        return self.formulas.moving

    def distribution(self, parameters: Parameters) -> DefinedDistribution:
        return DefinedDistribution(self.formulas, parameters)

    def log_likelihood(self, parameters: Parameters, sample: Sample) -> Array:
        distribution = self.distribution(parameters)
        return DefinedLikelihood.of(Rows.of(sample), not distribution.axes).log_value(distribution)

    def guess(self, sample: Sample) -> Parameters:
        return scattered_guesses(self.supports, sample)


def scattered_guesses(supports: Mapping[str, Support], sample: Sample) -> Parameters:
    """Return many starting points, since nothing is known of a parameter's unit.

    A positive parameter is tried near 1, near a typical time, and near its reciprocal. A real
    one is tried near 0, near ± the time, and near the log time. The choices are random, with a
    fixed seed.
    """
    log_time, random = typical_log_time(sample), np.random.default_rng(0)

    def tried(support: Support) -> Array:
        power = random.choice([0, 1, -1], GUESSES, p=[0.5, 0.25, 0.25])
        offset = random.uniform(-1.5, 1.5, GUESSES)
        if support is Support.POSITIVE:
            return power * log_time + offset
        return jnp.where(power < 0, jnp.exp(log_time) * offset, power * log_time + offset)

    return {name: tried(support) for name, support in supports.items()}


def typical_log_time(sample: Sample) -> Array:
    """Return the mean log time of the failures, or if there are none of the survivors."""
    time, weight = failure_weights(sample)
    return weight @ time


def failure_weights(sample: Sample) -> tuple[Array, Array]:
    """Return a log time for each row, and weights that sum to 1 and are tiny for survivors."""
    lower, upper = sample.bounds()
    time = jnp.where(upper < jnp.inf, upper, jnp.where(lower > 0, lower, 1.0))
    weight = sample.count * ((upper < jnp.inf) + 1e-9) + 1e-300
    return without_derivatives((jnp.log(time), weight / weight.sum()))


def law_of(model: Model) -> Law | None:
    """Return a location-scale model's family of distributions, or None for any other model."""
    return model.law if isinstance(model, LocationScaleModel) else None


def keeps_log_concavity(sample: Sample, law: Law | None) -> bool:
    """Return whether the likelihood is known to be log-concave in the shape and the log rate.

    Truncation can break that, unless it is that of records whose hazard is log-concave in log z.
    """
    if law is None:
        return False
    rising = "upper" if law.direction > 0 else "lower"
    return (
        not is_truncated(sample)
        or sample.records == rising
        or bool(sample.records and law.is_symmetric)
    )


def log_z_at(law: Law, fraction: Real) -> Array:
    """Return log z at the time by which this fraction of the units has failed, for a batch."""
    return batched(
        LocationScaleModel.log_z,
        LocationScaleModel(law, "life", cast(Array, fraction)),
        is_formula=True,
    )
