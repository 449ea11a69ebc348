"""Puts questions to a fitted batch, and keeps back the answers that cannot be trusted."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from iwjax.batching.climb import climb, start_where, withhold
from iwjax.batching.rungs import SKIP, Outcome, Rung
from iwjax.model.quantities import Quantity
from iwjax.model.status import warn
from iwjax.numerics.arrays import Array, is_traced, namespace
from iwjax.numerics.checks import as_number, as_probability
from iwjax.numerics.keys import Keys
from iwjax.numerics.struct import Struct, batch_shape, broadcast, replace
from iwjax.numerics.tangents import refuse_derivatives
from iwjax.posterior.counts import Survivors, count_ladder
from iwjax.posterior.draws import Draws
from iwjax.posterior.marginals import Probabilities, Question, marginal_ladder
from iwjax.posterior.outcomes import outcome_ladder
from iwjax.posterior.passage import Passage
from iwjax.posterior.weighted import Fitted

# Refinement aims at the tolerance. Error estimates are cautious, so it gives up only past this.
LENIENCE = 10.0

Side = Literal["both", "lower", "upper"]


class Engine(Struct):
    """`level` is the coarsest that can serve each data set, or SKIP if it has no posterior."""

    fitted: Fitted
    level: Array
    tolerance: Array

    @property
    def usable(self) -> Fitted:
        """`fitted`, in a form that is right under any transform that it is part of."""
        problem, source = self.fitted
        return Fitted(problem, source.for_derivatives()) if is_traced(problem) else self.fitted

    def only(self, usable: Array) -> "Engine":
        return replace(self, level=start_where(usable, self.level))

    def draws(self) -> Draws:
        if not isinstance(self.fitted.source, Draws):
            raise ValueError('This needs a sampler of fit: method="ars" or "nuts", and a key.')
        return self.fitted.source

    def equal_draws(self) -> Draws:
        """Draws to hand out. They have no weights through which to carry a derivative."""
        refuse_derivatives(self.fitted.problem)
        return self.draws().unweighted()

    def ask(
        self, ladder: tuple[Rung, ...], query: Any, known: Outcome | None = None, data: Any = None
    ) -> Array:
        """Climb the ladder, except where the answer is `known` well enough already.

        Its rungs start from the fit, unless other `data` are given.
        """
        settled = False if known is None else known.error <= self.tolerance
        start = start_where(np.True_ ^ settled, self.level)
        if known is not None and not is_traced(start) and np.all(start == SKIP):
            value, error = known
        else:
            data = self.usable if data is None else data
            value, error = climb(ladder, data, query, start=start, tolerance=self.tolerance)
            if known is not None:
                where = namespace(value, known).where
                value, error = where(settled, known.value, value)[()], where(settled, 0.0, error)
        unreached = ~(error <= LENIENCE * self.tolerance)
        if batch_shape(self.fitted) == () and not is_traced(value):
            missed = unreached & (self.level < SKIP)
            if np.any(missed):
                warn(missed, _shortfall(np.max(error[missed]), self.tolerance))
            return value
        warn(unreached & (self.level < SKIP), "the tolerance was not reached, so they are NaN.")
        extra_axes = (None,) * (value.ndim - unreached.ndim)
        return withhold(value, unreached[(..., *extra_axes)])


def _shortfall(error: float, tolerance: float) -> str:
    if error == np.inf:
        return "The result could not be computed: the quantity overflows or is undefined."
    return (
        f"The estimated relative error is {error:.1g}, above the tolerance of {tolerance:.1g}. "
        "The posterior may be very diffuse, or the function not smooth."
    )


def equal_tails(level: Array) -> tuple[Array, Array]:
    """The chances below the two ends of an interval."""
    return (1 - level) / 2, (1 + level) / 2


class MarginalPosterior(Struct):
    """The posterior distribution of one variable, over the whole batch."""

    engine: Engine
    variable: Quantity | Passage | Survivors

    def _ask(self, question: Question, argument: Any) -> Array:
        fitted, variable = self.engine.usable, self.variable
        if isinstance(variable, Survivors):
            return self.engine.ask(count_ladder(fitted, question), (variable, argument))
        return self.engine.ask(marginal_ladder(fitted, variable, question), (variable, argument))

    def cdf(self, value: ArrayLike) -> Array:
        return self._ask("probability", as_number(value, "value"))

    def density(self, value: ArrayLike) -> Array:
        if isinstance(self.variable, Quantity) and not self.engine.fitted.source.is_grid:
            raise ValueError('Draws give no density for a parameter. Use method="quadrature".')
        return self._ask("density", as_number(value, "value"))

    def draw(self, key: Any) -> Array:
        draws = self.engine.equal_draws()
        engine = replace(self.engine, fitted=self.engine.fitted._replace(source=draws))
        query = self.variable, Keys.of(key, self.batch_shape)
        return draws.by_chain(engine.ask(outcome_ladder(draws), query))

    def quantile(self, p: ArrayLike) -> Array:
        return self.quantiles(as_probability(p, "p")[..., None])[..., 0][()]

    def quantiles(self, p: Array) -> Array:
        """Several along a last axis, from one pass over each data set's points."""
        return self._ask("quantiles", Probabilities(p))

    def interval(self, level: ArrayLike, hpd: bool, side: Side) -> tuple[Array, Array]:
        mass = as_probability(level, "level")
        if side not in ("both", "lower", "upper") or (hpd and side != "both"):
            raise ValueError(
                f'side must be "both", or without hpd "lower" or "upper", not {side!r}'
            )
        if side != "both":
            return self._one_sided(mass, side)
        if hpd:
            ends = self._ask("shortest", mass)
        else:
            ends = self.quantiles(namespace(mass).stack(equal_tails(mass), axis=-1))
        return ends[..., 0][()], ends[..., 1][()]

    def _one_sided(self, mass: Array, side: Side) -> tuple[Array, Array]:
        bound = self.quantile(1 - mass if side == "lower" else mass)
        bottom, top = self.variable.support()
        edge = top if side == "lower" else bottom
        edge = namespace(bound, edge).where(bound != bound, np.nan, edge)[()]
        return (bound, edge) if side == "lower" else (edge, bound)


def spread_over(marginal: MarginalPosterior) -> MarginalPosterior:
    """Give every leaf all the batch axes, so that the result can pass through a user's vmap."""
    return broadcast(marginal, marginal.batch_shape) if is_traced(marginal) else marginal
