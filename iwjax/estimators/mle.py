"""Maximum likelihood, with standard errors and Wald and profile-likelihood intervals.

The MLE is the mode of a posterior whose prior is flat on the real line, with known parameters
fixed. So the search, and the profile likelihood, are those of an inference `Problem`. Standard
errors and Wald intervals come from the normal approximation there, the `Maximum`.
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes, namespace
from iwjax._core.checks import as_probability
from iwjax._core.derivatives import withhold_all
from iwjax._core.status import Status, raise_if_single, warn
from iwjax._core.struct import Struct, brief, broadcast, replace, static
from iwjax._runtime import batched, refine, start_where
from iwjax.data.sample import Sample, check_sample
from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.families.parameters import Parameters, Support
from iwjax.inference.methods import problem_of
from iwjax.inference.problem import Maximum, Problem
from iwjax.models.one_sample import keeps_log_concavity, law_of, model_of
from iwjax.models.quantities import QuantityLike, as_quantity
from iwjax.models.row_model import (
    Fittable,
    RowModel,
    check_fittable,
    family_and_model,
    name_of,
    with_conditions,
)
from iwjax.models.variables import Quantity
from iwjax.priors.marginals import Fixed
from iwjax.priors.prior import Prior, is_valid
from iwjax.priors.stated import flat_parts, prior_for

_SIDES = np.array([-1.0, 1.0])


class _AsAttributes:
    """Makes each of the family's parameters an attribute, whatever its name is."""

    shape: Array
    rate: Array
    scale: Array
    log_rate: Array

    def __getattr__(self, name: str) -> Array:
        fields = self.__dict__
        model = fields.get("_model")
        if model is not None and (name in model._supports or name in model.family._supports):
            return cast(MaximumLikelihood, self).estimate(name)
        if name not in fields.get("_named", ()):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return fields["_named"][name]


class MaximumLikelihood(Struct, _AsAttributes):
    """The result of `mle` or `mps`, for one data set or a batch.

    The estimate of each of the family's parameters is an attribute with that name. The methods take
    the same quantities as a `Posterior`'s.

    Attributes:
        family: the family that was fitted.
        loglik: the log-likelihood at the maximum, without the scheme's combinatorial constant.
        status: a code of `Status` for each data set. Where it is not 0, every number is NaN.
    """

    family: type[Family] = static()
    loglik: Array
    status: Array
    _named: dict[str, Array]
    _parameters: Parameters
    _problem: Problem
    _maximum: Maximum
    # Whether the log-likelihood is known to be concave in the shape and the log rate.
    _is_concave: bool = static()
    _model: RowModel | None = None

    @property
    def _fittable(self) -> Fittable:
        return self._model or self.family

    def at(self, /, **conditions: Any) -> "MaximumLikelihood":
        """Return the same estimate, with its questions about the life at a model's conditions."""
        return replace(self, **with_conditions(self._model, conditions))

    @property
    def batch_shape(self) -> Axes:
        return np.shape(self.status)

    @property
    def distribution(self) -> Family:
        """The fitted distribution; for a model, the model at the estimates."""
        return self._fittable._from_parameters(self._parameters)

    def estimate(self, quantity: QuantityLike) -> Array:
        """Return the quantity's value at the maximum."""
        return self._ask(estimate_at, quantity)

    def standard_error(self, quantity: QuantityLike) -> Array:
        """Return the standard error from the observed information, by the delta method."""
        return self._ask(delta_method, quantity)

    def interval(
        self,
        quantity: QuantityLike,
        level: ArrayLike = 0.95,
        *,
        method: Literal["profile", "wald"] = "profile",
    ) -> tuple[Array, Array]:
        """Return the lower and upper ends of a confidence interval.

        Args:
            quantity: a name such as "shape", or any other quantity that `Posterior` lists.
            level: the confidence level.
            method: "profile" gives the quantity's range where the log-likelihood is within χ²/2 of
                its maximum. "wald" is symmetric in the logarithm of a positive parameter, a life or
                a hazard, and in the value of a real parameter or a function. For a reliability it
                is symmetric in log(-log R) for a defined family, and otherwise in the standardised
                log time, (log t - mu) / sigma.
        """
        if method not in ("profile", "wald"):
            raise ValueError(f'method must be "profile" or "wald", not {method!r}')
        mass = as_probability(level, "level")
        ends = (
            self._ask(_wald, quantity, mass) if method == "wald" else self._profile(quantity, mass)
        )
        warn(
            (ends != ends).any(-1) & (self.status == Status.OK),
            "An end of the interval was not found (NaN): the likelihood may be too flat there. "
            "A fit with a proper prior gives an interval.",
        )
        return ends[..., 0][()], ends[..., 1][()]

    def _ask(self, formula: Callable[..., Array], quantity: QuantityLike, *rest: Array) -> Array:
        """Apply a formula of the maximum and a quantity to each data set that has a maximum."""
        inputs = self._maximum, as_quantity(quantity, self._fittable), *rest
        return batched(formula, *inputs, where=self.status == Status.OK, is_formula=True)

    def _profile(self, quantity: QuantityLike, level: Array) -> Array:
        """Return the two ends of the profile-likelihood interval, along a last axis."""
        asked, drop = (
            as_quantity(quantity, self._fittable),
            batched(half_chi_square, level, is_formula=True),
        )
        attempts, fit = (
            self._problem.profile(asked, self._is_concave),
            (self._problem, self._maximum),
        )
        return refine(attempts, fit, asked, drop, start=start_where(self.status == Status.OK)).value

    def __repr__(self) -> str:
        names = [*self._fittable.parameters, "loglik"]
        if names[:-1] == ["shape", "rate"] and issubclass(self.family, LocationScale):
            names = ["shape", "scale", "rate", "log_rate", "loglik"]
        shown = ", ".join(f"{name}={brief(getattr(self, name))}" for name in names)
        return f"MaximumLikelihood({name_of(self._fittable)}, {shown})"


