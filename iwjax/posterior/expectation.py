"""The way to a moment: a sum over the points, a check that it exists, a grid of its own."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._batching.run import batched
from iwjax._batching.steps import DATA, QUERY, SKIP, Attempt, Estimate, Step, Workload
from iwjax._core.arrays import Array, Mask, is_traced, namespace
from iwjax._core.derivatives import withhold, without_derivatives
from iwjax._core.flags import pick
from iwjax._core.struct import replace
from iwjax.data.sample import Sample
from iwjax.model.density import MOST_ORDER, Problem
from iwjax.model.finite_moments import is_log_concave, surely_finite
from iwjax.model.moment_tails import TABLE_SIZE, tails_of
from iwjax.model.priors import Prior
from iwjax.model.quantities import NAMED, Named, kind_of
from iwjax.model.variables import ExtendedFunction, Function, Logarithm
from iwjax.posterior.fitted import Fitted
from iwjax.posterior.moments import ExponentialMean, Mean, Moment, relative, unless_underflown
from iwjax.quadrature.grid import Cloud, Grid, Weighted
from iwjax.quadrature.refinement import (
    CAREFUL,
    FOR_CLIFF,
    LAST_LEVEL,
    Quadrature,
    grid_step,
    summary_step,
)
from iwjax.quadrature.summary import SUMMARY_SIZE, Summary
from iwjax.samplers.diagnostics import effective_size
from iwjax.samplers.draws import Draws

_LEAST_EFFECTIVE_SHARE = 0.01  # of the effective sample size, once the terms weight the draws


def expectation(fitted: Fitted, moment: Moment, sample: Sample, prior: Prior) -> Estimate:
    """One that does not exist is infinite, with no error."""
    source, quantity = fitted.source, moment.quantity
    assert isinstance(source, Quadrature | Draws)
    assert source.problem is not None
    law, tilt = source.problem.law, moment.tilt(float(moment.order))
    kind = kind_of(quantity)
    if isinstance(quantity, Function):
        return _of_function(fitted, moment)
    if (kind.is_logarithm or isinstance(quantity, Logarithm)) and not isinstance(
        moment, ExponentialMean
    ):
        return (
            _of_log_life(fitted, moment, sample, prior) if kind.is_life else summed(fitted, moment)
        )
    in_doubt = surely_finite(tilt, sample, prior, law) ^ np.True_
    if source.problem.has_moments is not None and isinstance(quantity, Named) and tilt.in_logs:
        in_doubt = in_doubt & ~(source.problem.has_moments & (tilt.power**2 <= MOST_ORDER**2))
    if isinstance(source, Draws):
        return _unless_infinite(fitted, moment, summed(fitted, moment), in_doubt)
    found = summed(fitted, moment, last=CAREFUL)
    if is_traced(in_doubt) or np.any(in_doubt):
        is_seen = (found.error <= fitted.tolerance) & is_log_concave(tilt, sample, prior, law)
        found = _unless_infinite(fitted, moment, found, in_doubt & ~is_seen)
    return _improved(fitted, found, lambda rest: _on_own_grids(rest, moment))


def _improved(fitted: Fitted, found: Estimate, other: Callable[[Fitted], Estimate]) -> Estimate:
    """Tries the `other` method for the data sets that have not reached the tolerance."""
    unsettled = (found.error > fitted.tolerance) & (fitted.start < SKIP)
    if not is_traced(unsettled) and not unsettled.any():
        return found
    return better(found, other(fitted.only(unsettled)))


def _of_function(fitted: Fitted, moment: Moment) -> Estimate:
    """The moment of a user's function, which may change sign, or overflow on the way."""
    assert isinstance(moment.quantity, Function)
    extended = replace(moment, quantity=ExtendedFunction(moment.quantity.function))
    verdict = _verdict(fitted, moment, np.True_)
    fitted = fitted.only(verdict.value == 0)
    # The first grids stop too early to show how an unknown function grows.
    least = CAREFUL if fitted.is_grid else 0
    if is_traced(fitted, moment):  # each further method would be compiled, needed or not
        return _judged(summed(fitted, extended, least), verdict)
    found = summed(fitted, moment, least, last=LAST_LEVEL)
    found = _improved(fitted, found, lambda rest: summed(rest, extended, least))
    if fitted.is_grid:
        # A grid of its own takes the logarithm of the integrand.
        is_positive = ~(verdict.has_negative & bool(moment.tilt(1.0).in_logs))
        found = _improved(
            fitted.only(is_positive), found, lambda rest: _on_own_grids(rest, extended)
        )
    return _judged(found, verdict)


