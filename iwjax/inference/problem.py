"""A `Problem` is a posterior density, with what the estimators and the samplers need of it."""

import abc
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask, Real
from iwjax._core.derivatives import withhold
from iwjax._core.struct import Struct, matrix, vector
from iwjax._numerics.linear import diagonal
from iwjax._runtime import Attempts
from iwjax.data.sample import Sample, rows_in_kernels
from iwjax.families.parameters import Parameters
from iwjax.inference.moments import ExponentialMean, Mean, Moment
from iwjax.models.model import Model, Points, SampleFacts
from iwjax.models.variables import Quantity, Tilt
from iwjax.priors.prior import Prior


class Coordinates(Protocol):
    """A map from a vector, the *position*, to a model's parameters."""

    def points(self, position: Array) -> Points:
        """Return the parameters at a position."""


class Maximum(Struct):
    """The mode of a likelihood or a posterior, and the normal approximation there.

    Attributes:
        position: the mode.
        root: a triangular R, where R Rᵀ is the covariance of the position.
        height: the log-likelihood, or the log density, at the mode.
        coordinates: the map from a position to the parameters.
    """

    position: Array = vector()
    root: Array = matrix()
    height: Array
    coordinates: Coordinates

    def moved(self, offset: Array | None = None) -> Array:
        """Return the position at an offset from the mode, in independent standard deviations."""
        return self.position if offset is None else self.position + (self.root * offset).sum(1)

    def points(self, offset: Array | None = None) -> Points:
        """Return the parameters at that offset."""
        return self.coordinates.points(self.moved(offset))

    def log_volume(self) -> Array:
        """Return half the log determinant of the covariance of the coordinates that can vary."""
        deviations = diagonal(self.root)
        return jnp.log(jnp.where(deviations == 0, 1.0, deviations)).sum()


class Whitened(Protocol):
    """A posterior in coordinates where it is close to a standard normal, for Markov chains."""

    @property
    def dimensions(self) -> int:
        """The length of a position."""

    def log_density(self, position: Array) -> Array:
        """Return the log density of one position, up to a constant."""

    def draws(self, key: jax.Array, positions: Array) -> tuple[Parameters, Array]:
        """Return the parameters at these positions, and the variables to monitor for mixing.

        Each position lies along the last axis. The variables are stacked along a new first axis.
        """


class Verdict(NamedTuple):
    """Whether a posterior moment exists, which no finite set of points can tell.

    Attributes:
        value: 0 if it is finite, and otherwise ±inf; NaN if it is undefined or that is unknown.
        is_undefined: its integral diverges both upwards and downwards.
        has_negative: the quantity is a user's function that takes negative values.
    """

    value: Real = np.float64(0)
    is_undefined: Mask = np.False_
    has_negative: Mask = np.False_

    @classmethod
    def of_tails(
        cls, moment: Moment, rises: Mask, falls: Mask, is_unknown: Mask, has_negative: Mask
    ) -> "Verdict":
        """Judge a moment whose integral diverges upwards (`rises`) or downwards (`falls`)."""
        if isinstance(moment, ExponentialMean):
            # An entropy loss is infinite where the quantity is negative.
            rises |= has_negative & moment.in_logs
        elif not isinstance(moment, Mean):
            rises, falls = rises | falls, jnp.bool_(False)
        cases = [rises & falls, rises, falls, is_unknown]
        value = jnp.select(cases, [jnp.nan, jnp.inf, -jnp.inf, jnp.nan], 0.0)
        return cls(value, rises & falls, has_negative)

    def only(self, needed: Mask) -> "Verdict":
        """Return this verdict where it was needed, and elsewhere that the moment is finite."""
        return self._replace(value=withhold(self.value, np.True_ ^ needed, 0.0))


class Problem(Struct, abc.ABC):
    """A model, a sample and a prior, for a batch of data sets.

    Some methods take the `sample` or the `prior` again. They read what the problem's own arrays no
    longer show: the kind of each prior, and whether the rows are records.

    Attributes:
        power: if it is given, the likelihood is raised to it.
        tilt: if it is given, the density is multiplied by exp(tilt), which makes it the integrand
            of a moment.
    """

    model: Model
    sample: Sample
    power: Array | None
    tilt: Tilt | None

    @property
    def rows(self) -> int:
        """The number of rows in the sample, padding included."""
        return rows_in_kernels(self.sample)

    # These take the whole batch.

    @abc.abstractmethod
    def screened(
        self, sample: Sample, prior: Prior, facts: SampleFacts, valid: Array
    ) -> tuple[Self, Array]:
        """Return the problem, and a status that says which `valid` data sets have a posterior.

        The problem that is returned keeps whatever was learnt of where the mass lies.
        """

    @abc.abstractmethod
    def with_inputs(self, sample: Sample, prior: Prior, power: Array | None) -> Self:
        """Return the screened problem for inputs of the same values, which carry derivatives."""

    @abc.abstractmethod
    def existence(
        self, moment: Moment, sample: Sample, prior: Prior, needed: Mask, has_converged: Mask
    ) -> Verdict:
        """Judge whether a moment exists, for the data sets where that is `needed`.

        Args:
            has_converged: a sum that sees the integrand's tails has reached its tolerance.
        """

    @abc.abstractmethod
    def maximum_likelihood(self, near: "Problem | None") -> tuple[Self, Maximum, Array]:
        """Return the problem, the MLE and the status. The prior must be flat or fixed.

        Args:
            near: a screened problem whose mode is close, and may spare a survey.
        """

    @abc.abstractmethod
    def profile(self, quantity: Quantity, is_concave: bool) -> Attempts:
        """Return the attempts at a profile-likelihood interval.

        Each takes (problem, maximum), the quantity, and how far the log-likelihood may drop.

        Args:
            is_concave: the log-likelihood is known to be concave, which allows a faster method.
        """

    # These take one data set. A position is a vector in the coordinates of a `Maximum`.

    @abc.abstractmethod
    def log_likelihood(self, position: Array) -> Array:
        """Return the log-likelihood."""

    @abc.abstractmethod
    def log_posterior(self, position: Array) -> Array:
        """Return the log density of the position up to a constant, ignoring the prior's bounds."""

    @abc.abstractmethod
    def allows(self, position: Array) -> Array:
        """Return whether the position is within the prior's bounds."""

    @abc.abstractmethod
    def posterior_mode(self) -> tuple[Maximum, Array]:
        """Return the posterior mode, and whether there is one.

        It is the mode of the density of the parameters that the prior is put on, and not of their
        logarithms.
        """

    @abc.abstractmethod
    def whitened(self) -> Whitened:
        """Return the posterior in coordinates for a Markov chain."""

    @abc.abstractmethod
    def following(self, draws: Parameters) -> tuple[Parameters, Array]:
        """Return the same draws and their log density, as functions of this problem's inputs.

        A draw must move with a fixed value or a bound of the prior, which no reweighting could
        express. Only the derivatives of the results are of use.
        """


class Screened(NamedTuple):
    """A problem with its prior's defaults filled in, and the status of each data set."""

    prior: Prior
    problem: Problem
    status: Array
    facts: SampleFacts
