"""The `Model` protocol: all that inference needs to know of a statistical model."""

import abc
from collections.abc import Callable, Collection, Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from iwjax._core.arrays import Array, Axes, Real, namespace
from iwjax._core.checks import all_hold
from iwjax._core.closure import Closure
from iwjax._core.status import Status
from iwjax._core.struct import Struct
from iwjax.data.sample import Sample
from iwjax.families.distribution import Distribution
from iwjax.families.parameters import Parameters, Support
from iwjax.priors.forms import SmoothForm, user_log_density
from iwjax.priors.marginals import Marginal
from iwjax.priors.prior import Prior
from iwjax.priors.stated import flat_parts


class Points(NamedTuple):
    """Values of a model's parameters, and the distribution of a unit's lifetime at each.

    Every quantity and every prediction is a function of these. Where the lifetime depends on a
    unit's conditions the distribution is None, and each variable makes its own.
    """

    parameters: Parameters
    distribution: Distribution

    @property
    def axes(self) -> Axes:
        """The shape to which the parameters broadcast."""
        if self.distribution is None:
            return jnp.broadcast_shapes(*map(jnp.shape, self.parameters.values()))
        return self.distribution.axes

    def parameter(self, name: str) -> Array:
        """Return a parameter of the model, or else of the distribution, on the real line."""
        return (
            self.parameters[name] if name in self.parameters else self.distribution.parameter(name)
        )


class SampleFacts(NamedTuple):
    """The facts about one data set that decide whether it can have an estimate or a posterior.

    Attributes:
        valid: the rows satisfy the sample's rules.
        bounded_failures: the number of units known to fail between two positive, finite times. It
            is 0 if truncation keeps the likelihood from vanishing at shape 0.
        has_failures: some unit is known to fail by a finite time.
        one_time: a single time is consistent with every row.
    """

    valid: Array
    bounded_failures: Array
    has_failures: Array
    one_time: Array

    @classmethod
    def of(cls, sample: Sample) -> "SampleFacts":
        """Read the facts from one data set."""
        lower, upper = sample.bounds()
        bounded = jnp.where((lower > 0) & (upper < jnp.inf), sample.count, 0.0).sum()
        return cls(
            all_hold(sample.rules()), bounded, upper.min() < jnp.inf, lower.max() <= upper.min()
        )

    def reason(self, otherwise: Status) -> Array:
        """Return the status that best explains why there is no answer, or else `otherwise`."""
        causes = [~self.has_failures, self.one_time]
        return namespace(self).select(
            causes, [int(Status.NO_FAILURES), int(Status.ONE_TIME)], int(otherwise)
        )