def _of_log_life(fitted: Fitted, moment: Moment, sample: Sample, prior: Prior) -> Estimate:
    """It has the tails of sigma, unless it is mu and the prior holds the scale itself."""
    kind = kind_of(moment.quantity)
    of_sigma = replace(moment, quantity=Named(NAMED["sigma"].kind._replace(law=kind.law)))
    is_held = np.False_ if prior.scale is None or kind.has_fraction else prior.scale.is_proper()
    is_finite = is_held | surely_finite(of_sigma.tilt(float(moment.order)), sample, prior, kind.law)
    nothing = Estimate(*[np.zeros(fitted.batch_shape)] * 2)
    infinite = _unless_infinite(fitted, of_sigma, nothing, is_finite ^ np.True_).value == np.inf
    value, error = summed(fitted.only(~infinite), moment)
    found = Estimate(withhold(value, infinite, np.inf), withhold(error, infinite, 0.0))
    if moment.order > 1:
        return found
    is_undefined = found.value == np.inf
    return Estimate(
        withhold(found.value, is_undefined), withhold(found.error, is_undefined, np.inf)
    )


def better(first: Estimate, second: Estimate) -> Estimate:
    xp, is_better = namespace(first, second), second.error < first.error
    return Estimate(*(xp.where(is_better, *both)[()] for both in zip(second, first, strict=True)))


def summed(fitted: Fitted, moment: Moment, least: int = 0, last: int = SKIP) -> Estimate:
    """On the grids from level `least`; of those from `last` on, only if nothing comes before."""
    quantity, is_quadrature = moment.quantity, isinstance(fitted.source, Quadrature)
    is_mean_rate = isinstance(moment, Mean) and isinstance(quantity, Named) and quantity.is_rate

    def step(grid: Step) -> Step:
        if is_quadrature and is_mean_rate:
            return Step(_mean_rate, (summary_step(grid),), passes=0)
        if is_quadrature and kind_of(quantity).is_shape:
            return Step(_sum, (summary_step(grid), QUERY), size=SUMMARY_SIZE)
        is_drawn = isinstance(fitted.source, Draws) and isinstance(moment, ExponentialMean)
        return Step(_sum_over_draws if is_drawn else _sum, (grid, QUERY), size=grid.size)

    def plan(workload: Workload) -> list[Attempt]:
        grids = {n: grid for n, grid in fitted.source.grids(workload).items() if n >= least}
        return [Attempt(n, step(grid)) for n, grid in grids.items() if n < last or n == min(grids)]

    return fitted.attempt(plan, moment if is_traced(fitted, moment) else moment.as_data())


def _sum(weighted: Weighted, moment: Moment) -> Estimate:
    return moment.from_points(weighted)


def _sum_over_draws(cloud: Cloud, moment: Moment) -> Estimate:
    """A sum that rests on a few of the draws falls far short of the integral, and is withheld."""
    value, error = moment.from_points(cloud)
    terms = jax.nn.softmax(jnp.log(cloud.weight) + moment.tilt(1.0)(cloud.points))
    is_even = _LEAST_EFFECTIVE_SHARE * (terms**2).sum() <= (cloud.weight**2).sum()
    return Estimate(value, jnp.where(is_even, error, jnp.nan))


def _mean_rate(summary: Summary) -> Estimate:
    mean, error = summary.mean_rate
    return Estimate(mean, unless_underflown(mean, relative(error, mean)))


class _Verdict(NamedTuple):
    """What the tails say of a moment: the `value` is 0 if it is finite, and otherwise ±inf, or NaN
    if it `is_undefined` or they cannot tell. A user's function `has_negative` values, or not."""

    value: Array
    is_undefined: Array
    has_negative: Array


