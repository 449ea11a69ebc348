"""The posterior that `stick_breaking` returns."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask, is_traced, namespace
from iwjax._core.derivatives import withhold
from iwjax._core.status import Status
from iwjax._core.struct import Struct, brief, broadcast, matrix, replace, vector
from iwjax._runtime import batched, start_where
from iwjax.data.sample import Sample
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.inference.fitted import Fitted
from iwjax.inference.moments import ExponentialMean, Moment
from iwjax.inference.samplers.diagnostics import effective_size
from iwjax.inference.samplers.draws import Draws
from iwjax.models.one_sample import model_of
from iwjax.models.quantities import QuantityLike, Reliability
from iwjax.models.variables import Quantity
from iwjax.posterior.export import to_arviz
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import Future, NextRecord
from iwjax.records.listed import Itself, Listed, OwnParameter
from iwjax.records.model import NOT_IDENTIFIED, ExponentiatedInverseWeibull
from iwjax.records.stick_breaking.prior import StickBreakingPrior

NAMES = ("alpha", "beta", "gamma", "beta_clusters", "gamma_clusters")
# Only for inverting a predictive CDF: Monte Carlo error is judged by the diagnostics.
_TOLERANCE = np.float64(1e-6)


class Chains(Struct):
    """What is kept of one data set's chains. `rhat` follows `NAMES`."""

    draws: dict[str, Array] = matrix()
    log_rate: Array = matrix()
    rhat: Array = vector()
    row_means: Array = matrix()  # of beta and of gamma


class StickBreakingPosterior(Posterior):
    """A `Posterior` whose quantities are "alpha", "beta", "gamma", a `Reliability`, and the
    numbers of distinct values among the sample's units, "beta_clusters" and "gamma_clusters".

    Beta, gamma and the reliability are those of a *new* unit; `row_means` has the sample's own.
    The data cannot separate alpha from beta: how they share the rate comes from the prior.
    """

    _chains: Chains

    @classmethod
    def of(cls, sample: Sample, prior: StickBreakingPrior, chains: Chains, status: Array) -> Self:
        """Chains that disagree are kept for inspection, but give no answers."""
        xp, answers = namespace(status), status == Status.OK
        ran = answers | (status == Status.CHAINS_DISAGREE)
        if is_traced(status) or not np.all(ran):
            chains = jax.tree.map(lambda leaf: _only(ran, leaf), chains)
        with np.errstate(divide="ignore"):
            log_shape, u = map(_in_line, (xp.log(chains.draws["gamma"]), chains.log_rate))
        source = Draws(model_of(InverseWeibull), {"shape": log_shape, "rate": u})
        inputs = sample, prior, Fitted(source, start_where(answers), _TOLERANCE)
        error = xp.where(answers, 0.0, np.inf)[()]
        return cls(InverseWeibull, status, error, *broadcast(inputs, np.shape(status)), chains)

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
        return {name: self._chains.draws[name] for name in NAMES}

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
        """The draws as ArviZ's `InferenceData` (0.x) or `DataTree` (1.x), batch axes last."""
        return to_arviz({"posterior": self.draws})

    def row_means(self, name: str) -> Array:
        """The posterior mean of "beta" or "gamma" for the units of each row; NaN for padding."""
        if name not in ("beta", "gamma"):
            raise ValueError(f'name must be "beta" or "gamma", not {name!r}')
        return _only(self.error == 0, self._chains.row_means[..., int(name == "gamma"), :])

    def predict(self, target: Any) -> Any:
        """The predictive distribution of `NextRecord()`, or of a new unit's life, `Future()`."""
        ranks = jax.tree.leaves(target) if isinstance(target, NextRecord | Future) else [0]
        if is_traced(ranks) or not all(np.all(rank == 1) for rank in ranks):
            raise ValueError(
                "Each unit has parameters of its own, so this posterior predicts one new unit: "
                f"NextRecord(1) or Future(1, 1), not {target!r}"
            )
        return super().predict(target)

    def _resolve(self, quantity: QuantityLike) -> Quantity:
        if isinstance(quantity, str) and quantity in NAMES:
            return OwnParameter(quantity)
        if isinstance(quantity, Reliability):
            return super()._resolve(quantity)
        listed = ", ".join(f'"{name}"' for name in NAMES)
        raise ValueError(f"Expected {listed} or Reliability(time), not {quantity!r}")

    def _view(self, quantity: Quantity) -> tuple[Fitted, Quantity]:
        if not isinstance(quantity, OwnParameter):
            return self._fitted, quantity
        return replace(self._fitted, source=Listed(_in_line(self.draws[quantity.name]))), Itself()

    def _moment(self, moment: Moment) -> tuple[Array, Mask]:
        fitted, quantity = self._view(moment.quantity)
        value = fitted.ask(fitted.source.sums(moment), replace(moment, quantity=quantity))
        return value, (abs(value) == np.inf) | (self._diverges(moment) & (self.error == 0))

    def _diverges(self, moment: Moment) -> Mask:
        """No draws can tell. But a new unit may take an unused atom, and alpha can slide along
        its ridge with beta, so the tails are the prior's."""
        if not isinstance(moment, ExponentialMean):
            return np.False_
        if not isinstance(moment.quantity, OwnParameter):
            return bool(moment.in_logs) & (moment.power < 0)
        if moment.quantity.name.endswith("clusters"):
            return np.False_
        base = getattr(self.prior, moment.quantity.name)
        return moment.power <= -base.a if moment.in_logs else moment.power >= base.b

    def __repr__(self) -> str:
        *_, chains, draws = self._chains.log_rate.shape
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        return (
            f"StickBreakingPosterior({chains} chains of {draws} draws, "
            f"truncation_error={brief(self.truncation_error)}{batch})\n"
            f"{ExponentiatedInverseWeibull.formula}; {NOT_IDENTIFIED}."
        )


def _only(usable: Array, leaf: Array) -> Array:
    return withhold(leaf, ~usable[(..., *[None] * (leaf.ndim - usable.ndim))])


def _in_line(draws: Array) -> Array:
    """One chain after another."""
    return draws.reshape(*draws.shape[:-2], draws.shape[-2] * draws.shape[-1])


def _effective_size(chains: Chains, name: str) -> Array:
    draws = chains.draws[name]
    size = jnp.where((draws == draws[0, 0]).all(), draws.size, effective_size(draws))
    return jnp.where(jnp.isnan(draws).any(), jnp.nan, size)
