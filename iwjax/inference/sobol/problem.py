"""The `Problem` of a model with any number of parameters.

Its *position* is the free parameters on the real line, which the estimators use. Its *coordinates*
also map a prior's bounds to the whole line, and remove what correlation the model knows of. The
survey, the proposal and the Markov chains use those. Both run along a first axis.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask, Real, is_traced, namespace
from iwjax._core.closure import Closure
from iwjax._core.derivatives import implicit, without_derivatives
from iwjax._core.status import Status
from iwjax._core.struct import Struct, matrix, replace, static, vector
from iwjax._numerics.linear import diagonal, inverse_root
from iwjax._numerics.newton import Objective, Peak, gradient_and_hessian, maximise, nan_as_lowest
from iwjax._numerics.window import Bounds, Window
from iwjax._runtime import DATA, QUERY, Attempt, Attempts, Step, batched
from iwjax.data.sample import Sample, for_kernels
from iwjax.families.parameters import Parameters, Support
from iwjax.inference.moments import Mean, Moment, is_bounded, is_of_logarithm
from iwjax.inference.problem import Maximum, Problem, Verdict
from iwjax.inference.sobol.profile import profile_interval
from iwjax.inference.sobol.proposal import Proposal
from iwjax.inference.sobol.ridge import Ridge
from iwjax.inference.sobol.survey import (
    NEGLIGIBLE,
    STARTS,
    Profiles,
    Survey,
    at_end,
    best_of,
    climb,
    reach_of,
    survey,
)
from iwjax.models.model import Model, Points, SampleFacts
from iwjax.models.quantities import Parameter
from iwjax.models.variables import ExtendedFunction, Function, Logarithm, Quantity
from iwjax.priors.forms import SmoothForm
from iwjax.priors.marginals import Fixed, has_moment
from iwjax.priors.prior import Prior, fixed_values

# A proper prior leaves nothing to find once the density has fallen so far.
_DEPTH_UNDER_PROPER_PRIOR = 40.0
_SURVEY_SIZE = 1 << 14
_FAR, _FAR_STEPS = 600.0, 24  # of the profiles that judge a moment
_ASIDE = 30.0  # the distance from a profile of the points beside it
_LARGEST_LOG, _ROUNDED = 710.0, 1e9


class FreeParameters(Struct):
    """The `Coordinates` whose position is the parameters with these `names`."""

    model: Model
    fixed: Parameters
    names: tuple[str, ...] = static()

    def parameters(self, position: Array) -> Parameters:
        """Return all the parameters at a position."""
        return self.fixed | dict(zip(self.names, position, strict=True))

    def points(self, position: Array) -> Points:
        """Return the parameters with their distribution."""
        return self.model.points(self.parameters(position))


class GeneralProblem(Problem):
    """A posterior in any number of parameters. Screening adds its `peak` and its `proposal`."""

    forms: dict[str, SmoothForm]  # the prior of each free parameter
    fixed: Parameters
    joint: Closure | None
    is_proper: Mask
    peak: Maximum | None = None
    proposal: Proposal | None = None

    @classmethod
    def of(cls, model: Model, sample: Sample, prior: Prior) -> "GeneralProblem":
        """Return the problem for a prior whose defaults are filled in, and that is not discrete."""
        forms = {
            name: form for name, form in prior._forms().items() if isinstance(form, SmoothForm)
        }
        for name, bound in model.upper_bounds(sample).items():
            if name in forms:
                lower, upper = forms[name].bounds.ends
                window = Window.between(lower, namespace(upper, bound).minimum(upper, bound))
                forms[name] = replace(forms[name], bounds=Bounds(window))
        parts = forms, fixed_values(prior), prior.joint, prior.is_proper()
        rows = for_kernels(sample, model.columns(sample), not model.skips_padding)
        return cls(model.for_prior(prior), rows, None, None, *parts)

    @property
    def free(self) -> FreeParameters:
        """The map from a position to the parameters."""
        names = tuple(name for name in self.model.supports if name in self.forms)
        return FreeParameters(self.model, self.fixed, names)

    @property
    def has_moving_support(self) -> bool:
        """Whether the range of possible times depends on a free parameter."""
        return any(name in self.forms for name in self.model.moving)

    @property
    def _is_real(self) -> np.ndarray:
        return np.array([self.model.supports[name] is Support.REAL for name in self.free.names])

    @property
    def _unbounded(self) -> list[str]:
        return [name for name, form in self.forms.items() if not form.bounds.is_bounded]

    @property
    def _search_size(self) -> int:
        """The size of a step that searches for the mode: a Hessian's, or more for a survey."""
        return max(self.rows * len(self.forms) ** 2, _SURVEY_SIZE * self.model.needs_survey)

    def log_likelihood(self, position: Array) -> Array:
        value = self.model.log_likelihood(self.free.parameters(position), self.sample)
        return value if self.power is None else self.power * value

    def log_posterior(self, position: Array) -> Array:
        parameters, total = self.free.parameters(position), self.log_likelihood(position)
        total += sum(form.log_kernel(parameters[name]) for name, form in self.forms.items())
        if self.joint is not None:
            total += self.model.log_joint_prior(self.joint, parameters)
        return total if self.tilt is None else total + self.tilt(self.model.points(parameters))

    def allows(self, position: Array) -> Array:
        pairs = zip(self.free.names, position, strict=True)
        return jnp.stack([self.forms[name].bounds.clip(y) == y for name, y in pairs]).all(0)

    def position_at(self, coordinates: Array) -> tuple[Array, Real]:
        """Map coordinates to a position. Also return the logarithm of the Jacobian."""
        names, parameters, total = self.free.names, dict(self.fixed), cast(Real, 0.0)
        for name, x in zip(names, coordinates, strict=True):
            parameters[name], log_jacobian = self.forms[name].bounds.inside_with_jacobian(x)
            total += log_jacobian
        parameters, log_jacobian = self.model.correlate(parameters, self.sample, self._unbounded)
        return jnp.stack([parameters[name] for name in names]), total + log_jacobian

    def log_density(self, coordinates: Array) -> Array:
        """Return the log density of the coordinates, up to the prior's constant."""
        position, log_jacobian = self.position_at(coordinates)
        return self.log_posterior(position) + log_jacobian

    def _guesses(self) -> Array:
        """Return the model's starting points as coordinates, one in each row."""
        guess = self.model.guess(self.sample) | self.fixed
        inside = {name: form.bounds.clip(guess[name]) for name, form in self.forms.items()}
        guess = self.model.decorrelate(guess | inside, self.sample, self._unbounded)
        return jnp.stack(jnp.broadcast_arrays(*(guess[name] for name in self.free.names)), axis=1)

    def _survey(self, objective: Objective, needs_profiles: bool, starts: int = 1) -> Survey:
        """Find the highest point of a function of the coordinates, and perhaps look around it."""
        # The likelihood has a kink where a threshold passes a survivor's age or an interval's end.
        # An MLE takes no profiles there, and must be a smooth peak.
        has_kinks = self.model.has_threshold and needs_profiles
        is_rough = has_kinks or bool(self.model.latents)
        kinks = np.isin(self.free.names, ["threshold"]) & has_kinks if is_rough else None
        objective = jax.jit(objective)  # so that all the searches share its tracing
        if not needs_profiles:
            return Survey.of_only_mode(climb(objective, self._guesses(), starts, kinks))
        depth = jnp.where(self.is_proper, _DEPTH_UNDER_PROPER_PRIOR, jnp.inf)
        return survey(objective, self._guesses(), self._is_real, depth, kinks)

    def _as_maximum(
        self, position: Array, objective: Callable[[Any, Array], Array]
    ) -> tuple[Maximum, Array]:
        """Give the maximum of `objective(problem, position)` its derivatives and its covariance."""

        def gradient(position: Array, problem: GeneralProblem) -> Array:
            return jax.jacfwd(functools.partial(objective, problem))(position)

        position = implicit(gradient, position, self, solve=_solve_at_maximum)
        height, _, hessian = gradient_and_hessian(functools.partial(objective, self), position)
        root, is_concave = inverse_root(-hessian)
        return Maximum(position, root, height, self.free), is_concave

    def screened(
        self, sample: Sample, prior: Prior, facts: SampleFacts, valid: Array
    ) -> tuple[Self, Array]:
        still = without_derivatives(self)
        peak, extents, status = batched(_screen, still, where=valid, size=self._search_size)
        status = namespace(status).where(valid, status, int(Status.INVALID))
        needed, size = status == Status.OK, self._search_size
        proposal = batched(_proposal, still, peak, extents, where=needed, size=max(size, 1 << 12))
        return replace(self, peak=peak, proposal=proposal), status

    def with_inputs(self, sample: Sample, prior: Prior, power: Array | None) -> Self:
        problem = GeneralProblem.of(self.model, sample, prior)
        return cast(Self, replace(problem, power=power, peak=self.peak, proposal=self.proposal))

    def existence(
        self, moment: Moment, sample: Sample, prior: Prior, needed: Mask, has_converged: Mask
    ) -> Verdict:
        tilt = moment.tilt(float(moment.order))
        is_finite = is_bounded(tilt) | _prior_has_moment(moment, prior)
        is_finite |= _within_order(moment, self.model.spare_failures(sample, prior))
        if not is_traced(is_finite) and np.all(is_finite):
            return Verdict()
        needed, (problem, moment) = (
            needed & (np.True_ ^ is_finite),
            without_derivatives((self, moment)),
        )
        far = batched(_far_profiles, problem, where=needed, size=_SURVEY_SIZE)
        return batched(_verdict, far, problem.free, moment, where=needed).only(needed)

    def maximum_likelihood(self, near: Problem | None) -> tuple[Self, Maximum, Array]:
        maximum, status = batched(_maximum_likelihood, self, size=self._search_size)
        return self, maximum, status

    def profile(self, quantity: Quantity, is_concave: bool) -> Attempts:
        return Attempts.of(
            Attempt(0, Step(profile_interval, (DATA, QUERY, QUERY + 1), size=_SURVEY_SIZE))
        )

    def posterior_mode(self) -> tuple[Maximum, Array]:
        def objective(problem: GeneralProblem, position: Array) -> Array:
            pairs = zip(problem.free.names, position, strict=True)
            log_jacobian = sum(problem.model.supports[name].log_jacobian(y) for name, y in pairs)
            return problem.log_posterior(position) - log_jacobian

        still = without_derivatives(self)
        start = still.position_at(cast(Maximum, still.peak).position)[0]
        peak = maximise(functools.partial(objective, still), start, 1e-6)
        maximum, is_concave = self._as_maximum(peak.position, objective)
        return maximum, peak.is_found & is_concave

    def whitened(self) -> "_ThroughProposal":
        return _ThroughProposal(self)

    def following(self, draws: Parameters) -> tuple[Parameters, Array]:
        def moved(name: str) -> tuple[Array, Real]:
            bounds = self.forms[name].bounds
            return bounds.inside_with_jacobian(without_derivatives(bounds.free(draws[name])))

        values, log_jacobians = zip(*map(moved, self.free.names), strict=True)
        position = jnp.stack(values)
        parameters = draws | self.free.parameters(position)
        return parameters, self.log_posterior(position) + sum(log_jacobians)


