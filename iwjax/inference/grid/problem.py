"""The `Problem` of a model with one or two free parameters, all positive.

The rest of the package reaches this folder's checks, maxima, profiles and coordinates through
`GridProblem`. Its methods decide for a whole batch what needs computing, and hand the runtime the
functions of one data set at the end of this file.
"""

import functools
from typing import Self, cast

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask, is_traced, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.status import Status
from iwjax._core.struct import replace, static
from iwjax._numerics.span import Span
from iwjax._numerics.window import Bounds
from iwjax._runtime import (
    DATA,
    QUERY,
    Attempt,
    Attempts,
    Estimate,
    Step,
    Use,
    batched,
    refine,
    start_where,
)
from iwjax.data.sample import Sample, for_kernels
from iwjax.families.parameters import Parameters
from iwjax.inference.grid.density import MOST_ORDER, Density, PriorForm
from iwjax.inference.grid.existence import PROBE_SIZE, diverges, surely_proper
from iwjax.inference.grid.finite_moments import is_log_concave, surely_finite
from iwjax.inference.grid.likelihood import likelihood_of
from iwjax.inference.grid.maximum import maximize
from iwjax.inference.grid.moment_tails import TABLE_SIZE, tails_of
from iwjax.inference.grid.parametrisation import Kind, Parametrisation
from iwjax.inference.grid.profile import profile_range, shape_range, tangent_range
from iwjax.inference.grid.samplers.whitening import whiten
from iwjax.inference.grid.survey import SURVEY_COLUMNS, Survey, survey
from iwjax.inference.moments import ExponentialMean, Mean, Moment, is_of_logarithm
from iwjax.inference.problem import Maximum, Problem, Verdict, Whitened
from iwjax.models.fewer_ages import MANY_AGES
from iwjax.models.likelihoods.rows import CostlyRows, Rows
from iwjax.models.model import Model, SampleFacts
from iwjax.models.one_sample import log_z_at
from iwjax.models.quantities import BLife, Parameter
from iwjax.models.variables import Function, Quantity
from iwjax.priors.forms import AtomsForm, SmoothForm
from iwjax.priors.marginals import Gamma
from iwjax.priors.prior import Prior

# From this many costly rows of one unit each, it pays to take one logarithm for a product of ten.
_MANY_SINGLE = 6


