"""What a sampler leaves for each data set: its draws, and how far to trust them.

Draws are weighted points, so they answer the same questions as a grid. Drawing has no derivative.
Answers get theirs by treating the draws as importance samples of a slightly changed posterior: the
draws stay, and their weights respond to the prior and the data.
"""

from collections.abc import Iterator, Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, namespace
from iwjax._core.derivatives import (
    change_in,
    refuse_derivatives,
    with_derivatives_of,
    without_derivatives,
)
from iwjax._core.struct import Struct, replace, static, vector
from iwjax._runtime import DATA, QUERY, Attempt, Attempts, Estimate, Step, batched
from iwjax.data.sample import Sample
from iwjax.families.parameters import Parameters
from iwjax.inference.expectation import judged
from iwjax.inference.fitted import AnyVariable, Fitted, Question, Source
from iwjax.inference.marginals.methods import ORDERED_DRAWS, by_sums
from iwjax.inference.moments import ExponentialMean, Moment
from iwjax.inference.problem import Problem
from iwjax.inference.samplers.diagnostics import effective_size
from iwjax.inference.weighted import Cloud
from iwjax.models.model import Model
from iwjax.models.variables import Quantity
from iwjax.priors.prior import Prior

# The limits that Vehtari et al. advise: for chains in 2021, for importance weights in 2024.
MOST_RHAT, LEAST_ESS, MOST_PARETO_K = 1.01, 400, 0.7
# A sum is withheld if weighting the draws by its terms leaves less than this fraction of their
# effective sample size.
_LEAST_EFFECTIVE_SHARE = 0.01


class Diagnostics(Struct):
    """A sampler's report on each data set. A figure that does not apply to the method is NaN.

    Attributes:
        rhat: the largest R-hat among the parameters.
        ess: the smallest bulk effective sample size among them.
        ess_tail: the smallest tail effective sample size.
        divergences: the number of divergent transitions of NUTS.
        acceptance: the mean probability of accepting a proposal.
        pareto_k: the tail index of the importance weights.
    """

    rhat: Array
    ess: Array
    ess_tail: Array
    divergences: Array
    acceptance: Array
    pareto_k: Array

    def _summary(self) -> str:
        """Return one data set's figures as text, for a warning."""
        figures = ((name, getattr(self, name)) for name in self._leaf_ranks)
        return ", ".join(f"{name} {value:.4g}" for name, value in figures if not np.isnan(value))


