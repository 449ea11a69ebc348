"""Which methods to try on which grids, from the cheapest that may serve."""

from collections.abc import Iterator

from iwjax._batching.steps import Attempt, Step, Workload
from iwjax._core.arrays import Mask
from iwjax._numerics.binomial_sum import FREQUENCIES
from iwjax.model.prior_form import SmoothForm
from iwjax.model.quantities import Hazard, kind_of
from iwjax.model.variables import Quantity
from iwjax.posterior.fitted import Fitted
from iwjax.posterior.listed import Listed
from iwjax.posterior.marginals import methods
from iwjax.posterior.marginals.methods import Method, Question
from iwjax.posterior.prediction.counts import MOST_AGES, MOST_AGES_COUNTED, MOST_COUNTED, Survivors
from iwjax.posterior.prediction.future_time import FutureTime, OrderPivot
from iwjax.posterior.prediction.survivor_time import SurvivorTime
from iwjax.quadrature.gamma_mixture import GammaMixture
from iwjax.quadrature.refinement import (
    CAREFUL,
    FOR_CLIFF,
    FOR_KINK,
    LAST_LEVEL,
    LAST_ROUGH,
    WIDE,
    Quadrature,
    grid_step,
)

AnyVariable = Quantity | FutureTime | SurvivorTime | Survivors
_LIGHT_FROM = 7  # the power of the shape in its density near 0


def is_discrete(fitted: Fitted, variable: AnyVariable) -> bool:
    is_shape = isinstance(variable, Quantity) and bool(kind_of(variable).is_shape)
    return isinstance(fitted.source, Listed) or (is_shape and fitted.source.has_atoms)


def attempts(
    fitted: Fitted, variable: AnyVariable, question: Question, is_plain: bool, workload: Workload
) -> list[Attempt]:
    """Only where the call `is_plain` may they depend on the values of the data."""
    grids = fitted.source.grids(workload, is_costly=isinstance(variable, Survivors | SurvivorTime))
    if isinstance(variable, SurvivorTime):
        return list(_for_survivor_time(variable, grids, question, is_plain))
    if isinstance(variable, Survivors):
        return list(_for_count(variable, grids, question, is_plain))
    if is_plain:
        last = fitted.last_resorts(_last_steps(fitted, variable, question))
        return [*_by_the_data(fitted, variable, grids, question), *last]
    # Under the user's jit each is compiled, and the last level has what is needed.
    most = 1 if workload is Workload.FEW_STAGED else None
    return [
        Attempt(level, method.step(grid, question))
        for level, grid in grids.items()
        for method in _methods(fitted, variable, level)[: most if level < max(grids) else None]
    ]


def _by_the_data(
    fitted: Fitted, variable: Quantity | FutureTime, grids: dict[int, Step], question: Question
) -> Iterator[Attempt]:
    """On the rough grids, each data set takes only the methods that are likely to serve it."""
    is_sharp = min(grids) < CAREFUL and _is_sharp(fitted, variable)
    is_light = _has_light_tails(fitted, variable)
    for level, grid in grids.items():
        tried, is_rough = _methods(fitted, variable, level), level < CAREFUL
        if is_rough and is_sharp is not False:
            yield Attempt(level, methods.CONVOLUTION.step(grid, question), is_sharp)
        for method in tried:
            is_worth = is_light if method is methods.EXPANSION and is_rough else True
            yield Attempt(level, method.step(grid, question), is_worth)
        # Along u it is mostly the shapes that are too few, and a careful grid has no more.
        if level == LAST_ROUGH and fitted.has_free_shape and methods.ALONG_U in tried:
            yield Attempt(level, methods.ALONG_U.step(grid_step(WIDE), question))


def _last_steps(
    fitted: Fitted, variable: Quantity | FutureTime, question: Question
) -> Iterator[Step]:
    for resolution in [FOR_KINK] * variable.may_level_off + [FOR_CLIFF]:
        for method in _methods(fitted, variable, LAST_LEVEL):
            yield method.step(grid_step(resolution), question)


def _methods(fitted: Fitted, variable: Quantity | FutureTime, level: int) -> list[Method]:
    if isinstance(variable, Quantity):
        return _for_quantity(fitted, variable, level)
    return _for_time(fitted, variable, level)


def _for_count(
    survivors: Survivors, grids: dict[int, Step], question: Question, is_plain: bool
) -> Iterator[Attempt]:
    """Counting is far cheaper, but fails for a large count."""
    ages = survivors.count.shape[-1]
    for level, grid in grids.items() if is_plain and ages <= MOST_AGES_COUNTED else ():
        if level <= max(CAREFUL, min(grids)):
            yield Attempt(level, methods.COUNTING._replace(width=ages).step(grid, question))
    for level, grid in grids.items():
        yield Attempt(level, methods.INVERSION.step(grid, question))