def _unless_infinite(fitted: Fitted, moment: Moment, found: Estimate, in_doubt: Mask) -> Estimate:
    if not is_traced(in_doubt) and not np.any(in_doubt):
        return found
    in_doubt = in_doubt & (fitted.start < SKIP)
    verdict = _verdict(fitted, moment, in_doubt)
    return _judged(found, verdict._replace(value=withhold(verdict.value, ~in_doubt, 0.0)))


def _verdict(fitted: Fitted, moment: Moment, needed: Mask) -> _Verdict:
    assert isinstance(fitted.source, Quadrature | Draws)
    inputs = without_derivatives((fitted.source.problem, moment))
    return batched(_of_tails, *inputs, where=needed & (fitted.start < SKIP), size=TABLE_SIZE)


def _judged(found: Estimate, verdict: _Verdict) -> Estimate:
    xp, is_finite = namespace(found, verdict), verdict.value == 0
    # Unlike an infinite error, a NaN asks for no further attempt.
    error = xp.where(verdict.is_undefined, np.inf, xp.where(xp.isinf(verdict.value), 0.0, np.nan))
    value = withhold(found.value, ~is_finite, verdict.value)
    return Estimate(value, xp.where(is_finite, found.error, error)[()])


def _of_tails(problem: Problem, moment: Moment) -> _Verdict:
    tilt, is_exponential = moment.tilt(float(moment.order)), isinstance(moment, ExponentialMean)
    rises, falls, is_unknown, has_negative = tails_of(problem, tilt, by_sign=not is_exponential)
    if is_exponential:  # an entropy loss is infinite where the quantity is negative
        rises |= pick(tilt.in_logs, has_negative, np.False_)
    elif not isinstance(moment, Mean):
        rises, falls = rises | falls, jnp.bool_(False)
    cases = [rises & falls, rises, falls, is_unknown]
    value = jnp.select(cases, [jnp.nan, jnp.inf, -jnp.inf, jnp.nan], 0.0)
    return _Verdict(value, rises & falls, has_negative)


def _on_own_grids(fitted: Fitted, moment: Moment) -> Estimate:
    """A heavy integrand has its mass far from the posterior's, so nodes must follow the product."""
    tilts = [Step(_tilted, options=(n + 1.0,), passes=0) for n in range(moment.order)]

    def step(grid: Step) -> Step:
        (resolution,) = grid.options
        tilted = (grid_step(resolution, tilt) for tilt in tilts)
        return Step(_from_totals, (QUERY, grid, *tilted), passes=0)

    def plan(workload: Workload) -> list[Attempt]:
        is_staged = workload in (Workload.FEW_STAGED, Workload.MANY_STAGED)
        least, grids = LAST_LEVEL if is_staged else CAREFUL, fitted.source.grids(workload)
        last = (
            [] if is_traced(fitted, moment) else fitted.last_resorts([step(grid_step(FOR_CLIFF))])
        )
        return [Attempt(n, step(grid)) for n, grid in grids.items() if n >= least] + last

    return fitted.attempt(plan, moment)


def _tilted(source: Quadrature, moment: Moment, multiple: float) -> Quadrature:
    return Quadrature(replace(source.problem, tilt=moment.tilt(multiple)))


def _from_totals(moment: Moment, plain: Grid, *tilted: Grid) -> Estimate:
    log_means = jnp.stack([grid.log_total - plain.log_total for grid in tilted])
    return moment.from_log_means(log_means, sum((grid.error for grid in tilted), plain.error))


def standard_error(fitted: Fitted, variance: Moment) -> Estimate:
    """Of a sampler's mean. Where the variance is infinite, so is the error."""
    (cloud,) = fitted.draws().grids(Workload.FEW).values()
    attempts = [Attempt(0, Step(_standard_error, (DATA, cloud, QUERY), size=cloud.size))]
    found = fitted.attempt(lambda _: attempts, variance)
    return _unless_infinite(fitted, variance, found, np.True_)


def _standard_error(draws: Draws, cloud: Cloud, variance: Moment) -> Estimate:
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