class Draws(Source):
    """The draws of all chains, one chain after another.

    Attributes:
        parameters: the draws of each parameter, along the last axis.
        weight: their weights, or None if all are equal.
        problem: the posterior, for derivatives and to tell which moments exist. The draws of `fit`
            keep it.
        divergent: which draws followed a divergent transition of NUTS.
        diagnostics: the sampler's report, for the draws of `fit`.
    """

    model: Model
    parameters: Parameters = vector()
    weight: Array | None = vector(default=None)
    problem: Problem | None = None
    divergent: Array | None = vector(default=None)
    diagnostics: Diagnostics | None = None
    chains: int = static(default=1)

    blocks = 20

    @property
    def count(self) -> int:
        """The number of draws of all chains together."""
        return next(iter(self.parameters.values())).shape[-1]

    @property
    def cloud(self) -> Step:
        """The step to the draws as weighted points."""
        return Step(_cloud, (DATA,), size=self.count, is_formula=True)

    def weighted_points(self) -> Attempts:
        return Attempts.of(Attempt(0, self.cloud))

    def marginal(self, variable: AnyVariable, question: Question) -> Attempts:
        return by_sums(variable, question, self.weighted_points(), ORDERED_DRAWS)

    def sums(self, moment: Moment) -> Attempts:
        if not isinstance(moment, ExponentialMean):
            return super().sums(moment)
        return Attempts.of(Attempt(0, Step(_sum_over_draws, (self.cloud, QUERY), size=self.count)))

    def without_block(self, block: Array) -> Self:
        is_kept = np.arange(self.count) * self.blocks // self.count != block[..., None]
        weight = is_kept * (np.ones((*self.batch_shape, 1)) if self.weight is None else self.weight)
        return replace(self, weight=weight / weight.sum(-1, keepdims=True))

    def unweighted(self) -> "Draws":
        """Return draws of equal weight to hand out, by systematic resampling.

        Copies of a draw stay together, so a measure of autocorrelation sees what was lost. With no
        weights to carry a derivative, taking one is an error.
        """
        refuse_derivatives(self.problem)
        if self.weight is None:
            return self
        picks, take = (
            batched(_resample, replace(self, problem=None)),
            namespace(self).take_along_axis,
        )
        parameters = {name: take(x, picks, axis=-1) for name, x in self.parameters.items()}
        return replace(self, parameters=parameters, weight=None)

    def by_chain(self, values: Array) -> Array:
        """Give the last axis of values at the draws the shape (chains, draws)."""
        return values.reshape(*values.shape[:-1], self.chains, values.shape[-1] // self.chains)


def draws_of(fitted: Fitted, of_fit: bool = True) -> Draws:
    """Return the draws behind a posterior, or raise a ValueError if it has none.

    With `of_fit`, they must come from one of `fit`'s samplers, and so have diagnostics.
    """
    source = fitted.source
    if not isinstance(source, Draws) or (of_fit and source.diagnostics is None):
        raise ValueError('This needs a sampler of fit: method="ars" or "nuts", and a key.')
    return source


def _cloud(draws: Draws) -> Cloud:
    """Return the draws as weighted points, with the derivatives of `_reweighted` if it applies."""
    equal = jnp.full(draws.count, 1 / draws.count)
    found = draws.parameters, equal if draws.weight is None else draws.weight
    if draws.problem is not None:
        found = with_derivatives_of(_reweighted, found, draws.problem, *found)
    return Cloud(draws.model.points(found[0]), found[1])


def _reweighted(problem: Problem, draws: Parameters, weight: Array) -> tuple[Parameters, Array]:
    """Return the draws with weights that respond to the problem as importance weights would.

    The derivative of a mean is then its covariance with the derivative of the log density.
    """
    moved, log_density = problem.following(without_derivatives(draws))
    weight *= jnp.exp(change_in(log_density))
    return {
        name: jnp.broadcast_to(moved[name], weight.shape) for name in draws
    }, weight / weight.sum()


def _resample(draws: Draws) -> Array:
    """Return the indices of the draws that systematic resampling picks, with no randomness."""
    assert draws.weight is not None
    count = len(draws.weight)
    picks = jnp.searchsorted(draws.weight.cumsum(), (np.arange(count) + 0.5) / count)
    return jnp.minimum(picks, count - 1)


def _sum_over_draws(cloud: Cloud, moment: Moment) -> Estimate:
    """Return an exponential mean, with an error of NaN if a few draws dominate its sum.

    Such a sum falls far short of the integral.
    """
    value, error = moment.from_points(cloud)
    terms = jax.nn.softmax(jnp.log(cloud.weight) + moment.tilt(1.0)(cloud.points))
    is_even = _LEAST_EFFECTIVE_SHARE * (terms**2).sum() <= (cloud.weight**2).sum()
    return Estimate(value, jnp.where(is_even, error, jnp.nan))


def standard_error(fitted: Fitted, variance: Moment, sample: Sample, prior: Prior) -> Estimate:
    """Return the Monte Carlo error of a sampler's mean, which is infinite if the variance is."""
    draws = draws_of(fitted)
    assert draws.problem is not None
    step = Step(_standard_error, (DATA, draws.cloud, QUERY), size=draws.count)
    verdict = draws.problem.existence(variance, sample, prior, fitted.has_posterior, np.False_)
    return judged(fitted.attempt(Attempts.of(Attempt(0, step)), variance), verdict)


def _standard_error(draws: Draws, cloud: Cloud, variance: Moment) -> Estimate:
    """Return the standard error of a weighted mean, inflated for a chain's autocorrelation."""
    assert draws.diagnostics is not None
    values, weight = variance.quantity.at(cloud.points), cloud.weight
    # Offsets from one of the values make the error of a constant exactly 0.
    offsets = values - values[0]
    offsets -= weight @ offsets
    # In units of the largest, squares neither overflow nor vanish.
    unit = jnp.abs(offsets).max()
    offsets /= unit
    squared = ((weight * offsets) ** 2).sum()
    is_chain = ~jnp.isnan(draws.diagnostics.rhat)
    squared *= jnp.where(is_chain, len(values) / effective_size(draws.by_chain(offsets)), 1.0)
    error = jnp.where(unit == 0, 0.0, unit * jnp.sqrt(squared))
    return Estimate(error, 0.0 * error)


class NamedDraws(Struct, Mapping[str, Array]):
    """Draws by the parameter's name, each of axes (*batch, chains, draws)."""

    _draws: Draws
    _quantities: tuple[Quantity, ...]
    _names: tuple[str, ...] = static()

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise KeyError(f"Draws are of {', '.join(map(repr, self))}, not of {name!r}")
        draws = Draws(self._draws.model, self._draws.parameters)
        quantity = self._quantities[self._names.index(name)]
        return self._draws.by_chain(batched(_at_draws, draws, quantity, is_formula=True))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        draws = self._draws
        return (
            f"<draws of {', '.join(self)}: "
            f"{(*draws.batch_shape, draws.chains, draws.count // draws.chains)}>"
        )


def _at_draws(draws: Draws, quantity: Quantity) -> Array:
    return quantity.at(draws.model.points(draws.parameters))