def _for_survivor_time(
    time: SurvivorTime, grids: dict[int, Step], question: Question, is_plain: bool
) -> Iterator[Attempt]:
    """As for the count of failures, except that the first failure needs only a sum of hazards."""
    ages = time.survivors.count.shape[-1]
    if is_plain and not time.is_first and ages <= MOST_AGES_COUNTED:
        counting = methods.COUNTING_FAILURES._replace(width=2 * ages)
        for level, grid in grids.items():
            if level <= max(CAREFUL, min(grids)):
                yield Attempt(level, counting.step(grid, question), time.pivot.k <= MOST_COUNTED)
    width = min(ages, MOST_AGES) if time.is_first else FREQUENCIES
    for level, grid in grids.items():
        yield Attempt(level, methods.WEIGHTED_SUM._replace(width=2 * width).step(grid, question))


def _for_quantity(fitted: Fitted, quantity: Quantity, level: int) -> list[Method]:
    if is_discrete(fitted, quantity):
        return [methods.ORDERED_SHAPES if fitted.is_grid else methods.ORDERED_VALUES]
    if not fitted.is_grid:
        return [methods.ORDERED_DRAWS]
    if kind_of(quantity).is_shape:
        return [methods.ALONG_SHAPE]
    series, along_u = methods.EXPANSION, methods.ALONG_U
    if quantity.is_linear and fitted.source.has_atoms:
        return [along_u]
    if level >= CAREFUL:
        return [series] * (level == CAREFUL and not quantity.is_linear) + [methods.ALONG_EITHER]
    assert isinstance(fitted.source, Quadrature | GammaMixture)
    is_hazard = isinstance(quantity, Hazard) and fitted.source.law.has_linear_hazard
    if not (quantity.is_linear or is_hazard):
        return [series]
    return [along_u, series] if kind_of(quantity).is_life else [series, along_u]


def _has_light_tails(fitted: Fitted, variable: AnyVariable) -> Mask:
    """A life gets heavy ones from the small shapes, unless the prior or the failures shun those."""
    is_life = isinstance(variable, Quantity) and kind_of(variable).is_life
    if not (is_life and isinstance(fitted.source, Quadrature)):
        return True
    sample, shape = fitted.source.problem.sample, fitted.source.problem.prior.shape
    if not isinstance(shape, SmoothForm) or shape.support.is_bounded:
        return True
    return (shape.inverse_sigma > 0) | (shape.a + sample.failures >= _LIGHT_FROM)


def _for_time(fitted: Fitted, time: FutureTime, level: int) -> list[Method]:
    """A middle rank of many units is sharp given the parameters, too sharp for a plain sum."""
    summed, either = methods.WEIGHTED_SUM, methods.ALONG_EITHER
    if not fitted.is_grid:
        return [summed]
    if level == LAST_LEVEL:
        return [summed, either] if time.pivot.is_extreme else [either, summed]
    sharp = methods.CONVOLUTION if level < CAREFUL and _is_unbounded(fitted) else methods.ALONG_U
    if not time.pivot.is_extreme:
        return [sharp if _is_linear(fitted, time) else summed] + [either] * (level == CAREFUL)
    # On the first grids it is more often the shapes that are too few.
    return [summed, sharp] if _may_be_sharp(fitted, time) and level >= LAST_ROUGH else [summed]


def _is_sharp(fitted: Fitted, time: AnyVariable) -> Mask:
    """Whether a rank near one end is still far higher than the number of failures."""
    if not (isinstance(time, FutureTime) and _may_be_sharp(fitted, time) and _is_unbounded(fitted)):
        return False
    assert isinstance(fitted.source, Quadrature)
    assert isinstance(time.pivot, OrderPivot)
    return time.pivot.place > 3 * fitted.source.problem.sample.failures


def _may_be_sharp(fitted: Fitted, time: FutureTime) -> bool:
    pivot = time.pivot
    if not (isinstance(pivot, OrderPivot) and pivot.is_extreme):
        return False
    return not (pivot.is_first and pivot.has_low_degree) and _is_linear(fitted, time)


def _is_linear(fitted: Fitted, time: FutureTime) -> bool:
    return time.is_linear and not fitted.is_surveyed


def _is_unbounded(fitted: Fitted) -> bool:
    source = fitted.source
    return isinstance(source, Quadrature) and not source.problem.prior.level.support.is_bounded
