"""Maximum likelihood, with standard errors and Wald and profile-likelihood intervals."""

from collections.abc import Callable
from typing import Any, Literal, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from iwjax._batching.run import batched, refine, start_where
from iwjax._batching.steps import DATA, QUERY, Attempt, Estimate, Step
from iwjax._core.arrays import Array, Axes, Real, is_traced, namespace
from iwjax._core.checks import as_probability
from iwjax._core.derivatives import frozen, withhold
from iwjax._core.flags import pick
from iwjax._core.status import Status, raise_if_single, warn
from iwjax._core.struct import Struct, brief, broadcast, replace, static
from iwjax._numerics.span import Span
from iwjax.data.sample import Sample, check_sample, keeps_log_concavity
from iwjax.estimators.maximum import Maximum, maximize
from iwjax.estimators.profile import profile_range, shape_range, tangent_range
from iwjax.families.family import Family, check_family
from iwjax.families.law import CostlyRows, Law
from iwjax.families.standard_law import StandardLaw
from iwjax.model.density import Problem
from iwjax.model.existence import Evidence
from iwjax.model.priors import Fixed, Gamma, Prior, is_valid
from iwjax.model.quantities import NAMED, QuantityLike, as_quantity, kind_of
from iwjax.model.survey import Survey, surveyed
from iwjax.model.survivors import MANY_AGES
from iwjax.model.variables import Quantity

_SIDES = np.array([-1.0, 1.0])


class _Parameters:
    """Each of the family's parameters is an attribute. A defined family has its own names."""

    shape: Array
    rate: Array
    scale: Array
    log_rate: Array

    def __getattr__(self, name: str) -> Array:
        fields = self.__dict__
        if "family" not in fields or name not in fields["family"]._names:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return fields["_named"][fields["family"]._names[name]]


