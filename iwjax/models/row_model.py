"""`RowModel`: the base of the models in `iwjax.models`, which give each row a distribution.

A model is an immutable value, and is specialised in steps:

1. The user constructs it.
2. `for_sample` reads what it needs to know of the data, such as the levels of a factor. Only then
   are the names of all its parameters known.
3. `for_prior` notes which parameters the prior is put on.
4. `at` gives it *conditions*, such as a stress, and so one distribution for questions to be about.

Calling a model with values for its parameters gives an `Instance`, which can be simulated. The rest
of the package takes a model wherever it takes a family's class, so the two share some attributes.
"""

import abc
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, Self, TypeAlias, cast

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real, as_float, is_traced, namespace
from iwjax._core.checks import Rule, enforce
from iwjax._core.closure import Closure, argument_names
from iwjax._core.keys import Keys
from iwjax._core.struct import brief, broadcast, replace, static
from iwjax._runtime import elementwise
from iwjax.data.covariates import Column, listed, literal
from iwjax.data.sample import Sample, check_sample
from iwjax.families.distribution import Distribution
from iwjax.families.family import Family, check_family
from iwjax.families.parameters import Parameters, Support
from iwjax.models.likelihoods.by_row import Observations
from iwjax.models.likelihoods.rows import RowSet
from iwjax.models.model import Model, Points
from iwjax.models.quantities import Comparison, Parameter, as_quantity
from iwjax.models.variables import Function, Quantity
from iwjax.priors.marginals import Discrete, Fixed, Marginal
from iwjax.priors.prior import Prior
from iwjax.priors.stated import PriorLike, by_name, flat_parts, guard_edges, prior_for


