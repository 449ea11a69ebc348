"""`method="sobol"`: ever more Sobol points, and NUTS where those do not reach the tolerance."""

import functools
from collections.abc import Iterator
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Mask, is_traced, namespace
from iwjax._core.derivatives import with_derivatives_of, without_derivatives
from iwjax._core.status import Status, raise_if_single, warn
from iwjax._core.struct import broadcast, replace
from iwjax._numerics.newton import nan_as_lowest
from iwjax._runtime import DATA, QUERY, Attempt, Attempts, Estimate, Step, Use, start_where
from iwjax.families.parameters import Support
from iwjax.inference.fitted import Accuracy, AnyVariable, Fitted, Question, Source
from iwjax.inference.marginals.inversion import SmoothMarginal
from iwjax.inference.marginals.methods import ORDERED_VALUES, Method, by_sums, from_cdf
from iwjax.inference.moments import Moment
from iwjax.inference.problem import Maximum, Screened
from iwjax.inference.sobol.points import (
    SCRAMBLES,
    Scrambles,
    by_smoothing,
    moment_of,
    student_points,
    uniform_points,
)
from iwjax.inference.sobol.problem import GeneralProblem
from iwjax.inference.sobol.proposal import Proposal
from iwjax.models.quantities import Parameter
from iwjax.models.variables import Quantity

# The points in each scramble, by level. A user's `jit` compiles only the essential levels.
_LEVELS = dict.fromkeys((128, 512, 2048, 8192, 32768, 131072), Use.OUTSIDE_JIT)
_LEVELS |= dict.fromkeys((2048, 32768), Use.ALWAYS)
_HOPELESS = np.array([0.2, 0.06])  # the first two levels seldom reach a tolerance below these
NUTS_LEVEL, _NUTS_DRAWS = len(_LEVELS), 4096  # of each of as many chains as there are scrambles
_MOST_DIVERGENT = 1e-3  # of the transitions
_ROWS_AT_ONCE = 4  # of a likelihood, at all the points
_ENDS = np.array([0.025, 0.975])
_DENSITY_AT_ENDS = 0.0584  # of a standard normal
SMOOTHED = Method(from_cdf, (by_smoothing,), width=2)


class Sobol(Source):
    """The source of a problem's Sobol points.

    Attributes:
        may_sample: whether NUTS is tried for each data set.
        left_out: a scramble that has no weight, or -1.
    """

    problem: GeneralProblem
    may_sample: Mask = np.True_
    left_out: Array | np.int64 = np.int64(-1)

    accuracy = Accuracy(1.0, 0.3, "The estimated error is {:.2g} posterior standard deviations")
    method, blocks = "sobol", SCRAMBLES

    def weighted_points(self) -> Attempts:
        def step(count: int) -> Step:
            size = _ROWS_AT_ONCE * SCRAMBLES * count
            return Step(_weighted, (DATA,), (count,), size, is_kept=count <= 2048)

        attempts = [Attempt(i, step(count), use) for i, (count, use) in enumerate(_LEVELS.items())]
        size = SCRAMBLES * _NUTS_DRAWS
        chains = Step(_run_nuts, (DATA,), size=size, is_long=True, is_frozen=True)
        nuts = Step(_of_chains, (DATA, chains), size=_ROWS_AT_ONCE * size)
        attempts.append(Attempt(NUTS_LEVEL, nuts, Use.OUTSIDE_JIT, self.may_sample))
        return Attempts.of(*attempts)

    def marginal(self, variable: AnyVariable, question: Question) -> Attempts:
        method = ORDERED_VALUES if self._is_fixed(variable) else SMOOTHED
        return by_sums(variable, question, self.weighted_points(), method)

    def check_density(self, quantity: Quantity) -> None:
        if self._is_fixed(quantity):
            raise ValueError("This quantity takes only separate values, so it has no density.")

    def _is_fixed(self, variable: AnyVariable) -> bool:
        if not isinstance(variable, Parameter) or variable._model is not None:
            return False
        name, problem = variable.name, self.problem
        is_sigma = name.startswith("sigma") and name not in problem.model.supports
        return (name.replace("sigma", "shape", 1) if is_sigma else name) in problem.fixed

    def sums(self, moment: Moment) -> Attempts:
        return self.weighted_points().then(
            lambda points: Step(moment_of, (points, QUERY), size=2 * points.size)
        )

    def integrals(self) -> Attempts:
        """The error is the largest of the log integral's, and of those of the ends of the free
        parameters' 95% intervals."""
        supports = tuple(
            (name, self.problem.model.supports[name]) for name in self.problem.free.names
        )

        def checked(points: Attempt) -> Iterator[Attempt]:
            step = Step(_check, (points.step,), (supports, points.level), points.step.size)
            yield points._replace(step=step)

        return self.weighted_points().each(checked)

    def without_block(self, block: Array) -> Self:
        return replace(self, left_out=block)


