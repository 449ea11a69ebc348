"""The one posterior type, whatever method made it."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Mask, is_traced, namespace
from iwjax._core.checks import enforce
from iwjax._core.derivatives import withhold, without_derivatives
from iwjax._core.status import NoAnswerError, Status, warn
from iwjax._core.struct import Struct, replace, static
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.inference.expectation import expectation
from iwjax.inference.fitted import Fitted
from iwjax.inference.moments import Mean, Moment, Variance
from iwjax.inference.problem import Problem
from iwjax.inference.samplers.draws import Diagnostics, NamedDraws, draws_of, standard_error
from iwjax.models.predictions.survivors import Survivors
from iwjax.models.quantities import QuantityLike, as_quantity
from iwjax.models.row_model import Fittable, RowModel, family_and_model, name_of, with_conditions
from iwjax.models.variables import Quantity
from iwjax.posterior.export import to_arviz
from iwjax.posterior.losses import Balanced, Loss, MomentLoss, QuantileLoss, Squared, moment_for
from iwjax.posterior.marginal import MarginalPosterior, Side
from iwjax.posterior.prediction.predictive import Predictive, PredictiveCount
from iwjax.posterior.prediction.targets import (
    FailuresWithin,
    Future,
    NextFailure,
    NextRecord,
    Remaining,
    Target,
)
from iwjax.priors.marginals import Atoms
from iwjax.priors.prior import Prior
from iwjax.priors.stated import guard_edges


class Posterior(Struct):
    """The result of `fit`, for one data set or a batch.

    Its methods ask about a *quantity*, which is one of these:

    - The name of a parameter. A defined family has its own names. The other families have "shape",
      "rate", "scale", "log_rate", "mu" and "sigma". A model has its own, and its family's after
      `at`.
    - A `BLife`, a `Reliability`, a `Hazard` or the `ShannonEntropy`; and for a model, a `Ratio` or
      a `StressStrength`.
    - A `jax.numpy` function of the parameters, which its arguments name, or of one distribution.

    Other arguments broadcast with the batch axes.

    Attributes:
        family: the family that was fitted; for a model, that of its lifetimes.
        status: a code of `Status` for each data set, which is 0 where all is well.
        error: for "quadrature", the estimated relative error of the posterior's integral. For
            "sobol", the largest estimated error in the ends of the parameters' 95% intervals, in
            posterior standard deviations. For a sampler, 1 / sqrt(effective sample size).
    """

    family: type[Family] = static()
    status: Array
    error: Array
    _sample: Sample
    _prior: Any
    _fitted: Fitted
    _model: RowModel | None = dataclasses.field(default=None, kw_only=True)
    _discrete_names: ClassVar[tuple[str, ...]] = ()  # quantities that are always discrete

    @classmethod
    def _of(
        cls,
        family: Fittable,
        status: Array,
        error: Array,
        sample: Sample,
        prior: Any,
        fitted: Fitted,
    ) -> "Posterior":
        """Make the posterior of a family or of a model."""
        family, model = family_and_model(family)
        return cls(
            family, status, error, sample, prior, fitted, _model=model and model.given(sample)
        )

    @property
    def model(self) -> RowModel | None:
        """The model that was fitted, or None for one sample from a family."""
        return self._model

    @property
    def _fittable(self) -> Fittable:
        return self._model or self.family

    def at(self, /, **conditions: Any) -> "Posterior":
        """Return the same posterior, with its questions about the life at these conditions.

        Each model says which it takes: a regression takes a value for each covariate, which may be
        an array. A forecast of the sample's own units is then of those at these conditions.
        """
        return replace(self, **with_conditions(self._model, conditions))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.status)

    @property
    def sample(self) -> Sample:
        """The data that were fitted."""
        return self._sample

    @property
    def prior(self) -> Prior:
        """The prior that was used, with defaults filled in for each data set."""
        return self._prior

    @property
    def log_marginal_likelihood(self) -> Array:
        """The logarithm of ∫ likelihood * prior, without the scheme's combinatorial constant.

        It needs a proper prior, and the method "quadrature" or "sobol". It is NaN where `status` is
        not 0, as it is where "sobol" fell back on NUTS.
        """
        log_integral = self._log_integral()
        improper = ~cast(Array, self.prior.is_proper())
        if not is_traced(improper) and np.all(improper):
            raise NoAnswerError(
                "The marginal likelihood needs proper priors on all the parameters. "
                "A LogDensity counts as proper with normalized=True."
            )
        warn(improper, "the prior is improper, so the marginal likelihood is NaN.")
        warn(self.status == Status.BY_NUTS, "NUTS gives no marginal likelihood, so it is NaN.")
        value = log_integral + batched(Prior.log_constant, self.prior, is_formula=True)
        return withhold(value, improper | (self.status != Status.OK))

    @property
    def draws(self) -> Mapping[str, Array]:
        """A sampler's draws of each parameter by name, of axes (*batch, chains, draws).

        The names are a model's or a defined family's own. Other families have "shape", "rate",
        "scale" and "log_rate", and the log-normal also "mu" and "sigma". The draws have equal
        weights: importance draws are resampled here, while estimates use their weights. The methods
        "quadrature" and "sobol" have no draws.
        """
        draws = draws_of(self._fitted, of_fit=False).unweighted()
        # "mu" and "sigma" only restate the scale and the shape, so they are listed only for a
        # family that is defined by them.
        hidden = {"mu", "sigma"}.difference(self.family.parameters)
        names = [name for name in self.family._supports if name not in hidden]
        names = names if self._model is None else list(self._model.parameters)
        return NamedDraws(draws, tuple(map(self._resolve, names)), tuple(names))

    @property
    def diagnostics(self) -> Diagnostics:
        """A sampler's R-hat, effective sample sizes, divergences, acceptance and Pareto k."""
        return cast(Diagnostics, draws_of(self._fitted).diagnostics)

    def monte_carlo_error(self, quantity: QuantityLike) -> Array:
        """Return the standard error of a sampler's `mean`, or inf where the variance is infinite.

        Args:
            quantity: a name such as "shape", or any other quantity that `Posterior` lists.
        """
        error = self._fitted.trusted(
            standard_error(
                self._fitted, Variance(self._resolve(quantity)), self._sample, self._prior
            )
        )
        warn(error == np.inf, "The posterior variance is infinite, so the mean has no error bound.")
        return error

    def to_arviz(self) -> Any:
        """Return a sampler's draws as ArviZ's `InferenceData` (0.x) or `DataTree` (1.x).

        Any batch axes come last.
        """
        groups, source = {"posterior": self.draws}, draws_of(self._fitted)
        if source.divergent is not None:
            groups["sample_stats"] = {"diverging": source.by_chain(source.divergent)}
        return to_arviz(groups)

    def mean(self, quantity: QuantityLike) -> Array:
        """Return the posterior mean, or inf where it is infinite, as the scale's often is.

        Args:
            quantity: a name such as "shape", or any other quantity that `Posterior` lists.
        """
        return self._possibly_infinite(Mean(self._resolve(quantity)), "mean")

    def variance(self, quantity: QuantityLike) -> Array:
        """Return the posterior variance, or inf where it is infinite.

        Args:
            quantity: a name such as "shape", or any other quantity that `Posterior` lists.
        """
        return self._possibly_infinite(Variance(self._resolve(quantity)), "variance")

    def cdf(self, quantity: QuantityLike, value: ArrayLike) -> Array:
        """Return the posterior probability that the quantity is `value` or less."""
        return self._marginal(quantity).cdf(value)

    def pdf(self, quantity: QuantityLike, value: ArrayLike) -> Array:
        """Return the posterior density of the quantity. A sampler's draws give none.

        Args:
            quantity: a name such as "shape", or any other quantity that `Posterior` lists.
            value: where to evaluate the density.
        """
        return self._marginal(quantity).density(value)

    def quantile(self, quantity: QuantityLike, p: ArrayLike) -> Array:
        """Return the value below which the quantity lies with posterior probability `p`."""
        return self._marginal(quantity).quantile(p)

    def interval(
        self,
        quantity: QuantityLike,
        level: ArrayLike = 0.95,
        *,
        hpd: bool = False,
        side: Side = "both",
    ) -> tuple[Array, Array]:
        """Return the lower and upper ends of a credible interval.

        Args:
            quantity: a name such as "shape", or any other quantity that `Posterior` lists.
            level: the interval's posterior probability.
            hpd: whether to give the shortest interval, in place of the one with equal tails.
            side: "lower" gives a lower bound and the top of the quantity's range; "upper" gives the
                bottom of the range and an upper bound.
        """
        return self._marginal(quantity).interval(level, hpd, side)

    def estimate(self, quantity: QuantityLike, loss: Loss | None = None) -> Array:
        """Return the Bayes estimate: the value with the least posterior expected loss.

        Under `Linex` or an entropy loss, the expected loss may be infinite for every value. One
        data set then raises `NoAnswerError`, and in a batch it gets NaN and a warning.

        Args:
            quantity: a name such as "shape", or any other quantity that `Posterior` lists.
            loss: a loss such as `Linex(0.5)`; by default `Squared()`.
        """
        if loss is None or isinstance(loss, Squared):
            return self.mean(quantity)
        if isinstance(loss, Balanced):
            return loss._estimate(lambda plain: self.estimate(quantity, plain))
        if isinstance(loss, QuantileLoss):
            return self.quantile(quantity, loss._probability())
        if not isinstance(loss, MomentLoss):
            raise ValueError(f"loss must be a loss such as Squared() or Linex(0.5), not {loss!r}")
        moment = moment_for(loss, self._resolve(quantity))
        value, infinite = self._moment(moment)
        may_be_negative = moment.tilt(1.0).in_logs and not moment.quantity.is_positive
        cause = "is infinite"
        if may_be_negative:
            cause += ", or the quantity can be negative"
        reason = f"the expected loss under {loss!r} {cause}, so no estimate exists"
        if np.shape(value) == () and not is_traced(value) and infinite:
            raise NoAnswerError(f"For this quantity {reason}. Absolute() always has one.")
        warn(infinite, f"{reason} (NaN).")
        return withhold(value, infinite)

    @overload
    def predict(self, target: FailuresWithin) -> PredictiveCount: ...

    @overload
    def predict(self, target: NextFailure | Remaining | Future | NextRecord) -> Predictive: ...

    @overload
    def predict(self, target: Target) -> Any: ...

    def predict(self, target: Any) -> Predictive | PredictiveCount:
        """Return the predictive distribution of a failure time, a record or a number of failures.

        Args:
            target: a `NextFailure`, `Remaining`, `Future`, `NextRecord` or `FailuresWithin`.
        """
        if not isinstance(target, Target):
            raise ValueError(
                "Expected Remaining(k), NextFailure(k), Future(k, m), NextRecord(k) or "
                f"FailuresWithin(horizon), not {target!r}"
            )
        # A count's derivative is that of a row's weight in the likelihood, not in the target.
        sample = replace(self._sample, count=without_derivatives(self._sample.count))
        variable, rule = (
            target._bind(sample) if self._model is None else target._under(self._model, sample)
        )
        if not self.batch_shape:
            enforce([rule])
        holds = cast(Array, rule.holds)
        lacking = (self.status == Status.OK) & ~holds
        status = namespace(lacking).where(lacking, int(Status.NOTHING_TO_PREDICT), self.status)
        marginal = MarginalPosterior(self._fitted.only(holds), variable).spread()
        kind = PredictiveCount if isinstance(variable, Survivors) else Predictive
        return kind(status[()], marginal)

    @property
    def _problem(self) -> Problem:
        """The density that was fitted. Every method of `fit` keeps it."""
        return cast(Any, self._fitted.source).problem

    def _log_integral(self) -> Array:
        """Return log ∫ likelihood * prior, without the term that normalises the prior."""
        (value, _), error = self._fitted.attempt(self._fitted.source.integrals())
        return withhold(value, ~self._fitted.is_reached(error))

    def _with_inputs(self, sample: Sample, prior: Prior, power: Array | None = None) -> "Posterior":
        """Return this posterior as a function of its inputs, for derivatives without a new fit.

        The sample and the prior must have the values that were fitted, and `power`, to which the
        likelihood is raised, the value 1. Only their derivatives are new.
        """
        prior = guard_edges(self.family, prior)
        source = replace(
            self._fitted.source, problem=self._problem.with_inputs(sample, prior, power)
        )
        fitted, model = (
            replace(self._fitted, source=source),
            self._model and self._model.given(sample),
        )
        return replace(self, _sample=sample, _prior=prior, _fitted=fitted, _model=model)

    def _within(self, tolerance: float) -> "Posterior":
        """Return this posterior with the given tolerance, if that is looser than its own."""
        looser = np.maximum(self._fitted.tolerance, tolerance)
        return replace(self, _fitted=replace(self._fitted, tolerance=looser))

    def _free_parameters(self) -> list[str]:
        """Return the usual names of the parameters, without those that are fixed or discrete."""
        names = (
            ["shape", "scale"] if issubclass(self.family, LocationScale) else self.family.parameters
        )
        names = names if self._model is None else self._model.parameters
        return [name for name in names if not isinstance(self.prior._parts.get(name), Atoms)]

    def _resolve(self, quantity: QuantityLike) -> Quantity:
        return as_quantity(quantity, self._fittable)

    def _marginal(self, quantity: QuantityLike) -> MarginalPosterior:
        return MarginalPosterior(self._fitted, self._resolve(quantity))

    def _moment(self, moment: Moment) -> tuple[Array, Mask]:
        """Return a moment's value, and where it is infinite."""
        value = self._fitted.trusted(
            expectation(self._fitted, self._problem, moment, self._sample, self._prior)
        )
        return value, abs(value) == np.inf

    def _possibly_infinite(self, moment: Moment, name: str) -> Array:
        """Return a moment, with a warning and a NaN derivative where it is infinite."""
        value, infinite = self._moment(moment)
        warn(infinite, f"The posterior {name} is infinite. Report the median and an interval.")
        return withhold(value, infinite, value)

    def __repr__(self) -> str:
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        return f"Posterior({name_of(self._fittable)}, {self.prior!r}{batch})"


def check_posterior(
    posterior: Any, *, single: bool = False, also: tuple[type[Posterior], ...] = ()
) -> None:
    """Raise a ValueError unless this is an untraced result of `fit`, or of a class in `also`.

    If `single`, it must not be a batch.
    """
    if type(posterior) is not Posterior and not isinstance(posterior, also):
        is_record = isinstance(posterior, Posterior)
        why = " This function does not support that record model." if is_record else ""
        raise ValueError(f"Expected a posterior from fit, not {type(posterior).__name__}.{why}")
    if is_traced(posterior):
        raise ValueError("This cannot run under jit, vmap or grad, though fit and its answers can.")
    if single and posterior.batch_shape:
        raise ValueError(f"Expected one data set and prior, not a batch {posterior.batch_shape}.")