class _ThroughProposal(NamedTuple):
    """The `Whitened` posterior whose positions are the proposal's z."""

    problem: GeneralProblem

    @property
    def dimensions(self) -> int:
        return len(self.problem.forms)

    def coordinates(self, positions: Array) -> tuple[Array, Array]:
        """Return the coordinates, along a first axis, and the log Jacobian."""
        x, log_jacobian = cast(Proposal, self.problem.proposal).place(
            positions.reshape(-1, self.dimensions).T
        )
        return x.reshape(-1, *positions.shape[:-1]), log_jacobian.reshape(positions.shape[:-1])

    def log_density(self, position: Array) -> Array:
        x, log_jacobian = self.coordinates(position)
        return nan_as_lowest(self.problem.log_density(x) + log_jacobian)

    def draws(self, key: jax.Array, positions: Array) -> tuple[Parameters, Array]:
        position = self.problem.position_at(self.coordinates(positions)[0])[0]
        names = self.problem.model.latents
        latents = (
            jax.random.uniform(key, (len(names), *position.shape[1:]), np.float64, 1e-12)
            if names
            else ()
        )
        return self.problem.free.parameters(position) | dict(
            zip(names, latents, strict=True)
        ), position


def _solve_at_maximum(gradient: Callable[[Array], Array], position: Array, right: Array) -> Array:
    root = inverse_root(-jax.jacfwd(gradient)(position))[0]
    return -root @ (right @ root)


