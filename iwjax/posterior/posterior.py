"""The one posterior type, whatever method made it."""

from collections.abc import Mapping
from typing import Any, overload

import jax
import numpy as np
from numpy.typing import ArrayLike

from iwjax.batching.climb import withhold
from iwjax.batching.rungs import Outcome, Step
from iwjax.model.density import Problem
from iwjax.model.families import Family
from iwjax.model.priors import Prior
from iwjax.model.quantities import LogRate, Quantity, QuantityLike, Rate, Shape, as_quantity
from iwjax.model.sample import Sample
from iwjax.model.status import NoAnswerError, Status, warn
from iwjax.numerics.arrays import Array, is_traced, namespace, plain, without_derivatives
from iwjax.numerics.checks import enforce
from iwjax.numerics.struct import Struct, replace, static
from iwjax.posterior.counts import Survivors
from iwjax.posterior.draws import Diagnostics, NamedDraws
from iwjax.posterior.engine import Engine, MarginalPosterior, Side, spread_over
from iwjax.posterior.export import to_arviz
from iwjax.posterior.losses import Loss, MomentLoss, QuantileLoss, Squared
from iwjax.posterior.moments import (
    Mean,
    Moment,
    SoftMean,
    Variance,
    ends_show_divergence,
    moment_ladder,
)
from iwjax.posterior.monte_carlo import error_ladder
from iwjax.posterior.predictive import Predictive, PredictiveCount
from iwjax.posterior.targets import FailuresWithin, Future, NextRecord, Remaining, Target
from iwjax.posterior.weighted import Grid