class RowModel(Model, abc.ABC, init=False):
    """A model whose likelihood is a sum over the rows, each with its own distribution."""

    _conditions: dict[str, Array] | None  # a row of `columns`, once `at` has given one
    _has_ranges: bool = static()  # whether a failure may be known only to lie in a range of times

    def _create(self, **fields: Any) -> None:
        """Set the fields of a new model."""
        self._set(_conditions=None, _has_ranges=True, **fields)

    # What a subclass may define, beside the methods of `Model`.

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariates that the model needs."""
        return ()

    def encoded(self, covariates: Mapping[str, Column], needed: Any = True) -> dict[str, Array]:
        """Return the numbers that `distribution` needs, checking the rows that are `needed`."""
        return {}

    @property
    def family(self) -> type[Family]:
        """The family of the lifetime at the model's conditions, or `Instance` if it has none."""
        return Instance

    def derived(self, parameters: Parameters) -> Parameters:
        """Return the other names in `_supports`, such as sigma, on the real line."""
        return {}

    @property
    def _supports(self) -> Mapping[str, Support]:
        """Every name that a user can ask about without giving conditions, and its range."""
        return self.supports

    @property
    def parameters(self) -> tuple[str, ...]:
        """The usual names of the parameters, in order."""
        return tuple(self.supports)

    def for_names(self, names: Collection[str]) -> Self:
        """Return the model in the parameters that a prior or a truth names, if it has a choice."""
        return self

    def for_prior(self, prior: Prior) -> Self:
        return self.for_names(prior._parts)

    def flat_parts(self) -> dict[str, Marginal]:
        """Return for each parameter the prior that is flat on the real line."""
        return flat_parts(self.supports)

    def default_parts(self, sample: Sample) -> dict[str, Marginal]:
        """Return the default prior of each parameter, for a batch of data sets."""
        return self.flat_parts()

    def from_values(self, values: Mapping[str, Any]) -> Parameters:
        """Check a user's values of all the parameters, and return them on the real line."""
        return on_real_line(self, values, self.supports)

    def simulated(self, scheme: Any, keys: Keys, truth: "Instance") -> Sample:
        """Return a data set of the scheme for each key."""
        return scheme._simulated(keys, truth)

    def in_stratum(
        self, truth: "Instance", conditions: Mapping[str, Any], keys: Keys
    ) -> "Instance":
        """Return the distribution of one stratum's units, in the experiments with these keys."""
        return truth.at(**{name: conditions[name] for name in self.covariates})

    # The steps.

    def for_sample(self, sample: Sample) -> Self:
        """Return the model for these data, with no conditions."""
        lower, upper = sample.bounds()
        has_ranges = is_traced(lower, upper) or bool(np.any((lower != upper) & (upper < np.inf)))
        return replace(self, _conditions=None, _has_ranges=has_ranges)

    def columns(self, sample: Sample) -> dict[str, Array]:
        given = {name: sample._column(name) for name in self.covariates}
        found = self.encoded(given, sample.count > 0)
        return {
            name: namespace(x, sample).where(sample.count > 0, x, 0.0) for name, x in found.items()
        }

    def stated(self, prior: PriorLike) -> Prior:
        """Check a user's prior, and return it as a `Prior` of only the parts that were given."""
        if not (prior is None or isinstance(prior, Prior | Mapping)):
            raise ValueError(
                f"prior must be a dict from parameters' names to priors, not {prior!r}"
            )
        given = dict(by_name(prior) if isinstance(prior, Prior) else prior or {})
        joint, supports = given.pop("joint", None), self.for_names(given).supports
        if unknown := [name for name in given if name not in supports]:
            raise ValueError(
                f"A prior for this model can name {listed([*supports, 'joint'])}, "
                f"not {unknown[0]!r:.60}."
            )
        if any(isinstance(part, Discrete) for part in given.values()):
            raise ValueError("A Discrete prior is for one sample from a family, not for a model.")
        if joint is not None:
            given = flat_parts(supports, on_real_line=False) | given
        if sum(isinstance(part, Fixed) for part in given.values()) == len(supports):
            raise ValueError("At least one parameter of the model must not be fixed.")
        return Prior._of(given, {n: own for n, own in supports.items() if n in given}, joint)

    def prepared(self, sample: Sample, prior: PriorLike) -> tuple[Self, Prior]:
        """Return the model for these data and this prior, and the prior with its defaults."""
        model = self.for_sample(sample)
        stated = model.stated(prior)
        model = model.for_names(stated._parts)
        parts = model.default_parts(sample) | stated._parts
        whole = Prior._of(parts, model.supports, stated.joint)
        return model.for_prior(whole), whole

    def at(self, /, **conditions: Any) -> Self:
        """Return the model at these values of all its covariates."""
        if set(conditions) != set(self.covariates) or not conditions:
            wanted = (
                f"a value for each of {listed(self.covariates)}" if self.covariates else "nothing"
            )
            raise ValueError(
                f"at() takes {wanted} in this model, not {listed(conditions) or 'none'}."
            )
        columns = {name: Column.of(name, value) for name, value in conditions.items()}
        enforce(
            Rule(
                namespace(c.values).isfinite(c.values),
                f"{literal(c.name)} is missing, or not finite",
            )
            for c in columns.values()
        )
        return replace(self, _conditions=self.encoded(columns))

    def pair(self, first: Mapping[str, Any], second: Mapping[str, Any]) -> tuple[Self, Self]:
        """Return the model at two sets of conditions, for a comparison of them."""
        return self.at(**first), self.at(**second)

    def given(self, sample: Sample) -> Self:
        """Return the model with any of the fitted data that its distribution depends on."""
        return self

    def for_variable(self) -> Self:
        """Return what a variable must hold to make its distribution. Refuse if there is none."""
        if self._conditions is None and self.covariates:
            example = ", ".join(f"{name}=..." for name in self.covariates)
            raise ValueError(
                f"In this model a life depends on {listed(self.covariates)}, so say where: "
                f"at({example})."
            )
        return self

    def among(self, sample: Sample) -> tuple[Self, Sample, dict[str, Array]]:
        """Return a model, a sample and its columns, for a forecast of the sample's own units.

        Without conditions every unit has its own. With them, only the units that are at those
        conditions count.
        """
        columns = RowModel.columns(self, sample)
        if self._conditions is None:
            return self, sample, columns
        count = sample.count * self._matches(columns)
        enforce(
            [Rule(count.sum(-1) > 0, "The sample has no unit at these conditions.")]
            * (count.ndim == 1)
        )
        return self.for_variable(), replace(broadcast(sample, count.shape[:-1]), count=count), {}

    def observed(self, sample: Sample) -> Sample | None:
        """Return the part of one data set that shows the model's distribution, if any does."""
        columns = RowModel.columns(self, sample) if self._conditions is not None else {}
        if not columns.keys() <= (self._conditions or {}).keys():
            return None
        count = sample.count * self._matches(columns)
        return replace(sample, count=count) if count.any() else None

    def _matches(self, columns: Mapping[str, Array]) -> Real:
        """Return 1 for the rows that are at the model's conditions, and 0 for the others."""
        matches: Real = 1.0
        for name, column in columns.items():
            gap = column - cast(dict, self._conditions)[name][..., None]
            matches = matches * (abs(gap) <= 1e-12 * namespace(column).abs(column))
        return matches

    def cells(self, sample: Sample) -> list[dict[str, Any]]:
        """Return each distinct set of conditions in one data set, in order, as `at` takes them."""
        columns = [sample._column(name) for name in self.covariates]
        rows = np.array([column.values[sample.count > 0] for column in columns])
        distinct = zip(columns, np.unique(rows, axis=1) if columns else (), strict=True)
        values = [column._replace(values=x).decoded().tolist() for column, x in distinct]
        return [dict(zip(self.covariates, each, strict=True)) for each in zip(*values, strict=True)]

    # The likelihood, and questions.

    def by_row(self, parameters: Parameters) -> Callable[[dict[str, Array]], Distribution]:
        return lambda row: (replace(self, _conditions=row) if row else self).distribution(
            parameters
        )

    def log_likelihood(self, parameters: Parameters, sample: Sample) -> Array:
        axes, by_row = self.points(parameters).axes, self.by_row(parameters)
        rows = RowSet.of(Observations.of(sample, self._has_ranges), at_once=not axes)
        return rows.add(lambda row: row.log_probability(by_row(row.columns)), jnp.zeros(axes))

    def points(self, parameters: Parameters) -> Points:
        return Points(self.derived(parameters) | parameters, cast(Distribution, None))

    def is_parameter(self, name: str) -> bool:
        """Return whether a name means one of the model's parameters, and not its distribution's."""
        return name in self._supports

    def quantity(self, asked: Any) -> Quantity:
        """Return what the user asked about as a `Quantity`, or raise a ValueError."""
        if isinstance(asked, Comparison):
            return asked._for(self)
        if isinstance(asked, str) and self.is_parameter(asked):
            return Parameter(asked, self._supports[asked])
        if isinstance(asked, str) and asked not in self.family._supports:
            raise ValueError(
                f"This model's parameters are {listed(self._supports)}, not {asked!r:.60}."
            )
        if callable(asked) and not isinstance(asked, type):
            arguments = argument_names(asked)
            if arguments and all(map(self.is_parameter, arguments)):
                return self._of_named(asked, arguments)
            if self.family is Instance or self._conditions is None:
                return self._of_instance(asked, arguments)
        return replace(as_quantity(asked, self.family), _model=self.for_variable())

    def _of_named(self, function: Callable[..., Array], names: Sequence[str]) -> Function:
        """Wrap a user's function whose arguments are named after parameters."""
        supports = [self._supports[name] for name in names]

        def on_real_line(*values: Array) -> Array:
            return function(*map(Support.constrain, supports, values))

        return Function(Closure.of(on_real_line, len(names), function), tuple(names))

    def _of_instance(self, function: Callable[..., Array], arguments: Sequence[str]) -> Function:
        """Wrap a user's function of one `Instance`."""
        if len(arguments) != 1:
            raise ValueError(
                f"Name the function's arguments after parameters, among {listed(self._supports)}. "
                'Or let it take one argument, m, and use m["name"] or m.at(...).'
            )
        names = (*self.supports, *self.latents)

        def on_real_line(*values: Array) -> Array:
            return function(self._from_parameters(dict(zip(names, values, strict=True))))

        return Function(Closure.of(on_real_line, len(names), function), names)

    def __call__(self, /, **values: Any) -> "Instance":
        """Return the model at these values of its parameters, which may be arrays."""
        model = self.for_values(values)
        given = {name: as_float(value, name) for name, value in values.items()}
        return replace(model._from_parameters(model.from_values(given)), _given=given)

    def for_values(self, names: Collection[str]) -> Self:
        """Return the model that has parameters of these names, as far as they tell its levels."""
        return self

    @property
    def _names(self) -> tuple[str, ...]:
        """The keys of the model's `Parameters`."""
        return tuple(self.supports)

    def _from_parameters(self, parameters: Parameters) -> "Instance":
        return Instance(self, parameters)