class _Extents(Struct):
    """How far below and above the mode each coordinate's mass reaches, in two rows."""

    table: Array = matrix()


def _screen(problem: GeneralProblem) -> tuple[Maximum, _Extents, Array]:
    """Return the mode, in coordinates, the extent of the mass around it, and the status."""
    model, is_open = problem.model, ~jnp.asarray(problem.is_proper)
    found = problem._survey(problem.log_density, model.needs_survey)
    facts, obstacle = (
        model.facts(problem.sample),
        model.obstacle(problem.sample, problem.forms, problem.fixed),
    )
    improper = facts.reason(Status.IMPROPER)
    troubles = [
        is_open & (found.never_falls | ~found.is_highest),
        found.ends_high | ~found.is_highest,
        found.has_second_mode & (model.ridge not in problem.forms),
    ]
    status = jnp.select(
        troubles, [improper, int(Status.RIDGE), int(Status.SECOND_MODE)], int(Status.OK)
    )
    if problem.has_moving_support:
        status = jnp.where(status == Status.OK, status, int(Status.MOVING_SUPPORT))
    status = jnp.where((obstacle != Status.OK) & facts.has_failures, obstacle, status)
    mode = Maximum(found.peak.position, found.peak.root, found.peak.height, problem.free)
    return mode, _Extents(found.extents), status


