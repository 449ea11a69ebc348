"""The posterior that `stick_breaking` returns."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.batching.climb import climb, start_where, withhold
from iwjax.batching.rungs import Rung, Step, unchanged
from iwjax.model.density import Problem, Tilt
from iwjax.model.families import InverseWeibull
from iwjax.model.points import Points
from iwjax.model.priors import Prior
from iwjax.model.quantities import Quantity, QuantityLike, Reliability, Shape
from iwjax.model.records import NOT_IDENTIFIED, ExponentiatedInverseWeibull
from iwjax.model.sample import Sample
from iwjax.model.status import Status
from iwjax.model.stick_breaking_prior import StickBreakingPrior
from iwjax.numerics.arrays import Array, is_traced, namespace
from iwjax.numerics.struct import Struct, brief, broadcast, matrix, replace, static, vector
from iwjax.posterior.engine import Engine, MarginalPosterior
from iwjax.posterior.export import to_arviz
from iwjax.posterior.moments import Moment, SoftMean
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.targets import Future, NextRecord
from iwjax.posterior.weighted import Cloud, Fitted, Source

NAMES = ("alpha", "beta", "gamma", "beta_clusters", "gamma_clusters")
# Only for inverting a predictive CDF: Monte Carlo error is judged by the diagnostics.
_TOLERANCE = np.float64(1e-6)


class Chains(Struct):
    """What is kept of one data set's chains. `rhat` follows `NAMES`."""

    draws: dict[str, Array] = matrix()
    log_rate: Array = matrix()
    rhat: Array = vector()
    row_means: Array = matrix()  # of beta and of gamma


class _Draws(Source):
    """Equally likely inverse Weibulls. With no `log_rate`, the draws of any one variable."""

    is_grid = False

    shape: Array = matrix()
    log_rate: Array | None = matrix()

    def sizes(self) -> tuple[int, ...]:
        return (self.shape.shape[-2] * self.shape.shape[-1],)

    def weighted(self, problem: Problem, level: int, tilt: Tilt | None = None) -> Cloud:
        shape = self.shape.ravel()
        u = jnp.zeros(()) if self.log_rate is None else self.log_rate.ravel()
        points = Points(jnp.log(shape), shape, u, jnp.zeros(()), problem.sign)
        return Cloud(points, jnp.full_like(shape, 1 / len(shape)))


class _Named(Shape):
    """One of `NAMES`, whose draws take the place of the shape's."""

    name: str = static()


class StickBreakingPosterior(Posterior):
    """A `Posterior` whose quantities are "alpha", "beta", "gamma", a `Reliability`, and the
    numbers of distinct values among the sample's units, "beta_clusters" and "gamma_clusters".

    Beta, gamma and the reliability are those of a *new* unit; `row_means` has the sample's own.
    The data cannot separate alpha from beta: how they share the rate comes from the prior.
    """

    _prior: Any = None
    _chains: Any = None

    @classmethod
    def of(cls, sample: Sample, prior: StickBreakingPrior, chains: Chains, status: Array) -> Self:
        """Chains that disagree are kept for inspection, but answer only for a lone data set."""
        xp, answers = namespace(status), status == Status.OK
        ran = answers | (status == Status.CHAINS_DISAGREE)
        if is_traced(status) or not np.all(ran):
            chains = jax.tree.map(lambda leaf: _only(ran, leaf), chains)
        if np.shape(status) == () and not is_traced(status):
            answers = ran
        source = _Draws(chains.draws["gamma"], chains.log_rate)
        fitted = Fitted(Problem.of(sample, InverseWeibull, Prior()), source)
        engine = Engine(fitted, start_where(answers), _TOLERANCE)
        engine, prior = broadcast((engine, prior), np.shape(status))
        error = xp.where(answers, 0.0, np.inf)[()]
        return cls(InverseWeibull, status, error, engine, _prior=prior, _chains=chains)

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
        rung = Rung(unchanged, _effective_size, elements=4 * self._engine.fitted.source.sizes()[0])
        return {name: climb((rung,), _Draws(x, None)).value for name, x in self.draws.items()}

    @property
    def truncation_error(self) -> Array:
        """The prior's `truncation_error` for the units of this sample and one new unit."""
        return self.prior.truncation_error(self._engine.fitted.problem.sample.units + 1)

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
            return _Named(quantity)
        if isinstance(quantity, Reliability):
            return super()._resolve(quantity)
        listed = ", ".join(f'"{name}"' for name in NAMES)
        raise ValueError(f"Expected {listed} or Reliability(time), not {quantity!r}")

    def _view(self, quantity: Quantity) -> tuple[Engine, Quantity]:
        if not isinstance(quantity, _Named):
            return self._engine, quantity
        fitted = self._engine.fitted._replace(source=_Draws(self.draws[quantity.name], None))
        return replace(self._engine, fitted=fitted), Shape()

    def _marginal(self, quantity: QuantityLike) -> MarginalPosterior:
        return MarginalPosterior(*self._view(self._resolve(quantity)))

    def _moment(self, moment: Moment) -> tuple[Array, Array]:
        engine, quantity = self._view(moment.quantity)
        ladder = (engine.fitted.source.rung(0, Step(_from_draws)),)
        value = engine.ask(ladder, replace(moment, quantity=quantity))
        return value, (abs(value) == np.inf) | (self._diverges(moment) & (self.error == 0))

    def _diverges(self, moment: Moment) -> Array:
        """No draws can tell. But a new unit may take an unused atom, and alpha can slide along
        its ridge with beta, so the tails are the prior's."""
        if not isinstance(moment, SoftMean):
            return np.False_
        if not isinstance(moment.quantity, _Named):
            return moment.in_logs & (moment.power < 0)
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


def _from_draws(cloud: Cloud, moment: Moment) -> tuple[Array, Array]:
    return moment.from_points(cloud)


def _effective_size(source: _Draws, _: None) -> tuple[Array, Array]:
    from blackjax.diagnostics import effective_sample_size

    draws = source.shape
    is_constant = (draws == draws[0, 0]).all()
    size = jnp.where(is_constant, draws.size, effective_sample_size(draws))
    return jnp.where(jnp.isnan(draws).any(), jnp.nan, size), jnp.zeros(())
