"""Which ways to a variable's CDF to try on each grid, from the cheapest that may serve."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from iwjax._batching.steps import Workload
from iwjax._core.arrays import Mask
from iwjax._numerics.binomial_sum import FREQUENCIES
from iwjax.model.quantities import Hazard, kind_of
from iwjax.model.variables import Quantity
from iwjax.posterior.fitted import Fitted
from iwjax.posterior.listed import Listed
from iwjax.posterior.marginals.cdfs import (
    along_either,
    along_shape,
    along_u,
    by_convolution,
    by_weighted_sum,
)
from iwjax.posterior.marginals.drawn import DrawnMarginal
from iwjax.posterior.marginals.empirical import EmpiricalMarginal
from iwjax.posterior.marginals.expansion import Expansion
from iwjax.posterior.prediction.counts import MOST_AGES, Survivors, by_counting, by_inversion
from iwjax.posterior.prediction.future_time import FutureTime, OrderPivot
from iwjax.quadrature.gamma_mixture import GammaMixture
from iwjax.quadrature.refinement import CAREFUL, FINEST, Quadrature

# A way to a smooth CDF or a count's, or a kind of marginal that has neither.
Method = Any
AnyVariable = Quantity | FutureTime | Survivors
# How many times a method's tables are as large as the grid.
_WIDTHS: dict[Method, int] = {by_weighted_sum: 2, along_either: 8, by_inversion: FREQUENCIES}


class Way(NamedTuple):
    """A method on the grid of a level, for the data sets `where` it is worth trying."""

    level: int
    method: Method
    where: Mask = True

    def width(self, variable: AnyVariable) -> int:
        if isinstance(variable, Survivors) and self.method is by_counting:
            return variable.count.shape[-1]
        return _WIDTHS.get(self.method, 1)


def is_discrete(fitted: Fitted, variable: AnyVariable) -> bool:
    is_shape = isinstance(variable, Quantity) and bool(kind_of(variable).is_shape)
    return isinstance(fitted.source, Listed) or (is_shape and fitted.source.has_atoms)


def ways(
    fitted: Fitted, variable: AnyVariable, levels: list[int], workload: Workload, is_plain: bool
) -> Iterator[Way]:
    """Only where the call `is_plain` may they depend on the values of the data."""
    if isinstance(variable, Survivors):
        # Counting is far cheaper, but fails for a large count.
        if is_plain and variable.count.shape[-1] <= MOST_AGES:
            yield from (Way(n, by_counting) for n in levels if n <= max(CAREFUL, levels[0]))
        yield from (Way(n, by_inversion) for n in levels)
        return
    for level in levels:
        if isinstance(variable, Quantity):
            found = [Way(level, each) for each in _for_quantity(fitted, variable, level)]
        else:
            found = _for_time(fitted, variable, level, is_plain)
        # Under the user's jit each is compiled, and the last level has what is needed.
        yield from found[: 1 if workload is Workload.FEW_STAGED and level < levels[-1] else None]


def _for_quantity(fitted: Fitted, quantity: Quantity, level: int) -> list[Method]:
    if is_discrete(fitted, quantity):
        return [EmpiricalMarginal]
    if not fitted.is_grid:
        return [DrawnMarginal]
    if kind_of(quantity).is_shape:
        return [along_shape]
    if quantity.is_linear and fitted.source.has_atoms:
        return [along_u]
    if level >= CAREFUL:
        return [Expansion] * (level == CAREFUL and not quantity.is_linear) + [along_either]
    assert isinstance(fitted.source, Quadrature | GammaMixture)
    is_hazard = isinstance(quantity, Hazard) and fitted.source.law.has_linear_hazard
    if not (quantity.is_linear or is_hazard):
        return [Expansion]
    # A life has heavy tails, from the small shapes.
    return [along_u, Expansion] if kind_of(quantity).is_life else [Expansion, along_u]


def _for_time(fitted: Fitted, time: FutureTime, level: int, is_plain: bool) -> list[Way]:
    """A middle rank of many units is sharp given the parameters, too sharp for a plain sum."""
    summed, either = Way(level, by_weighted_sum), Way(level, along_either)
    pivot, is_linear = time.pivot, time.is_linear and not fitted.is_surveyed
    if not fitted.is_grid:
        return [summed]
    if level == FINEST:
        return [summed, either] if pivot.is_extreme else [either, summed]
    sharp = Way(level, by_convolution if level < CAREFUL and _is_unbounded(fitted) else along_u)
    if not pivot.is_extreme:
        return [sharp if is_linear else summed] + [either] * (level == CAREFUL)
    if not is_linear or not isinstance(pivot, OrderPivot) or pivot.is_first_of_few:
        return [summed]
    # On the first grids it is more often the shapes that are too few.
    later = [summed, sharp] if level > 1 else [summed]
    if sharp.method is along_u or not is_plain:
        return later
    assert isinstance(fitted.source, Quadrature)
    is_sharp = pivot.place > 3 * fitted.source.problem.sample.failures
    return [sharp._replace(where=is_sharp), *later]


def _is_unbounded(fitted: Fitted) -> bool:
    source = fitted.source
    return isinstance(source, Quadrature) and not source.problem.prior.level.support.is_bounded
