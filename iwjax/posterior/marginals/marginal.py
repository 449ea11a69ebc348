"""One variable's distribution over a whole batch, and which ways to it to try, in order."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from iwjax._batching.steps import QUERY, Attempt, Estimate, Step, Workload
from iwjax._core.arrays import Array, Real, is_traced, namespace
from iwjax._core.checks import as_number, as_probability
from iwjax._core.keys import Keys
from iwjax._core.struct import Struct, broadcast, replace, vector
from iwjax._numerics.binomial_sum import FREQUENCIES
from iwjax.model.quantities import kind_of
from iwjax.model.variables import Quantity
from iwjax.posterior.fitted import Fitted
from iwjax.posterior.listed import Listed
from iwjax.posterior.marginals.cdfs import (
    along_either,
    along_shape,
    along_u,
    by_series,
    by_weighted_sum,
)
from iwjax.posterior.marginals.drawn import DrawnMarginal
from iwjax.posterior.marginals.empirical import EmpiricalMarginal
from iwjax.posterior.marginals.inversion import SmoothMarginal
from iwjax.posterior.marginals.shortest import shortest
from iwjax.posterior.prediction.counts import (
    MOST_AGES,
    CountMarginal,
    Survivors,
    by_counting,
    by_inversion,
)
from iwjax.posterior.prediction.future_time import FutureTime
from iwjax.posterior.prediction.simulation import simulated
from iwjax.quadrature.refinement import CAREFUL, FINEST, summary_step
from iwjax.quadrature.summary import SUMMARY_SIZE

Side = Literal["both", "lower", "upper"]
# What every kind of marginal answers.
Question = Literal["probability", "density", "quantiles", "shortest"]
# A way to a smooth CDF, or a kind of marginal that has none.
Method = Any
_STEPPED = (EmpiricalMarginal, DrawnMarginal)
# How many times a method's tables are as large as the grid.
_WIDTHS: dict[Method, float] = {by_weighted_sum: 2, along_either: 8, by_inversion: FREQUENCIES}


class _Chances(Struct):
    """Several that share one pass over the points."""

    p: Array = vector()


def equal_tails(level: Real) -> tuple[Real, Real]:
    """The chances below the two ends of an interval."""
    return (1 - level) / 2, (1 + level) / 2


class MarginalPosterior(Struct):
    fitted: Fitted
    variable: Quantity | FutureTime | Survivors

    def cdf(self, value: ArrayLike) -> Array:
        return self._ask("probability", as_number(value, "value"))

    def density(self, value: ArrayLike) -> Array:
        if isinstance(self.variable, Quantity):
            if not self.fitted.is_grid:
                raise ValueError('Draws give no density for a parameter. Use method="quadrature".')
            if self._is_discrete():
                raise ValueError("This quantity takes only separate values, so it has no density.")
        return self._ask("density", as_number(value, "value"))

    def quantile(self, p: ArrayLike) -> Array:
        return self.quantiles(as_probability(p, "p")[..., None])[..., 0][()]

    def quantiles(self, p: Array) -> Array:
        """Several along a last axis, from one pass over each data set's points."""
        return self._ask("quantiles", _Chances(p))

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

    def draw(self, key: Any) -> Array:
        draws = self.fitted.equal_draws()
        (cloud,) = draws.grids(Workload.FEW).values()
        attempts = [Attempt(0, Step(simulated, (cloud, QUERY, QUERY + 1), size=cloud.size))]
        query = self.variable, Keys.of(key, self.batch_shape)
        return draws.by_chain(replace(self.fitted, source=draws).ask(lambda _: attempts, *query))

    def spread(self) -> "MarginalPosterior":
        """With all the batch axes on every leaf, so that it can pass through a user's vmap."""
        return broadcast(self, self.batch_shape) if is_traced(self) else self

    def _one_sided(self, mass: Array, side: Side) -> tuple[Array, Array]:
        bound = self.quantile(1 - mass if side == "lower" else mass)
        bottom, top = self.variable.support()
        edge = top if side == "lower" else bottom
        edge = namespace(bound, edge).where(bound != bound, np.nan, edge)[()]
        return (bound, edge) if side == "lower" else (edge, bound)

    def _ask(self, question: Question, argument: Any) -> Array:
        variable, is_plain = self.variable, not is_traced(self, argument)
        variable = variable.as_data() if is_plain else variable
        ages = variable.count.shape[-1] if isinstance(variable, Survivors) else 0

        def plan(workload: Workload) -> list[Attempt]:
            grids, attempts = self.fitted.source.grids(workload, is_costly=ages > 0), []
            levels, widths = list(grids), _WIDTHS | {by_counting: ages}
            is_counted = is_plain and ages <= MOST_AGES
            ways = _for_count(levels, is_counted) if ages else self._ways(levels, workload)
            for level, method in ways:
                points, size = grids[level], grids[level].size * widths.get(method, 1)
                if self.fitted.is_grid and method in (along_shape, EmpiricalMarginal):
                    points, size = summary_step(points), SUMMARY_SIZE
                step = Step(_answer, (points, QUERY, QUERY + 1), (method, question), int(size))
                attempts.append(Attempt(level, step))
            return attempts

        return self.fitted.ask(plan, variable, argument)

    def _is_discrete(self) -> bool:
        source, variable = self.fitted.source, self.variable
        is_shape = isinstance(variable, Quantity) and bool(kind_of(variable).is_shape)
        return isinstance(source, Listed) or (is_shape and source.has_atoms)

    def _ways(self, levels: list[int], workload: Workload) -> Iterator[tuple[int, Method]]:
        variable = self.variable
        for level in levels:
            if isinstance(variable, FutureTime):
                is_linear = variable.is_linear and not self.fitted.is_surveyed
                is_grid = self.fitted.is_grid
                methods = _for_time(variable, is_linear, level) if is_grid else [by_weighted_sum]
            else:
                assert isinstance(variable, Quantity)
                methods = self._for_quantity(variable, level)
            if workload is Workload.FEW_STAGED and level < levels[-1]:
                methods = methods[:1]  # each is compiled, and the last level has what is needed
            yield from ((level, method) for method in methods)

    def _for_quantity(self, quantity: Quantity, level: int) -> list[Method]:
        if self._is_discrete():
            return [EmpiricalMarginal]
        if not self.fitted.is_grid:
            return [DrawnMarginal]
        if kind_of(quantity).is_shape:
            return [along_shape]
        if quantity.is_linear and self.fitted.source.has_atoms:
            return [along_u]
        if level >= CAREFUL:
            return [along_either]
        if not quantity.is_linear:
            return [by_series]
        # A life has heavy tails, from the small shapes.
        return [along_u, by_series] if kind_of(quantity).is_life else [by_series, along_u]