def mle(
    sample: Sample, family: Fittable, *, shape: ArrayLike | None = None, **known: ArrayLike
) -> MaximumLikelihood:
    """Return the maximum likelihood estimate, for one data set or a batch.

    One data set with no maximum raises `NoAnswerError`. In a batch, or under a transform, it gets a
    non-zero `status` and NaN.

    Args:
        sample: the data.
        family: a class such as `Weibull`, from `iwjax.families`; or a model from `iwjax.models`.
        shape: the value of the shape, if it is known.
        known: the values of any of a defined family's or a model's parameters that are known, by
            name.

    >>> import iwjax as iw
    >>> best = iw.mle(iw.Type1(n=105, stop=6.0).observe([1.0, 2.0, 3.0, 4.0, 5.0]), iw.Weibull)
    >>> print(f"{best.shape:.4f} {best.scale:.2f}")
    1.2155 71.83
    """
    check_sample(sample)
    check_fittable(family)
    known = known if shape is None else {"shape": shape, **known}
    best = maximum_likelihood(sample, family, known)
    model = best._problem.model
    raise_if_single(best.status, lambda: model.explain(sample, model.supports.keys() - known))
    return best


def maximum_likelihood(
    sample: Sample, family: Fittable, known: Mapping[str, Any], near: Problem | None = None
) -> MaximumLikelihood:
    """Return the MLE as `mle` does, but with a status in place of any `NoAnswerError`.

    Args:
        known: the values of the parameters that are known, by name.
        near: a problem of the same kind whose mode is known to be close.
    """
    family, flat = _with_flat_prior(sample, family, known)
    model = model_of(family)
    problem, maximum, status = problem_of(model, sample, flat).maximum_likelihood(near)
    status = namespace(status, flat).where(is_valid(flat), status, int(Status.INVALID))[()]
    options = tuple(family._supports.items()), family._names
    named, parameters = batched(_by_name, maximum, options=options, is_formula=True)
    named, parameters, maximum = withhold_all((named, parameters, maximum), status != Status.OK)
    is_concave, problem = (
        keeps_log_concavity(sample, law_of(model)),
        broadcast(problem, np.shape(status)),
    )
    family, row_model = family_and_model(family)
    return MaximumLikelihood(
        family, maximum.height, status, named, parameters, problem, maximum, is_concave, row_model
    )


def _with_flat_prior(
    sample: Sample, family: Fittable, known: Mapping[str, Any]
) -> tuple[Fittable, Prior]:
    """Return the model for these data, and the prior under which the mode is the MLE."""
    if isinstance(family, RowModel):
        family = family.for_sample(sample).for_names(known)
    model = model_of(family)
    names = ("shape",) if law_of(model) else tuple(model.supports)
    if unknown := [name for name in known if name not in names]:
        raise ValueError(
            f"Of {name_of(family)}, {' or '.join(names)} can be known, not {unknown[0]}."
        )
    fixed = {name: Fixed(x) for name, x in known.items()}
    if isinstance(family, RowModel):
        return family.prepared(sample, family.flat_parts() | fixed)
    return family, prior_for(family, flat_parts(model.supports) | fixed)


def _by_name(
    maximum: Maximum, supports: tuple[tuple[str, Support], ...], own: tuple[str, ...]
) -> tuple[dict[str, Array], Parameters]:
    """Return the value of each name that a user can ask about, and the family's own parameters."""
    points = maximum.points()
    named = {name: support.constrain(points.parameter(name)) for name, support in supports}
    return named, {name: points.parameter(name) for name in own}


def estimate_at(maximum: Maximum, quantity: Quantity) -> Array:
    return quantity.at(maximum.points())


def coordinate_at(maximum: Maximum, quantity: Quantity) -> tuple[Quantity, Array, Array]:
    """Return the quantity, its coordinate at the maximum, and that coordinate's standard error.

    The quantity is returned because a user's function gets a coordinate that suits its size there.
    """
    quantity = quantity.for_points(maximum.points(), jnp.ones(()))

    def coordinate(offset: Array) -> tuple[Array, Array]:
        return (quantity.coordinate(maximum.points(offset)),) * 2

    # The offsets are independent with unit variance, so the standard error is the gradient's norm.
    gradient, value = jax.jacfwd(coordinate, has_aux=True)(jnp.zeros_like(maximum.position))
    return quantity, value, jnp.sqrt((gradient**2).sum())


def delta_method(maximum: Maximum, quantity: Quantity) -> Array:
    """Return the standard error of the quantity's value at the maximum."""
    quantity, coordinate, error = coordinate_at(maximum, quantity)
    return error * jnp.exp(quantity.log_slope(coordinate))


def half_chi_square(level: Array) -> Array:
    """Return half the quantile at `level` of χ² with one degree of freedom."""
    return lax.erf_inv(level) ** 2


def _wald(maximum: Maximum, quantity: Quantity, level: Array) -> Array:
    """Return the two ends of the Wald interval."""
    quantity, coordinate, error = coordinate_at(maximum, quantity)
    reach = _SIDES * jnp.sqrt(2 * half_chi_square(level)) * error
    # Nothing is known of a signed quantity's range, so its interval is symmetric as it stands.
    symmetric = quantity.value(coordinate) + reach * jnp.exp(quantity.log_slope(coordinate))
    return quantity.value(coordinate + reach) if quantity.is_positive else symmetric