def _as_peak(mode: Maximum) -> Peak:
    return Peak(mode.position, mode.height, mode.root, jnp.bool_(True))


def _proposal(problem: GeneralProblem, mode: Maximum, extents: _Extents) -> Proposal:
    """Fit the proposal. The ridge is the model's own, or else the one that reaches furthest."""
    model, names, deviation = problem.model, problem.free.names, jnp.sqrt((mode.root**2).sum(1))
    rank = np.isin(names, model.spreads) + deviation / (1 + deviation)
    if not model.needs_survey:
        is_shape = np.isin(names, [name for name in model.shapes if name in problem._unbounded])
        fits = (1, 32) if len(names) <= 3 else (3, 256)  # rounds, and points of a scramble
        return Proposal.fitted(problem.log_density, _as_peak(mode), rank, is_shape, *fits)
    reach = extents.table.sum(0) / deviation
    leading = names.index(model.ridge) if model.ridge in names else reach.argmax()
    axis = jnp.asarray(np.arange(len(names)) == leading, float)
    log_density = jax.jit(problem.log_density)  # as in `_survey`
    others = best_of(log_density, problem._guesses(), STARTS)
    ridge = Ridge.of(log_density, _as_peak(mode), axis, extents.table @ axis, others)
    return Proposal.along(ridge, problem.log_density, rank)


def _maximum_likelihood(problem: GeneralProblem) -> tuple[Maximum, Array]:
    still, facts = without_derivatives(problem), problem.model.facts(problem.sample)

    def log_likelihood(coordinates: Array) -> Array:
        return still.log_likelihood(still.position_at(coordinates)[0])

    # An unbounded likelihood's MLE is the highest of its local maxima.
    model = problem.model
    needs_profiles = model.needs_survey and not model.has_threshold
    found = still._survey(log_likelihood, needs_profiles, STARTS if model.has_threshold else 1)
    # One more step leaves only rounding.
    peak = maximise(still.log_likelihood, still.position_at(found.peak.position)[0], 1e-6, 3)
    maximum, is_concave = problem._as_maximum(peak.position, GeneralProblem.log_likelihood)
    exists = (
        found.is_highest
        & ~found.has_plateau
        & is_concave
        & facts.has_failures
        & (still._is_real | (diagonal(peak.root) < 1e3)).all()
    )
    missing = (
        int(Status.MOVING_SUPPORT)
        if problem.has_moving_support
        else facts.reason(Status.NO_MAXIMUM)
    )
    status = jnp.where(exists, int(Status.OK), missing)
    return maximum, jnp.where(facts.valid, status, int(Status.INVALID))


def _prior_has_moment(moment: Moment, prior: Prior) -> Mask:
    """Return whether it is a power of a parameter that a proper, named prior keeps finite."""
    quantity, tilt = moment.quantity, moment.tilt(float(moment.order))
    if not (isinstance(quantity, Parameter) and quantity.name in prior._parts) or quantity._model:
        return np.False_
    part = prior[quantity.name]
    if isinstance(part, Fixed):
        return np.True_
    if prior.has_user_function() or (quantity.is_positive and not tilt.in_logs):
        return np.False_
    return prior.is_proper() & (has_moment(part, tilt.power) if quantity.is_positive else True)