class Model(Struct, abc.ABC):
    """Named parameters, the distribution that they give, and the likelihood of a sample.

    Methods that take a sample are pure `jax.numpy` functions of one data set. Parameters may have
    any axes, which the results then have too.
    """

    # The names of any further variables that the distribution needs, such as the effect of a lot.
    # Each point gets an independent uniform value for each of them.
    latents: ClassVar[tuple[str, ...]] = ()
    # Whether no unit fails before some time. The likelihood is then unbounded, and the MLE is a
    # local maximum.
    has_threshold: ClassVar[bool] = False
    is_defective: ClassVar[bool] = False  # whether some units never fail
    # The parameter along which the posterior may have a long ridge, or two humps, if there is one.
    ridge: ClassVar[str | None] = None
    skips_padding: ClassVar[bool] = True  # whether rows of padding cost the likelihood nothing

    @property
    @abc.abstractmethod
    def supports(self) -> Mapping[str, Support]:
        """The names of the parameters, in order, and the range of each."""

    @abc.abstractmethod
    def distribution(self, parameters: Parameters) -> Distribution:
        """Return the distribution of a unit's lifetime."""

    @abc.abstractmethod
    def log_likelihood(self, parameters: Parameters, sample: Sample) -> Array:
        """Return the log-likelihood. For scalar parameters, reverse mode must go through it."""

    @abc.abstractmethod
    def guess(self, sample: Sample) -> Parameters:
        """Return places from which to search for the mode, along one axis."""

    def default_prior(self, facts: SampleFacts) -> dict[str, Marginal]:
        """Return the prior of each parameter for which the user states none."""
        return flat_parts(self.supports)

    def points(self, parameters: Parameters) -> Points:
        """Return the parameters together with their distribution."""
        return Points(parameters, self.distribution(parameters))

    def facts(self, sample: Sample) -> SampleFacts:
        """Return the facts about the sample that decide whether it can have a posterior."""
        return SampleFacts.of(sample)

    def for_prior(self, prior: Prior) -> "Model":
        """Return the same model, in the parameters that this prior names."""
        return self

    def log_joint_prior(self, joint: Closure, parameters: Parameters) -> Array:
        """Return a user's joint log prior density of the parameters, with no Jacobian added."""
        values = [parameters[name] for name in self.supports]
        return user_log_density(joint, list(self.supports.values()), values)

    def columns(self, sample: Sample) -> dict[str, Array]:
        """Return the numbers that the likelihood needs of a batch's covariates and causes."""
        return {}

    def by_row(self, parameters: Parameters) -> Callable[[dict[str, Array]], Distribution]:
        """Return a function from a row of the `columns` to the distribution of its units."""
        return lambda row: self.distribution(parameters)

    def upper_bounds(self, sample: Sample) -> Parameters:
        """Return the values, on the real line, above which a batch's likelihood is 0."""
        return {}

    def obstacle(self, sample: Sample, forms: Mapping[str, SmoothForm], fixed: Parameters) -> Array:
        """Return a status that is not OK if the posterior is known to be improper.

        This is for the cases that a search for the mode would miss.

        Args:
            forms, fixed: the priors of the free parameters, and the values of the others.
        """
        return jnp.asarray(int(Status.OK))

    def explain(self, sample: Sample, unknown: Collection[str]) -> str | None:
        """Return why one data set has no answer, and the remedy, if the model can tell.

        Args:
            unknown: the parameters that are neither fixed nor under a proper prior.
        """
        return None

    def spare_failures(self, sample: Sample, prior: Prior) -> Real:
        """Return for a batch the power with which the density of a log shape vanishes at shape 0.

        Then a log life or a coefficient has the moments of every lower order, and the shape has all
        its positive ones. The result is 0 if that is not known.
        """
        return 0.0

    @property
    def needs_survey(self) -> bool:
        """Whether the density may have mass far from a mode. If not, finding a mode is enough."""
        return True

    @property
    def shapes(self) -> tuple[str, ...]:
        """The positive parameters in which the means of the other coordinates are about linear."""
        return ()

    @property
    def spreads(self) -> tuple[str, ...]:
        """The parameters on which the widths of the others' posteriors depend."""
        return tuple(name for name in self.supports if name.partition("[")[0] in ("shape", "sd"))

    def decorrelate(
        self, parameters: Parameters, sample: Sample, free: Collection[str]
    ) -> Parameters:
        """Map the parameters to coordinates in which the posterior is closer to normal.

        Only those in `free` may change. The coordinates keep their names.
        """
        return parameters

    def correlate(
        self, coordinates: Parameters, sample: Sample, free: Collection[str]
    ) -> tuple[Parameters, Real]:
        """Return the inverse of `decorrelate`, and the logarithm of its Jacobian."""
        return coordinates, 0.0

    def is_costly(self, lower: Array, upper: Array) -> Array:
        """Return which untruncated rows cost the likelihood a pass over all the points."""
        return (lower > 0) | (upper < jnp.inf)

    @property
    def moving(self) -> tuple[str, ...]:
        """The parameters on which the range of possible times depends."""
        return ()


def with_defaults(prior: Prior, model: Model, facts: SampleFacts) -> Prior:
    """Return the prior with the model's default for the shape, if it has none yet."""
    return (
        prior._with({"shape": model.default_prior(facts)["shape"]}) if prior._lacks_shape else prior
    )