class GridProblem(Problem):
    """A posterior whose parameters lie on the grid's two axes.

    Attributes:
        fixed, outer, inner: those of its `Parametrisation`.
        costly_rows: what is known of the rows that the likelihood must evaluate at every node.
        is_conjugate: given the shape, the rate is known to be gamma.
        start: from the survey of a defined family: the outer span within `START_DEPTH` of the peak.
        has_moments: from that survey too: both parameters have moments up to ± `MOST_ORDER`.
    """

    prior: PriorForm
    fixed: Parameters
    outer: str | None = static()
    inner: str = static()
    costly_rows: CostlyRows = static()
    is_conjugate: bool = static()
    start: Span | None = None
    has_moments: Array | None = None

    @classmethod
    def of(cls, parametrisation: Parametrisation, sample: Sample, prior: Prior) -> "GridProblem":
        """Return the problem for a prior whose defaults are filled in."""
        model, law, prior = (
            parametrisation.model,
            parametrisation.law,
            parametrisation.on_axes(prior),
        )
        shape, level = prior._forms().values()
        assert isinstance(level, SmoothForm)
        log_z = (
            np.zeros(()) if law is None or prior.fraction is None else log_z_at(law, prior.fraction)
        )
        form = PriorForm(shape, level, log_z, prior.joint, prior.rate is None)
        sample, costly = for_kernels(sample), CostlyRows()
        if parametrisation.has_gamma_rate and sample.entry is None and not is_traced(sample):
            costly = _costly_rows(sample, model)
        is_conjugate = costly.most == 0 and isinstance(prior.rate, Gamma) and prior.joint is None
        axes = parametrisation.fixed, parametrisation.outer, parametrisation.inner
        return cls(model, sample, None, None, form, *axes, costly, is_conjugate)

    @property
    def parametrisation(self) -> Parametrisation:
        """How the model's parameters lie on the axes."""
        return Parametrisation(self.model, self.fixed, self.outer, self.inner)

    @functools.cached_property
    def failures(self) -> Array:
        """The number of failures in each data set."""
        return self.sample.failures

    @property
    def is_expensive(self) -> bool:
        """Whether its grids take far longer to compute than to read from memory."""
        law = self.parametrisation.law
        return self.costly_rows.most is None and not (law is not None and law.is_symmetric)

    @property
    def has_moving_support(self) -> bool:
        """Whether the range of possible times depends on a parameter that varies continuously."""
        return self.inner in self.model.moving or (
            self.outer in self.model.moving and not self.prior.has_atoms
        )

    def density(self) -> Density:
        """Return the log-posterior of one data set."""
        rows = Rows.of(self.sample)._replace(costly=self.costly_rows)
        if self.power is not None:
            rows = rows._replace(
                units=self.power * rows.units, costly=rows.costly._replace(are_single=False)
            )
        likelihood = likelihood_of(self.parametrisation, rows)
        return Density(
            likelihood, self.prior, self.parametrisation, self.tilt, self.start, self.is_conjugate
        )

    def screened(
        self, sample: Sample, prior: Prior, facts: SampleFacts, valid: Array
    ) -> tuple[Self, Array]:
        law, xp = self.parametrisation.law, namespace(facts, prior, self.model)
        status = xp.where(valid, int(Status.OK), int(Status.INVALID))
        if law is None:
            problem, found = self._surveyed(valid)
            status = xp.where(valid, batched(Survey.status, found, is_formula=True), status)
            if self.has_moving_support:  # the survey takes an edge for a tail that does not fall
                status = xp.where(valid & (status != Status.OK), int(Status.MOVING_SUPPORT), status)
            return problem, status
        in_doubt = valid & ~surely_proper(sample, law, prior, facts)
        if is_traced(in_doubt) or in_doubt.any():
            improper = batched(
                _diverges, without_derivatives(self), where=in_doubt, size=PROBE_SIZE
            )
            status = xp.where(improper, facts.reason(Status.IMPROPER), status)
        return self, status

    def _surveyed(self, needed: Mask = True) -> tuple[Self, Survey]:
        """Survey a defined family, and return the problem with the findings, and the survey.

        A batch gets a rough survey first, and a careful one where that sees trouble.
        """
        size = 2 * SURVEY_COLUMNS * min(self.rows, 16)
        rough, careful = (Step(_survey, (DATA,), (is_rough,), size) for is_rough in (True, False))
        attempts = Attempts(
            [Attempt(1, careful)], [Attempt(0, rough, Use.OUTSIDE_JIT), Attempt(1, careful)]
        )
        found = refine(
            attempts, without_derivatives(self), start=start_where(needed), tolerance=0.5
        ).value
        return replace(self, start=found.start, has_moments=found.has_moments), found

    def with_inputs(self, sample: Sample, prior: Prior, power: Array | None) -> Self:
        parametrisation = cast(Parametrisation, Parametrisation.of(self.model, prior))
        problem = GridProblem.of(parametrisation, sample, prior)
        return cast(
            Self, replace(problem, power=power, start=self.start, has_moments=self.has_moments)
        )

    def existence(
        self, moment: Moment, sample: Sample, prior: Prior, needed: Mask, has_converged: Mask
    ) -> Verdict:
        """Try the proofs of `finite_moments.py`, and examine the tails where none applies."""
        parametrisation, tilt = self.parametrisation, moment.tilt(float(moment.order))
        kind, prior = parametrisation.kind(moment.quantity), parametrisation.on_axes(prior)
        if is_of_logarithm(moment):
            return (
                self._of_log_life(moment, sample, prior, needed)
                if kind is Kind.LOG_LIFE
                else Verdict()
            )
        if not isinstance(moment.quantity, Function):
            is_finite = surely_finite(tilt, sample, prior, parametrisation)
            if self.has_moments is not None and kind is not Kind.OTHER and tilt.in_logs:
                is_finite = is_finite | (self.has_moments & (tilt.power**2 <= MOST_ORDER**2))
            if not is_traced(is_finite) and np.all(is_finite):
                return Verdict()
            is_finite = is_finite | (
                has_converged & is_log_concave(tilt, sample, prior, parametrisation)
            )
            needed = needed & (np.True_ ^ is_finite)
        if not is_traced(needed) and not np.any(needed):
            return Verdict()
        inputs = without_derivatives((self, moment))
        return batched(_verdict, *inputs, where=needed, size=TABLE_SIZE).only(needed)

    def _of_log_life(self, moment: Moment, sample: Sample, prior: Prior, needed: Mask) -> Verdict:
        """Judge whether a log life has a mean or a variance.

        A log life is mu plus a multiple of sigma, and has the tails of sigma. The exception is mu
        itself under a proper prior on the scale, whose moments are taken to be finite.
        """
        is_b_life = isinstance(getattr(moment.quantity, "quantity", None), BLife)
        if prior.scale is not None and not is_b_life:
            needed = needed & (np.True_ ^ prior.scale.is_proper())
        of_sigma = replace(moment, quantity=Parameter("sigma"))
        is_infinite = self.existence(of_sigma, sample, prior, needed, np.False_).value == np.inf
        is_mean = isinstance(moment, Mean)  # whose two tails then leave it undefined
        value = namespace(is_infinite).where(is_infinite, np.nan if is_mean else np.inf, 0.0)
        return Verdict(value, is_infinite & is_mean)

    def maximum_likelihood(self, near: Problem | None) -> tuple[Self, Maximum, Array]:
        problem, found, sample = (
            replace(self, start=getattr(near, "start", None)),
            None,
            self.sample,
        )
        if problem.start is None and self.parametrisation.law is None:
            problem, found = problem._surveyed()
        if self.rows > MANY_AGES and self.parametrisation.has_gamma_rate and not is_traced(sample):
            # For one point at a time, thousands of costly rows are best summed at once.
            is_many = self.model.is_costly(*sample.bounds()).sum(-1).max(initial=0) > MANY_AGES
            problem = replace(problem, costly_rows=CostlyRows(self.rows)) if is_many else problem
        maximum, status = batched(_maximum_likelihood, problem, found, size=4 * self.rows)
        return problem, maximum, status

    def profile(self, quantity: Quantity, is_concave: bool) -> Attempts:
        kind, inputs, size = (
            self.parametrisation.kind(quantity),
            (DATA, QUERY, QUERY + 1),
            32 * min(self.rows, 32),
        )
        if kind in (Kind.SHAPE, Kind.SIGMA) and not self.prior.has_atoms:
            return Attempts.of(Attempt(0, Step(_profile_of_shape, inputs, size=size)))
        around = Attempt(0, Step(_profile, inputs, size=size))
        if not is_concave or self.prior.has_atoms or kind is Kind.OTHER:
            return Attempts.of(around)
        tangents = Step(_profile_by_tangents, inputs, size=size // 4)
        return Attempts.of(Attempt(0, tangents, Use.PLAIN_ONLY), around)

    def log_likelihood(self, position: Array) -> Array:
        return self.density().log_likelihood(*position)

    def log_posterior(self, position: Array) -> Array:
        return self.density().log_posterior(*position)

    def allows(self, position: Array) -> Array:
        return self.density().allows(*position)

    def posterior_mode(self) -> tuple[Maximum, Array]:
        def of_parameter(form: SmoothForm | AtomsForm) -> SmoothForm | AtomsForm:
            """Return the prior density of x in place of that of log x, without its bounds."""
            return (
                form
                if isinstance(form, AtomsForm)
                else replace(form, a=form.a - 1, bounds=Bounds())
            )

        prior = replace(
            self.prior, shape=of_parameter(self.prior.shape), level=of_parameter(self.prior.level)
        )
        return maximize(replace(self, prior=prior).density(), jnp.bool_(False), Density.log_value)

    def whitened(self) -> Whitened:
        return whiten(self.density())

    def following(self, draws: Parameters) -> tuple[Parameters, Array]:
        density, prior = self.density(), self.prior.shape
        log_shape, u = self.parametrisation.nodes_of(draws, density.likelihood.centre)
        if isinstance(prior, AtomsForm):
            index = jnp.abs(prior.points[:, None] - log_shape).argmin(0)
            slices = density.slices_at(prior.points[index], prior.log_probabilities[index])
        else:
            slices = density.slices(without_derivatives(prior.bounds.free(log_shape)))
        inner = without_derivatives(slices.axis.inner(u))
        return slices.points(inner).parameters, slices.log_density(inner)


def _costly_rows(sample: Sample, model: Model) -> CostlyRows:
    """Describe the rows that cost a pass over the grid, for a sample with no truncation."""
    lower, upper, count = np.broadcast_arrays(sample.lower, sample.upper, sample.count)
    # A large batch has few such rows, so they are selected before anything else is asked of them.
    rows = np.flatnonzero(model.is_costly(lower, upper) & (count > 0))
    most = int(np.bincount(rows // count.shape[-1]).max(initial=0))
    closed_above = rows[upper.ravel()[rows] < np.inf]
    return CostlyRows(
        most if most <= 1 else None,
        has_intervals=bool((lower.ravel()[closed_above] > 0).any()),
        are_single=most >= _MANY_SINGLE and bool((count.ravel()[rows] == 1).all()),
    )


def _diverges(problem: GridProblem) -> Array:
    return diverges(problem.density())


def _survey(problem: GridProblem, is_rough: bool) -> Estimate:
    return survey(problem.density(), is_rough)


def _verdict(problem: GridProblem, moment: Moment) -> Verdict:
    tilt, by_sign = moment.tilt(float(moment.order)), not isinstance(moment, ExponentialMean)
    return Verdict.of_tails(moment, *tails_of(problem.density(), tilt, by_sign))


def _maximum_likelihood(problem: GridProblem, surveyed: Survey | None) -> tuple[Maximum, Array]:
    """Return one data set's MLE and its status.

    A maximum that is lower than the survey's peak is only a local one, and counts as not found.
    """
    facts = problem.model.facts(problem.sample)
    hopeless = ~facts.has_failures
    if problem.parametrisation.law is not None and not problem.prior.has_atoms:
        hopeless = facts.one_time
    maximum, found = maximize(problem.density(), skip=hopeless | ~facts.valid)
    if surveyed is not None:
        found &= maximum.height > surveyed.peak - 1e-6 * (1 + jnp.abs(surveyed.peak))
    status = jnp.where(found & ~hopeless, int(Status.OK), facts.reason(Status.NO_MAXIMUM))
    if surveyed is not None:
        status = jnp.where(found & surveyed.has_second_mode, int(Status.SECOND_MODE), status)
    if problem.has_moving_support:  # the maximum may be at an edge, where the search cannot end
        status = jnp.where(found | hopeless, status, int(Status.MOVING_SUPPORT))
    return maximum, jnp.where(facts.valid, status, int(Status.INVALID))


def _profile_by_tangents(
    fit: tuple[GridProblem, Maximum], quantity: Quantity, drop: Array
) -> Estimate:
    """Return the ends of a profile interval, with an error of NaN if they were not found."""
    ends, is_found = tangent_range(fit[0].density(), fit[1], quantity, drop)
    return Estimate(quantity.value(ends), jnp.where(is_found, 0.0, jnp.nan))


def _profile_of_shape(fit: tuple[GridProblem, Maximum], quantity: Quantity, drop: Array) -> Array:
    """Return the ends of the profile interval of the shape, or of its reciprocal."""
    ends = shape_range(fit[0].density(), fit[1], drop)
    return jnp.exp(-ends[::-1] if fit[0].parametrisation.kind(quantity) is Kind.SIGMA else ends)


def _profile(fit: tuple[GridProblem, Maximum], quantity: Quantity, drop: Array) -> Array:
    """Return the ends of any quantity's profile interval, by a search around the contour."""
    problem, maximum = fit
    quantity = quantity.for_points(without_derivatives(maximum.points()), jnp.ones(()))
    return quantity.value(profile_range(problem.density(), maximum, quantity, drop))