def _for_count(levels: list[int], is_counted: bool) -> list[tuple[int, Method]]:
    """Counting is far cheaper, but fails for a large count."""
    counted = [n for n in levels if is_counted and n <= max(CAREFUL, levels[0])]
    return [(n, by_counting) for n in counted] + [(n, by_inversion) for n in levels]


def _for_time(time: FutureTime, is_linear: bool, level: int) -> list[Method]:
    """A middle rank of many units is sharp given the parameters, too sharp for a plain sum."""
    if time.pivot.is_extreme:
        if level == FINEST:
            return [by_weighted_sum, along_either]
        # On the first grids it is more often the shapes that are too few.
        is_sharp = is_linear and level > 1 and not getattr(time.pivot, "is_first_of_few", False)
        return [by_weighted_sum, along_u] if is_sharp else [by_weighted_sum]
    if level == FINEST:
        return [along_either, by_weighted_sum]
    first = along_u if is_linear else by_weighted_sum
    return [first, along_either] if level == CAREFUL else [first]


def _answer(
    weighted: Any, variable: Any, argument: Any, method: Method, question: Question
) -> Estimate:
    asked = argument.p if question == "quantiles" else argument
    if isinstance(variable, Survivors):
        counts = CountMarginal.of(weighted, variable, method, question, asked)
        return Estimate(*getattr(counts, question)(asked))
    if method in _STEPPED:
        return Estimate(*getattr(method.of(weighted, variable), question)(asked))
    marginal = SmoothMarginal.of(weighted, variable, method)
    answer = shortest if question == "shortest" else getattr(SmoothMarginal, question)
    return Estimate(*answer(marginal, asked))