class MaximumLikelihood(Struct, _Parameters):
    """The result of `mle` or `mps`. Where `status` is not 0, every number is NaN.

    The family's parameters are attributes. Its methods take the same quantities as a `Posterior`'s.
    """

    family: type[Family] = static()
    loglik: Array
    status: Array
    _named: dict[str, Array]
    _problem: Problem
    _maximum: Maximum
    _is_concave: bool = static()  # whether the log-likelihood is known to be, in a free shape and u

    @property
    def batch_shape(self) -> Axes:
        return np.shape(self.status)

    @property
    def distribution(self) -> Family:
        """The fitted distribution."""
        return self.family._unchecked(self._named["shape"], self._named["log_rate"])

    def estimate(self, quantity: QuantityLike) -> Array:
        """The quantity at the maximum."""
        return self._ask(estimate_at, quantity)

    def standard_error(self, quantity: QuantityLike) -> Array:
        """From the observed information, by the delta method."""
        return self._ask(delta_method, quantity)

    def interval(
        self,
        quantity: QuantityLike,
        level: ArrayLike = 0.95,
        *,
        method: Literal["profile", "wald"] = "profile",
    ) -> tuple[Array, Array]:
        """The ends of a confidence interval.

        Args:
            quantity: what it is for.
            level: its confidence.
            method: "profile" gives the quantity's range where the log-likelihood is within χ²/2
                of its maximum. "wald" is symmetric in the logarithm; for a reliability, in log z.
        """
        if method not in ("profile", "wald"):
            raise ValueError(f'method must be "profile" or "wald", not {method!r}')
        mass = as_probability(level, "level")
        ends = (
            self._ask(_wald, quantity, mass) if method == "wald" else self._profile(quantity, mass)
        )
        warn((ends != ends).any(-1) & (self.status == Status.OK), "No interval was found (NaN).")
        return ends[..., 0][()], ends[..., 1][()]

    def _ask(self, formula: Callable[..., Array], quantity: QuantityLike, *rest: Array) -> Array:
        inputs = self._maximum, self.family._law, as_quantity(quantity, self.family), *rest
        return batched(formula, *inputs, where=self.status == Status.OK, passes=0)

    def _profile(self, quantity: QuantityLike, level: Array) -> Array:
        asked, problem = as_quantity(quantity, self.family), self._problem
        is_outer = kind_of(asked).is_shape and not problem.prior.has_atoms
        is_plain, size = not is_traced(self, level), 32 * min(problem.rows, 32)
        inputs, search = (DATA, QUERY, QUERY + 1), _profile_of_shape if is_outer else _profile
        attempts = [Attempt(0, Step(search, inputs, size=size))]
        if is_plain and self._is_concave and asked.is_linear and not is_outer:
            attempts.insert(0, Attempt(0, Step(_profile_by_tangents, inputs, size=size // 4)))
        asked, start = asked.as_data() if is_plain else asked, start_where(self.status == Status.OK)
        return refine(lambda _: attempts, (problem, self._maximum), asked, level, start=start).value

    def __repr__(self) -> str:
        names = [*self.family.parameters, "loglik"]
        if self.family._law.has_gamma_rate:
            names = ["shape", "scale", "rate", "log_rate", "loglik"]
        shown = ", ".join(f"{name}={brief(getattr(self, name))}" for name in names)
        return f"MaximumLikelihood({self.family.__name__}, {shown})"


def mle(
    sample: Sample, family: type[Family], *, shape: ArrayLike | None = None
) -> MaximumLikelihood:
    """The maximum likelihood estimate, for one data set or a batch.

    One data set with no maximum raises `NoAnswerError`. In a batch, or under a transform, it
    gets a non-zero `status` and NaN.

    Args:
        sample: the data.
        family: a class such as `Weibull`, from `iwjax.families`.
        shape: its value, if it is known; of a defined family, the first of two parameters'.

    >>> import iwjax as iw
    >>> best = iw.mle(iw.Type1(n=105, stop=6.0).observe([1.0, 2.0, 3.0, 4.0, 5.0]), iw.Weibull)
    >>> print(f"{best.shape:.4f} {best.scale:.2f}")
    1.2155 71.83
    """
    check_sample(sample)
    check_family(family)
    best = maximum_likelihood(sample, family, shape)
    raise_if_single(best.status)
    return best


def maximum_likelihood(
    sample: Sample, family: type[Family], shape: ArrayLike | None = None, start: Span | None = None
) -> MaximumLikelihood:
    """A defined family is surveyed first, unless a `start` near its maximum is known."""
    if len(family._names) == 1:
        if shape is not None:
            raise ValueError(f"{family.__name__} has one parameter, so none can be known.")
        shape = 1.0
    elif shape is not None and family._names.get("shape", "shape") != "shape":
        raise ValueError(
            "Only the first parameter can be known: define the family with shape first."
        )
    # Flat in both logarithms, so that the mode is the maximum of the likelihood.
    flat = Prior(Gamma(0, 0) if shape is None else Fixed(cast(Real, shape)), Gamma(0, 0))
    problem, survey = replace(Problem.of(sample, family._law, flat), start=start), None
    if start is None and not isinstance(family._law, StandardLaw):
        problem, survey = surveyed(problem)
    is_long = problem.rows > MANY_AGES and not is_traced(sample)
    if (
        is_long
        and family._law.has_gamma_rate
        and family._law.is_costly(*sample.bounds()).sum(-1).max(initial=0) > MANY_AGES
    ):
        problem = replace(problem, costly_rows=CostlyRows(most=problem.rows))
    *results, status = batched(_search, problem, survey, size=4 * problem.rows)
    status = namespace(status, flat).where(is_valid(flat), status, int(Status.INVALID))[()]
    named, maximum = jax.tree.map(lambda leaf: withhold(leaf, status != Status.OK), results)
    problem = broadcast(problem, np.shape(status))
    is_concave = shape is None and keeps_log_concavity(sample, family._law)
    return MaximumLikelihood(family, maximum.height, status, named, problem, maximum, is_concave)


def _search(problem: Problem, survey: Survey | None) -> tuple[dict[str, Any], Maximum, Array]:
    evidence = Evidence.of(problem.sample, problem.law)
    hopeless = ~evidence.has_failures
    if isinstance(problem.law, StandardLaw) and not problem.prior.has_atoms:
        hopeless = evidence.one_time
    maximum, found = maximize(problem.density(), skip=hopeless | ~evidence.valid)
    if survey is not None:
        found &= maximum.height > survey.peak - 1e-6 * (1 + jnp.abs(survey.peak))
    status = jnp.where(found & ~hopeless, int(Status.OK), evidence.reason(Status.NO_MAXIMUM))
    if survey is not None:
        status = jnp.where(found & survey.has_second_mode, int(Status.SECOND_MODE), status)
    if problem.has_moving_support:  # the maximum may be at an edge, where the search cannot end
        status = jnp.where(found | hopeless, status, int(Status.MOVING_SUPPORT))
    points = maximum.points(problem.law)
    named = {name: quantity.at(points) for name, quantity in NAMED.items()}
    return named, maximum, jnp.where(evidence.valid, status, int(Status.INVALID))


def estimate_at(maximum: Maximum, law: Law, quantity: Quantity) -> Array:
    return quantity.at(maximum.points(law))


def coordinate_at(maximum: Maximum, law: Law, quantity: Quantity) -> tuple[Quantity, Array, Array]:
    """The quantity's coordinate at the maximum, and its standard error."""
    quantity = quantity.for_points(maximum.points(law), jnp.ones(()))

    def coordinate(offset: Array) -> tuple[Array, Array]:
        return (quantity.coordinate(maximum.points(law, offset)),) * 2

    gradient, value = jax.jacfwd(coordinate, has_aux=True)(jnp.zeros(2))
    return quantity, value, jnp.sqrt((gradient**2).sum())


def delta_method(maximum: Maximum, law: Law, quantity: Quantity) -> Array:
    quantity, coordinate, error = coordinate_at(maximum, law, quantity)
    return error * jnp.exp(quantity.log_slope(coordinate))


def half_chi_square(level: Array) -> Array:
    """Half the quantile of χ² with one degree of freedom."""
    return lax.erf_inv(level) ** 2


def _wald(maximum: Maximum, law: Law, quantity: Quantity, level: Array) -> Array:
    quantity, coordinate, error = coordinate_at(maximum, law, quantity)
    reach = _SIDES * jnp.sqrt(2 * half_chi_square(level)) * error
    # Nothing is known of a signed quantity's range, so its interval is symmetric as it stands.
    symmetric = quantity.value(coordinate) + reach * jnp.exp(quantity.log_slope(coordinate))
    return pick(quantity._is_signed, symmetric, quantity.value(coordinate + reach))


def _profile_by_tangents(
    fit: tuple[Problem, Maximum], quantity: Quantity, level: Array
) -> Estimate:
    ends, is_found = tangent_range(fit[0].density(), fit[1], quantity, half_chi_square(level))
    return Estimate(quantity.value(ends), jnp.where(is_found, 0.0, jnp.nan))


def _profile_of_shape(fit: tuple[Problem, Maximum], quantity: Quantity, level: Array) -> Array:
    ends = shape_range(fit[0].density(), fit[1], half_chi_square(level))
    return jnp.exp(pick(kind_of(quantity).is_inverse, -ends[::-1], ends))


def _profile(fit: tuple[Problem, Maximum], quantity: Quantity, level: Array) -> Array:
    problem, maximum = fit
    quantity = quantity.for_points(frozen(maximum.points(problem.law)), jnp.ones(()))
    drop = half_chi_square(level)
    return quantity.value(profile_range(problem.density(), maximum, quantity, drop))
