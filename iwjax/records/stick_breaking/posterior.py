"""The posterior that `stick_breaking` returns."""

from typing import Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask, is_traced, namespace
from iwjax._core.derivatives import refuse_derivatives, withhold_all
from iwjax._core.status import Status
from iwjax._core.struct import brief, broadcast, replace
from iwjax._runtime import batched, start_where
from iwjax.data.sample import Sample
from iwjax.families.parameters import Support
from iwjax.inference.fitted import Fitted
from iwjax.inference.moments import ExponentialMean, Moment
from iwjax.inference.samplers.diagnostics import effective_size
from iwjax.models.quantities import Parameter, QuantityLike, Reliability
from iwjax.models.variables import Quantity
from iwjax.posterior.export import to_arviz
from iwjax.posterior.prediction.targets import Future, NextRecord
from iwjax.records.model import ExponentiatedInverseWeibull
from iwjax.records.posterior import RecordPosterior
from iwjax.records.stick_breaking.draws import COUNTS, NAMES, Chains, ClusterCount
from iwjax.records.stick_breaking.prior import StickBreakingPrior

# Only for inverting a predictive CDF: Monte Carlo error is judged by the diagnostics.
_TOLERANCE = np.float64(1e-6)
_NO_DERIVATIVE = (
    "The draws and the row means have no derivative in the prior. Estimates, quantiles and "
    "predictions do."
)


class StickBreakingPosterior(RecordPosterior):
    """The result of `stick_breaking`: a `Posterior` from the draws of a Gibbs sampler.

    Its quantities are "alpha", "beta", "gamma", a `Reliability`, and the numbers of distinct values
    among the sample's units, "beta_clusters" and "gamma_clusters". Beta, gamma and the reliability
    are those of a *new* unit; `row_means` has the sample's own.

    The data cannot separate alpha from beta: how they share the rate comes from the prior.
    """

    _discrete_names = COUNTS

    @classmethod
    def of(cls, sample: Sample, prior: StickBreakingPrior, chains: Chains, status: Array) -> Self:
        """Return the posterior. Chains that disagree are kept to inspect, but give no answers."""
        xp, answers = namespace(status), status == Status.OK
        ran = answers | (status == Status.CHAINS_DISAGREE)
        if is_traced(status) or not np.all(ran):
            shown = {name: getattr(chains, name) for name in ("parameters", "rhat", "row_means")}
            chains = replace(chains, **withhold_all(shown, ~ran))
        fitted = Fitted(chains, start_where(answers), _TOLERANCE)
        inputs = broadcast((sample, prior, fitted), np.shape(status))
        return cls(ExponentiatedInverseWeibull, status, xp.where(answers, 0.0, np.inf)[()], *inputs)

    @property
    def prior(self) -> StickBreakingPrior:  # type: ignore[override]
        """The prior that was used."""
        return self._prior

    @property
    def log_marginal_likelihood(self) -> Array:
        raise ValueError("The stick-breaking sampler gives no marginal likelihood.")

    @property
    def draws(self) -> dict[str, Array]:
        """Each named quantity's draws, with axes (*batch, chains, draws)."""
        refuse_derivatives(self._prior, _NO_DERIVATIVE)
        return {name: _draws_of(self._chains, name) for name in NAMES}

    @property
    def rhat(self) -> dict[str, Array]:
        """The split R-hat of each cluster count, and of the logarithm of each parameter."""
        return {name: self._chains.rhat[..., index][()] for index, name in enumerate(NAMES)}

    @property
    def ess(self) -> dict[str, Array]:
        """The effective number of draws behind each named quantity's mean."""
        return {name: batched(_effective_size, self._chains, options=(name,)) for name in NAMES}

    @property
    def truncation_error(self) -> Array:
        """The prior's `truncation_error` for the units of this sample and one new unit."""
        return self.prior.truncation_error(self.sample.units + 1)

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ's `InferenceData` (0.x) or `DataTree` (1.x), batch last."""
        return to_arviz({"posterior": self.draws})

    def row_means(self, name: str) -> Array:
        """Return the posterior mean of "beta" or "gamma" for each row's units; NaN for padding."""
        if name not in ("beta", "gamma"):
            raise ValueError(f'name must be "beta" or "gamma", not {name!r}')
        refuse_derivatives(self._prior, _NO_DERIVATIVE)
        return withhold_all(self._chains.row_means[..., int(name == "gamma"), :], self.error != 0)

    def predict(self, target: Any) -> Any:
        """Return the predictive distribution of `NextRecord()`, or of a new unit's `Future()`."""
        ranks = jax.tree.leaves(target) if isinstance(target, NextRecord | Future) else [0]
        if is_traced(ranks) or not all(np.all(rank == 1) for rank in ranks):
            raise ValueError(
                "Each unit has parameters of its own, so this posterior predicts one new unit: "
                f"NextRecord(1) or Future(1, 1), not {target!r}"
            )
        return super().predict(target)

    @property
    def _chains(self) -> Chains:
        return cast(Chains, self._fitted.source)

    def _resolve(self, quantity: QuantityLike) -> Quantity:
        if isinstance(quantity, str) and quantity in NAMES:
            return ClusterCount(quantity) if quantity in COUNTS else Parameter(quantity)
        if isinstance(quantity, Reliability):
            return super()._resolve(quantity)
        listed = ", ".join(f'"{name}"' for name in NAMES)
        raise ValueError(f"Expected {listed} or Reliability(time), not {quantity!r}")

    def _with_inputs(
        self, sample: Sample, prior: Any, power: Array | None = None
    ) -> "StickBreakingPosterior":
        """Return this posterior as a function of the prior, by reweighting its draws."""
        assert power is None
        source = replace(self._chains, prior=prior)
        return replace(self, _prior=prior, _fitted=replace(self._fitted, source=source))

    def _moment(self, moment: Moment) -> tuple[Array, Mask]:
        diverges = self._diverges(moment) & (self.error == 0)
        fitted = self._fitted.only(np.True_ ^ diverges)
        value = fitted.ask(fitted.source.sums(moment), moment)
        return value, diverges | (abs(value) == np.inf)

    def _diverges(self, moment: Moment) -> Mask:
        """Return whether a moment is infinite, which no draws can tell.

        The tails are the prior's: a new unit may take an unused atom, and alpha can move with beta
        along a ridge of the likelihood.
        """
        quantity = moment.quantity
        if not isinstance(moment, ExponentialMean) or isinstance(quantity, ClusterCount):
            return np.False_
        if not isinstance(quantity, Parameter):
            return bool(moment.in_logs) & (moment.power < 0)
        base = getattr(self.prior, quantity.name)
        return moment.power <= -base.a if moment.in_logs else moment.power >= base.b

    def __repr__(self) -> str:
        chains, error = self._chains.chains, brief(self.truncation_error)
        return self._described(
            f"{chains} chains of {self._chains.count // chains} draws, truncation_error={error}"
        )


def _draws_of(chains: Chains, name: str) -> Array:
    """Return the draws of one of `NAMES`, with axes (..., chains, draws)."""
    held = chains.by_chain(chains.parameters[name])
    return held if name in COUNTS else Support.POSITIVE.constrain(held)


def _effective_size(chains: Chains, name: str) -> Array:
    """Return one data set's effective sample size. For a constant it is the number of draws."""
    draws = _draws_of(chains, name)
    return jnp.where((draws == draws[0, 0]).all(), draws.size, effective_size(draws))