def _within_order(moment: Moment, spare: Real) -> Mask:
    """Return whether the model's `spare_failures` show the moment to be finite."""
    quantity, tilt = moment.quantity, moment.tilt(float(moment.order))
    if isinstance(quantity, Parameter) and quantity.name == "shape" and tilt.in_logs:
        return (spare > 0) & (tilt.power > -spare)
    is_log_life = isinstance(quantity, Logarithm) and quantity.quantity.is_life
    is_linear = is_log_life or isinstance(quantity, Parameter)
    return np.bool_(is_linear and is_of_logarithm(moment)) & (moment.order < spare)


class _FarProfiles(Struct):
    """`Profiles` far into the tails, and some points beside them.

    A position has an array for each free parameter.
    """

    position: list[Array] = matrix()
    height: Array = matrix()
    log_mass: Array = matrix()
    position_beside: list[Array] = vector()
    height_beside: Array = vector()


def _far_profiles(problem: GeneralProblem) -> _FarProfiles:
    peak = _as_peak(cast(Maximum, problem.peak))
    reach = reach_of(peak, problem._is_real, _FAR)
    log_density = jax.jit(problem.log_density)  # as in `_survey`
    found = Profiles.of(log_density, peak, reach, _FAR_STEPS, jnp.inf, peak.position[None])
    position = problem.position_at(jnp.moveaxis(found.position, -1, 0))[0]
    # Near shape 0 a life is tiny on one side of the ridge, and huge on the other.
    steps = _ASIDE * np.concatenate([np.eye(len(reach)), -np.eye(len(reach))])
    aside = (found.position[_FAR_STEPS * 3 // 4, :, None] + steps).reshape(-1, len(reach)).T
    height = nan_as_lowest(problem.log_density(aside)) - peak.height
    beside = list(problem.position_at(aside)[0]), height
    return _FarProfiles(list(position), found.height, found.log_mass, *beside)


def _verdict(far: _FarProfiles, free: FreeParameters, moment: Moment) -> Verdict:
    """Judge a moment by whether its integrand falls to the end of every profile."""
    points, tilt = free.points(jnp.stack(far.position)), moment.tilt(float(moment.order))
    if isinstance(moment.quantity, Function):
        value, sign, log_size = ExtendedFunction.of(moment.quantity).extended(points)
    else:
        value = moment.quantity.at(points)
        sign = jnp.where(value < 0, -1.0, 1.0)
        if moment.quantity.is_positive:
            log_size = moment.quantity.log_at(points)
        else:  # a usual size is added, so that passing through 0 is not taken for a steep rise
            usual = jnp.where(far.log_mass > -3, jnp.abs(value), 0.0).max()
            log_size = jnp.log(jnp.abs(value) + jnp.where(usual < jnp.inf, usual, 0.0))
    integrand = far.log_mass + tilt.power * (log_size if tilt.in_logs else value)
    typical = jnp.where(far.log_mass > -3, nan_as_lowest(integrand), -jnp.inf).max()
    end, step = at_end(integrand, integrand)
    depth = -at_end(far.height, integrand)[0]
    rises = (step > jnp.where(depth > _ROUNDED, depth / _ROUNDED, -1e-3)) & (depth > NEGLIGIBLE)
    # Far down, a rise in the density itself only shows that the search before it lost the ridge.
    rises &= (at_end(far.height, integrand)[1] <= 0) | (end > typical - 10 * NEGLIGIBLE)
    is_infinite = (rises & ~jnp.isnan(integrand[-1])) | (rises & (end > typical))
    is_infinite |= (integrand > typical + _LARGEST_LOG).any(0)
    # Mass that lies where the posterior has none is beyond the reach of the points.
    is_far = (far.log_mass < -2 * NEGLIGIBLE) & (integrand > typical - NEGLIGIBLE / 2)
    is_down = (at_end(jnp.broadcast_to(sign, integrand.shape), integrand)[0] < 0) & isinstance(
        moment, Mean
    )
    has_negative = ((sign < 0) & ~jnp.isnan(far.height)).any()
    tails = (
        (is_infinite & ~is_down).any(),
        (is_infinite & is_down).any(),
        rises.any() | is_far.any(),
    )
    if moment.quantity.is_positive:
        beside = far.height_beside + tilt(free.points(jnp.stack(far.position_beside)))
        tails = (tails[0] | (beside > typical + _LARGEST_LOG).any(), *tails[1:])
    return Verdict.of_tails(moment, *tails, has_negative)