class Instance(Family, init=False):
    """A model at given values of its parameters, such as the truth of a simulation.

    It has the methods of a distribution, once `at` has given any conditions that the model needs.
    `instance["name"]` is the value of a parameter.
    """

    _model: RowModel
    _values: Parameters
    _given: dict[str, Array] | None  # the values as the user gave them

    _supports = {}
    _names = parameters = ()

    def __init__(self, model: RowModel, parameters: Parameters) -> None:
        self._set(_model=model, _values=parameters, _given=None)

    def at(self, /, **conditions: Any) -> "Instance":
        """Return the distribution at these conditions."""
        return replace(self, _model=self._model.at(**conditions))

    def __getitem__(self, name: str) -> Array:
        return value_at(self._model.quantity(name), self._model, self._values)

    __iter__ = None  # or Python would iterate through `__getitem__`

    def __getattr__(self, name: str) -> Array:
        model = self.__dict__.get("_model")
        if model is None or not (name in model._supports or name in model.family._supports):
            raise AttributeError(f"The model has no parameter {name!r}")
        return self[name]

    @classmethod
    def _from_parameters(cls, parameters: Parameters) -> Self:
        raise TypeError("An instance is made by its model.")

    def _parameters(self) -> Parameters:
        return self._values

    def _arguments(self) -> dict[str, Array]:
        return self._given or {name: self[name] for name in self._model.parameters}

    def _distribution(self) -> Distribution:
        return _distribution(self._model.for_variable(), self._values)

    def _for_sample(self, sample: Sample) -> tuple[RowModel, Parameters]:
        """Return the model for these data, and the parameters, which must be the ones it has."""
        check_sample(sample)
        model = self._model.for_sample(sample)
        if set(model.supports) != self._values.keys() - set(model.latents):
            raise ValueError(
                f"For these units the model's parameters are {listed(model.parameters)}, but the "
                f"values are of {listed(self._arguments())}."
            )
        return model, self._values

    def _simulated_by(self, scheme: Any, keys: Keys) -> Sample:
        return self._model.simulated(scheme, keys, self)

    def _in_strata(self, design: Sample, strata: Sequence[Any], keys: Keys) -> Iterator[Family]:
        if not self._model.covariates:
            return (self for _ in strata)
        model = self._for_sample(design)[0]
        return (model.in_stratum(replace(self, _model=model), each, keys) for each in strata)

    def __repr__(self) -> str:
        shown = (f"{name}={brief(value)}" for name, value in self._arguments().items())
        return f"{self._model!r}({', '.join(shown)})"


