"""The entrance to `method="quadrature"`, and its moments.

A fit keeps each data set's problem, and builds grids when it is asked a question. `by_quadrature`
integrates each posterior once, to give the status and to learn which grid to start from.

A moment is a weighted sum over the posterior's grid. That fails if the integrand, g times the
posterior density, has its mass far out in the posterior's tail. The integrand then gets a grid of
its own, as a *tilted* density, and the moment is the ratio of the two grids' integrals.
"""

from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.status import Status, raise_if_single, warn
from iwjax._core.struct import broadcast, replace
from iwjax._runtime import QUERY, Attempt, Attempts, Estimate, Step, Use, start_where
from iwjax.inference.fitted import AnyVariable, Fitted, Question, Source, summed
from iwjax.inference.grid.choice import Choice
from iwjax.inference.grid.grid import Grid
from iwjax.inference.grid.parametrisation import Kind
from iwjax.inference.grid.problem import GridProblem
from iwjax.inference.grid.refinement import (
    CAREFUL,
    FOR_CLIFF,
    first_level,
    grid_step,
    grids,
    last_resort,
)
from iwjax.inference.grid.summary import Summary, summary_step
from iwjax.inference.marginals.methods import CONDENSED_SIZE
from iwjax.inference.moments import Mean, Moment, is_of_logarithm, relative, unless_underflown
from iwjax.inference.problem import Screened
from iwjax.models.predictions.survivor_time import SurvivorTime
from iwjax.models.predictions.survivors import Survivors
from iwjax.models.variables import Function, Quantity

# A user's prior that leaves a larger error than this on the finest grid may have a jump.
_ERROR_OF_A_JUMP = 1e-4


class Quadrature(Source):
    """The `Source` that builds a problem's grids on demand."""

    problem: GridProblem

    method, shows_tails = "quadrature", True

    def weighted_points(self) -> Attempts:
        return grids(self.problem)

    def marginal(self, variable: AnyVariable, question: Question) -> Attempts:
        choice = Choice(self.problem.parametrisation, self.problem, variable, question)
        return choice.attempts(grids(self.problem, isinstance(variable, Survivors | SurvivorTime)))

    def check_density(self, quantity: Quantity) -> None:
        Choice(self.problem.parametrisation, self.problem, quantity, "density").check_density()

    def sums(self, moment: Moment) -> Attempts:
        kind, each = self.problem.parametrisation.kind(moment.quantity), grids(self.problem)
        if isinstance(moment.quantity, Function):
            # The rough grids stop too early to show how an unknown function grows.
            each = each.only(lambda grid: grid.level >= CAREFUL)
        elif not is_of_logarithm(moment):
            # What the rough grids miss is mostly a heavy integrand, which `heavy_sums` follows.
            each = Attempts(*([g for g in own if g.level < CAREFUL] or own for own in each))

        def summed_over(grid: Step) -> Step:
            """Return the step that sums the moment, from the grid's summary if that is enough."""
            if isinstance(moment, Mean) and kind is Kind.RATE:
                return Step(_mean_rate, (summary_step(grid),), is_formula=True)
            if kind.is_constant_in_u:
                return Step(summed, (summary_step(grid), QUERY), size=CONDENSED_SIZE)
            return Step(summed, (grid, QUERY), size=grid.size)

        return each.then(summed_over)

    def heavy_sums(self, moment: Moment) -> Attempts | None:
        """Return attempts on grids of the integrand itself, as a ratio of two integrals."""
        if is_of_logarithm(moment):
            return None
        tilts = [Step(_tilted, options=(n + 1.0,), is_formula=True) for n in range(moment.order)]

        def ratio(grid: Attempt) -> Iterator[Attempt]:
            tilted = (grid_step(*grid.step.options, tilt) for tilt in tilts)
            step = Step(_from_totals, (QUERY, grid.step, *tilted), is_formula=True)
            yield grid._replace(
                step=step, use=Use.OUTSIDE_JIT if grid.level == CAREFUL else grid.use
            )

        careful = grids(self.problem).only(lambda grid: grid.level >= CAREFUL)
        if not self.problem.prior.has_atoms:
            careful = careful.followed_by(Attempts.of(last_resort(FOR_CLIFF)))
        return careful.each(ratio)

    def integrals(self) -> Attempts:
        def attempts(own: Sequence[Attempt]) -> Iterator[Attempt]:
            for grid in own:
                # The level is where later questions start. Success on the first grid of a list does
                # not show that a coarser one would fail, so it is reported as 0.
                options = (0 if grid is own[0] else grid.level,)
                yield grid._replace(
                    step=Step(_log_total, (summary_step(grid.step),), options, is_formula=True)
                )

        return Attempts(*(list(attempts(own)) for own in grids(self.problem)))


def _log_total(summary: Summary, level: int) -> Estimate:
    return Estimate((summary.log_total, jnp.asarray(level)), summary.error)


def _mean_rate(summary: Summary) -> Estimate:
    mean, error = summary.mean_rate
    return Estimate(mean, unless_underflown(mean, relative(error, mean)))


def _tilted(source: Quadrature, moment: Moment, multiple: float) -> Quadrature:
    """Return the source whose density is multiplied by the moment's integrand, to a power."""
    return Quadrature(replace(source.problem, tilt=moment.tilt(multiple)))


def _from_totals(moment: Moment, plain: Grid, *tilted: Grid) -> Estimate:
    """Return a moment from the integrals of the posterior and of its tilted densities."""
    log_means = jnp.stack([grid.log_total - plain.log_total for grid in tilted])
    return moment.from_log_means(log_means, sum((grid.error for grid in tilted), plain.error))


def by_quadrature(screened: Screened, tolerance: Array) -> tuple[Fitted, Array, Array]:
    """Integrate each posterior, and return the fit, the status and the integral's relative error.

    For one data set in a plain call, a shortfall is raised or warned of here.
    """
    problem, is_proper = screened.problem, screened.status == Status.OK
    assert isinstance(problem, GridProblem)
    start = start_where(is_proper, first_level(screened.facts.bounded_failures))
    fitted = Fitted(Quadrature(problem), start, tolerance)
    fitted = broadcast(fitted, fitted.batch_shape)
    (_, level), error = fitted.attempt(fitted.source.integrals())
    xp, unreached = namespace(error), is_proper & ~fitted.is_reached(error)
    has_edge = problem.has_moving_support
    reason = Status.MOVING_SUPPORT if has_edge else Status.INACCURATE
    status = xp.where(unreached, int(reason), screened.status)[()]
    # Across an edge or a jump the estimate of the error is too small, so no answer is given.
    if has_edge or problem.prior.has_user_function:
        error = xp.where(unreached & (has_edge | (error > _ERROR_OF_A_JUMP)), np.inf, error)[()]
    # Later questions start from the level that the integral needed. Under a transform they do not
    # depend on it, so a program that never reads `status` can drop the integral.
    if not is_traced(status, error, level):
        fitted = replace(fitted, start=start_where(error < np.inf, np.maximum(start, level)))
        if np.shape(status) == ():
            if error == np.inf:
                raise_if_single(status)
            warn(status != Status.OK, Status.INACCURATE.message)
    return fitted, status, error