class Posterior(Struct):
    """The result of `fit`, for one data set or a batch.

    A *quantity* is "shape", "rate", "scale", "log_rate", a `BLife`, a `Reliability`, a `Hazard`,
    or a `jax.numpy` function of (shape, rate) or of one distribution. Other arguments broadcast
    with the batch axes.

    `status` is 0 for each data set that has a posterior, and `error` estimates the relative
    error of its integral. For a sampler, `error` is 1 / sqrt(effective sample size).
    """

    family: type[Family] = static()
    status: Array
    error: Array
    _engine: Engine
    _log_integral: Array | None = None
    _means: tuple[Outcome, Outcome] | None = None  # of shape and rate, if found on the way
    _rows: int | None = static(default=None)  # of the sample, before it was padded

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.status)

    @property
    def sample(self) -> Sample:
        """The data that were fitted."""
        return jax.tree.map(lambda c: c[..., : self._rows], self._engine.fitted.problem.sample)

    @property
    def prior(self) -> Prior:
        """The prior that was used, with defaults filled in for each data set."""
        return self._engine.fitted.problem.prior

    @property
    def log_marginal_likelihood(self) -> Array:
        """log ∫ likelihood * prior, without the scheme's combinatorial constant."""
        source = self._engine.fitted.source
        if not source.is_grid:
            raise ValueError('The marginal likelihood needs method="quadrature".')
        improper = ~self.prior.is_proper()
        if not is_traced(improper) and np.all(improper):
            raise NoAnswerError(
                "The marginal likelihood needs proper priors on both parameters. "
                "A LogDensity counts as proper with normalized=True."
            )
        warn(improper, "the prior is improper, so the marginal likelihood is NaN.")
        value = self._log_integral
        if value is None:
            ladder = tuple(source.rung(n, Step(_log_total)) for n in range(len(source.sizes())))
            value = self._engine.ask(ladder, None)
        return withhold(value + _log_constant(self.prior), improper | (self.status != Status.OK))

    @property
    def draws(self) -> Mapping[str, Array]:
        """A sampler's draws of "shape", "rate", "scale" and "log_rate": (*batch, chains, draws).

        They have equal weights. Importance draws are resampled here; estimates use the weights.
        """
        return NamedDraws(self._engine.equal_draws(), self.family.sign)

    @property
    def diagnostics(self) -> Diagnostics:
        """A sampler's R-hat, effective sample sizes, divergences, acceptance and Pareto k."""
        return self._engine.draws().diagnostics

    def monte_carlo_error(self, quantity: QuantityLike) -> Array:
        """The standard error of a sampler's `mean`. Where the variance is infinite, inf."""
        self._engine.draws()
        variance = Variance(self._resolve(quantity))
        error = self._engine.ask(error_ladder(self._engine.fitted, self.family, variance), variance)
        warn(error == np.inf, "The posterior variance is infinite, so the mean has no error bound.")
        return error

    def to_arviz(self) -> Any:
        """The draws as ArviZ's `InferenceData` (0.x) or `DataTree` (1.x), batch axes last."""
        groups, source = {"posterior": self.draws}, self._engine.draws()
        if source.divergent is not None:
            groups["sample_stats"] = {"diverging": source.by_chain(source.divergent)}
        return to_arviz(groups)

    def mean(self, quantity: QuantityLike) -> Array:
        """The posterior mean. Where it is infinite, as it often is for the scale, inf."""
        return self._possibly_infinite(Mean(self._resolve(quantity)), "mean")

    def variance(self, quantity: QuantityLike) -> Array:
        """The posterior variance. Where it is infinite, inf."""
        return self._possibly_infinite(Variance(self._resolve(quantity)), "variance")

    def cdf(self, quantity: QuantityLike, value: ArrayLike) -> Array:
        """The posterior probability that the quantity is `value` or less."""
        return self._marginal(quantity).cdf(value)

    def pdf(self, quantity: QuantityLike, value: ArrayLike) -> Array:
        """The posterior density of the quantity."""
        return self._marginal(quantity).density(value)

    def quantile(self, quantity: QuantityLike, p: ArrayLike) -> Array:
        """The value below which the quantity lies with probability `p`."""
        return self._marginal(quantity).quantile(p)

    def interval(
        self,
        quantity: QuantityLike,
        level: ArrayLike = 0.95,
        *,
        hpd: bool = False,
        side: Side = "both",
    ) -> tuple[Array, Array]:
        """The ends of a credible interval with probability `level`.

        It has equal tails, or with `hpd` is the shortest. `side="lower"` gives a lower bound
        and the top of the range; `side="upper"` the bottom of the range and an upper bound.
        """
        return self._marginal(quantity).interval(level, hpd, side)

    def estimate(self, quantity: QuantityLike, loss: Loss | None = None) -> Array:
        """The Bayes estimate: the value with the least expected loss (default: squared)."""
        if loss is None or isinstance(loss, Squared):
            return self.mean(quantity)
        if isinstance(loss, QuantileLoss):
            return self.quantile(quantity, loss._probability())
        if not isinstance(loss, MomentLoss):
            raise ValueError(f"loss must be a loss such as Squared() or Linex(0.5), not {loss!r}")
        moment = loss._moment(self._resolve(quantity))
        if isinstance(moment, SoftMean) and moment.in_logs and isinstance(moment.quantity, LogRate):
            raise ValueError("An entropy loss needs a positive quantity, which log_rate is not.")
        value, infinite = self._moment(moment)
        reason = f"the expected loss under {loss!r} is infinite, so no estimate exists"
        if np.shape(value) == () and not is_traced(value) and infinite:
            raise NoAnswerError(f"For this quantity {reason}. Absolute() always has one.")
        warn(infinite, f"{reason} (NaN).")
        return withhold(value, infinite)

    @overload
    def predict(self, target: FailuresWithin) -> PredictiveCount: ...

    @overload
    def predict(self, target: Remaining | Future | NextRecord) -> Predictive: ...

    @overload
    def predict(self, target: Target) -> Any: ...

    def predict(self, target: Any) -> Predictive | PredictiveCount:
        """The predictive distribution of something not yet seen."""
        if not isinstance(target, Target):
            raise ValueError(
                "Expected Remaining(k), Future(k, m), NextRecord(k) or FailuresWithin(horizon), "
                f"not {target!r}"
            )
        # A count's derivative is that of a row's weight in the likelihood, not in the target.
        sample = self._engine.fitted.problem.sample
        sample = replace(sample, count=without_derivatives(sample.count))
        variable, rule = target._bind(sample, self.family.sign)
        if not self.batch_shape:
            enforce([rule])
        lacking = (self.status == Status.OK) & ~rule.holds
        status = namespace(lacking).where(lacking, int(Status.NOTHING_TO_PREDICT), self.status)
        marginal = spread_over(MarginalPosterior(self._engine.only(rule.holds), variable))
        kind = PredictiveCount if isinstance(variable, Survivors) else Predictive
        return kind(status[()], marginal)

    def _at(self, problem: Problem) -> "Posterior":
        """This posterior, as a function of a problem of the same value: derivatives need no fit."""
        engine = replace(self._engine, fitted=self._engine.fitted._replace(problem=problem))
        return replace(self, _engine=engine, _log_integral=None, _means=None)

    def _within(self, tolerance: float) -> "Posterior":
        """This posterior, content with a looser tolerance."""
        looser = np.maximum(self._engine.tolerance, tolerance)
        return replace(self, _engine=replace(self._engine, tolerance=looser))

    def _resolve(self, quantity: QuantityLike) -> Quantity:
        return as_quantity(quantity, self.family)

    def _marginal(self, quantity: QuantityLike) -> MarginalPosterior:
        return MarginalPosterior(self._engine, self._resolve(quantity))

    def _moment(self, moment: Moment) -> tuple[Array, Array]:
        fitted, known = self._engine.fitted, None
        is_kept = isinstance(moment, Mean) and isinstance(moment.quantity, Shape | Rate)
        if self._means and is_kept and ends_show_divergence(fitted.problem, self.family, moment):
            known = self._means[isinstance(moment.quantity, Rate)]
        value = self._engine.ask(moment_ladder(fitted, self.family, moment), moment, known)
        return value, abs(value) == np.inf

    def _possibly_infinite(self, moment: Moment, name: str) -> Array:
        value, infinite = self._moment(moment)
        warn(infinite, f"The posterior {name} is infinite. Report the median and an interval.")
        return withhold(value, infinite, value)

    def __repr__(self) -> str:
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        return f"Posterior({self.family.__name__}, {self.prior!r}{batch})"


def check_posterior(posterior: Any, *, single: bool = False) -> None:
    if type(posterior) is not Posterior:
        raise ValueError(f"Expected a posterior from fit, not {type(posterior).__name__}.")
    if is_traced(posterior):
        raise ValueError("This cannot run under jit, vmap or grad, though fit and its answers can.")
    if single and posterior.batch_shape:
        raise ValueError(f"Expected one data set and prior, not a batch {posterior.batch_shape}.")


def _log_total(grid: Grid, _: None) -> tuple[Array, Array]:
    return grid.log_total, grid.error


@plain
def _log_constant(prior: Prior) -> Array:
    return prior.log_constant()