def _weighted(source: Sobol, count: int) -> Scrambles:
    """Send so many points of each scramble through the proposal, and weigh them."""
    problem = source.problem
    z, log_base = student_points(len(problem.forms), count, len(problem.model.latents))
    x, log_jacobian = cast(Proposal, problem.proposal).place(z.reshape(len(z), -1))
    x, log_proposal = x.reshape(z.shape), log_base - log_jacobian.reshape(log_base.shape)
    # Far out a formula may overflow, and must not spoil a sum or a derivative. So those points,
    # which have no weight, are moved to the mode.
    still = without_derivatives(problem)
    log_weight = nan_as_lowest(still.log_density(x) - log_proposal)
    counts = log_weight > log_weight.max() - 200
    x = jnp.where(counts, x, cast(Maximum, problem.peak).position[:, None, None])
    log_weight = with_derivatives_of(GeneralProblem.log_density, log_weight, problem, x)
    return _scrambles(source, x, jnp.where(counts, log_weight, -jnp.inf))


def _scrambles(source: Sobol, coordinates: Array, log_weight: Array) -> Scrambles:
    log_weight = jnp.where(np.arange(SCRAMBLES)[:, None] == source.left_out, -jnp.inf, log_weight)
    top = without_derivatives(log_weight.max())
    weight, problem = jnp.exp(log_weight - top), source.problem
    parameters, names = (
        problem.free.parameters(problem.position_at(coordinates)[0]),
        problem.model.latents,
    )
    if names:
        spare = uniform_points(len(coordinates) + len(names), weight.shape[1])[len(coordinates) :]
        parameters |= dict(zip(names, map(jnp.asarray, spare), strict=True))
    points = problem.model.points(parameters)
    return Scrambles(points, weight / weight.sum(), top + jnp.log(weight.mean()))


def _run_nuts(source: Sobol) -> Array:
    """Return the coordinates of the chains' draws, or NaN if too many transitions diverged."""
    from iwjax.inference.samplers.mcmc import run_chains  # BlackJAX takes a second to import

    posterior = source.problem.whitened()
    positions, _, divergent = run_chains(
        posterior, jax.random.key(0), "nuts", SCRAMBLES, _NUTS_DRAWS
    )
    return jnp.where(
        divergent.mean() > _MOST_DIVERGENT, jnp.nan, posterior.coordinates(positions)[0]
    )


def _of_chains(source: Sobol, coordinates: Array) -> Scrambles:
    """Give draws equal weights, which respond to the problem as importance weights would."""
    equal = 0 * coordinates[0]
    log_weight = with_derivatives_of(GeneralProblem.log_density, equal, source.problem, coordinates)
    return _scrambles(source, coordinates, log_weight)._replace(log_total=jnp.full((), jnp.nan))


def _check(scrambles: Scrambles, supports: tuple[tuple[str, Support], ...], level: int) -> Estimate:
    """Return the log integral and this level, with the error that `integrals` describes."""
    still = without_derivatives(scrambles)

    def error_of(support: Support, values: Array) -> Array:
        alone = still._replace(points=still.points._replace(parameters={"": values}))
        return SmoothMarginal.of(alone, Parameter("", support), by_smoothing).quantiles(_ENDS)[1]

    # The scrambles can agree by chance, yet no end is surer than the step that one point makes.
    errors = [still.weight.max() / _DENSITY_AT_ENDS, still.error_of_total()]
    for support in Support:
        if values := [still.points.parameters[name] for name, own in supports if own is support]:
            errors.append(lax.map(functools.partial(error_of, support), jnp.stack(values)).max())
    return Estimate((scrambles.log_total, jnp.asarray(level)), jnp.stack(errors).max())


def by_sobol(screened: Screened, tolerance: Array) -> tuple[Fitted, Array, Array]:
    """Find the points that each posterior needs. Return the fit, the status, and the error."""
    problem, is_proper = screened.problem, screened.status == Status.OK
    assert isinstance(problem, GeneralProblem)
    first = (tolerance[..., None] < _HOPELESS).sum(-1)
    fitted = Fitted(Sobol(problem), start_where(is_proper, first), tolerance)
    fitted = broadcast(fitted, fitted.batch_shape)
    (_, level), error = fitted.attempt(fitted.source.integrals())
    xp, still_usable = namespace(error), Sobol.accuracy.still_usable
    is_usable, by_nuts = error <= still_usable, level == NUTS_LEVEL
    troubles = [~is_proper, is_usable & by_nuts, ~fitted.is_reached(error)]
    status = xp.select(
        troubles, [screened.status, int(Status.BY_NUTS), int(Status.TOO_FEW_POINTS)], int(Status.OK)
    )[()]
    # Where the tolerance is out of reach, the status says so, and questions get what can be had.
    tolerance = xp.where(status == Status.OK, tolerance, xp.maximum(tolerance, still_usable))
    start = start_where(is_usable, level)
    source = replace(fitted.source, may_sample=by_nuts)
    vars(source)["memo"] = fitted.source.memo  # the points are the same
    fitted = Fitted(source, start, without_derivatives(tolerance))
    if not is_traced(status):
        if np.shape(status) == () and not is_usable:
            raise_if_single(status)
        for trouble in (Status.BY_NUTS, Status.TOO_FEW_POINTS):
            is_shown = np.shape(status) == () and not is_traced(error)
            figure = f" Here it is {error:.2g}." if is_shown else ""
            warn(status == trouble, trouble.message + figure)
    return fitted, status, error