Fittable: TypeAlias = type[Family] | RowModel


def check_fittable(family: Any) -> None:
    """Raise a ValueError unless the argument is a family's class or a model."""
    if not isinstance(family, RowModel):
        check_family(family)


def prepared(family: Fittable, sample: Sample, prior: PriorLike) -> tuple[Fittable, Prior]:
    """Return a family, or a model for these data, with the user's prior as a `Prior` for it."""
    if isinstance(family, RowModel):
        model, whole = family.prepared(sample, prior)
        return model, guard_edges(model.family, whole)
    return family, guard_edges(family, prior_for(family, prior))


def family_and_model(family: Fittable) -> tuple[type[Family], RowModel | None]:
    """Return a model's family and the model, or a family and None.

    A result holds them apart, since a class is static and a model is a pytree.
    """
    return (family.family, family) if isinstance(family, RowModel) else (family, None)


def name_of(family: Fittable) -> str:
    """Return the name of a family or a model, for messages."""
    return repr(family) if isinstance(family, RowModel) else family.__name__


def with_conditions(model: RowModel | None, conditions: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields that change when a result is asked `at` some conditions."""
    if model is None:
        raise ValueError("at() needs a model from iwjax.models. One family has no conditions.")
    found = model.at(**conditions)
    return {"family": found.family, "_model": found}


def on_real_line(
    model: RowModel, values: Mapping[str, Any], supports: Mapping[str, Support]
) -> Parameters:
    """Check that a user's values are those of exactly these parameters, and map them."""
    if set(values) != set(supports):
        raise ValueError(f"{model!r} takes {listed(supports)}, not {listed(values) or 'nothing'}.")
    enforce(own.rule(values[name], literal(name)) for name, own in supports.items())
    return {name: own.unconstrain(values[name]) for name, own in supports.items()}


@elementwise
def _distribution(model: RowModel, parameters: Parameters) -> Distribution:
    return model.distribution(parameters)


@elementwise
def value_at(quantity: Quantity, model: Model, parameters: Parameters) -> Array:
    """Return a quantity's value at these parameters."""
    return quantity.at(model.points(parameters))
