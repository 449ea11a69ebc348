"""Regression: log life is linear in terms of the covariates, such as an accelerated test's stress.

With mu = intercept + Σ coefficient * term, a unit has log z(t) = ±shape (log t - mu). The
likelihood is log-concave in the shape and in the shape times each coefficient, unless rows are
truncated. So under flat coefficients there is one mode, and the *coordinates* are those products,
with the intercept taken at the centre of the failures.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.closure import Closure
from iwjax._core.derivatives import without_derivatives
from iwjax._core.status import Status
from iwjax._core.struct import replace, static
from iwjax.data.covariates import Column
from iwjax.data.sample import Sample
from iwjax.families.distribution import Fraction
from iwjax.families.family import check_family
from iwjax.families.location_scale import LocationScale
from iwjax.families.log_location_scale import LogLocationScale
from iwjax.families.parameters import Parameters, Support
from iwjax.models.one_sample import failure_weights
from iwjax.models.row_model import RowModel, on_real_line
from iwjax.models.terms import (
    ANY_OTHER,
    as_term,
    indicators,
    level_name,
    levels_named,
    term_of,
    why_unidentified,
)
from iwjax.priors.forms import SmoothForm
from iwjax.priors.marginals import Fixed, Flat, Gamma
from iwjax.priors.prior import Prior

MOST_PARAMETERS = 32
_RESERVED = ("intercept", "shape", "sigma", "scale", "sd", "joint")


class Regression(RowModel, init=False):
    """A model in which log life is linear in terms of the covariates.

    The parameters are "intercept", a coefficient named after each covariate, and "shape". A factor
    has a coefficient such as "lot[B]" for each level but the first. By default the coefficients
    have flat priors, and a shape has 1 / shape.

    Args:
        family: `Weibull`, `InverseWeibull`, `LogNormal` or `LogLogistic`.
        terms: a dict from covariates' names to "linear" (x), "power" (log x), "arrhenius"
            (11604.518 / (x + 273.15), for x in °C and a coefficient in eV), "factor", or a
            `jax.numpy` function of x.
        shape_by: a covariate whose levels each have a shape of their own, such as "shape[B]".

    >>> import iwjax as iw
    >>> sample = iw.Sample([90, 150, 210, 12, 20, 35], covariates={"kv": [1, 1, 1, 2, 2, 2]})
    >>> best = iw.mle(sample, iw.models.Regression(iw.Weibull, {"kv": "power"}))
    >>> print(f"{best.estimate('kv'):.2f}")
    -2.66
    """

    _family: type[LocationScale] = static()
    _terms: tuple[tuple[str, str], ...] = static()  # each covariate's name and kind of term
    _functions: dict[str, Closure]
    _shape_by: str | None = static()
    _levels: tuple[tuple[str, tuple[str, ...]], ...] = static()  # of each factor, and of `shape_by`
    _intercept: str = static()  # its name; as "scale" it is the exponential
    _flat: tuple[str, ...] = static()  # the coefficients whose prior is flat
    _is_log_concave: bool = static()  # as far as the prior and the truncation tell

    def __init__(
        self,
        family: type[LocationScale],
        terms: Mapping[str, str | Callable[[Array], Array]],
        shape_by: str | None = None,
    ) -> None:
        check_family(family)
        if not issubclass(family, LocationScale):
            raise ValueError(
                "This model takes the Weibull, the inverse Weibull, the log-normal or the "
                f"log-logistic, not {family.__name__}. For another, use models.define."
            )
        if not isinstance(terms, Mapping) or not isinstance(shape_by, str | None):
            raise ValueError(
                'terms must be a dict such as {"celsius": "arrhenius"}, and shape_by the name of '
                f"a covariate, not {terms!r:.80} and {shape_by!r:.40}"
            )
        for name in terms:
            if not isinstance(name, str) or name in _RESERVED:
                raise ValueError(f"{name!r:.60} cannot be a term's name. Rename the covariate.")
        found = {name: as_term(name, term) for name, term in terms.items()}
        functions = {name: term for name, term in found.items() if isinstance(term, Closure)}
        kinds = tuple((n, "function" if n in functions else term) for n, term in found.items())
        self._create(_family=family, _terms=kinds, _functions=functions, _shape_by=shape_by)
        self._set(_levels=(), _intercept="intercept", _flat=(), _is_log_concave=False)
        self._with_levels({})

    @property
    def family(self) -> type[LocationScale]:
        return self._family

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*dict(self._terms), *filter(None, [self._shape_by])]))

    @property
    def _factors(self) -> list[str]:
        return [name for name, kind in self._terms if kind == "factor"]

    def _names_of(self, covariate: str) -> list[str]:
        """Return the names of a covariate's coefficients."""
        if covariate not in self._factors:
            return [covariate]
        return [level_name(covariate, x) for x in dict(self._levels).get(covariate, ())[1:]]

    @property
    def coefficients(self) -> list[str]:
        """The names of the terms' coefficients."""
        return [name for covariate, _ in self._terms for name in self._names_of(covariate)]

    @property
    def _shapes(self) -> list[str]:
        if self._shape_by is None:
            return ["shape"]
        return [level_name("shape", x) for x in dict(self._levels).get(self._shape_by, ())]

    @property
    def supports(self) -> Mapping[str, Support]:
        first = Support.REAL if self._intercept == "intercept" else Support.POSITIVE
        coefficients = dict.fromkeys(self.coefficients, Support.REAL)
        return (
            {self._intercept: first} | coefficients | dict.fromkeys(self._shapes, Support.POSITIVE)
        )

    @property
    def _supports(self) -> Mapping[str, Support]:
        return {**self.supports, **{_sigma_for(name): Support.POSITIVE for name in self._shapes}}

    def derived(self, parameters: Parameters) -> Parameters:
        return {_sigma_for(name): -parameters[name] for name in self._shapes}

    def _with_levels(self, levels: Mapping[str, tuple[str, ...]]) -> Self:
        model = replace(self, _levels=tuple(levels.items()))
        if len(model.supports) > MOST_PARAMETERS:
            raise ValueError(
                f"A regression has at most {MOST_PARAMETERS} parameters, and this has "
                f"{len(model.supports)}. For many lots, use Hierarchical."
            )
        return model

    def for_sample(self, sample: Sample) -> Self:
        grouping = dict.fromkeys([*self._factors, *filter(None, [self._shape_by])])
        model = (
            super()
            .for_sample(sample)
            ._with_levels(
                {name: sample._column(name).levels(sample.count > 0) for name in grouping}
            )
        )
        return replace(model, _is_log_concave=sample.entry is None and sample.limit is None)

    def for_values(self, names: Collection[str]) -> Self:
        levels = {name: (ANY_OTHER, *levels_named(name, names)) for name in self._factors}
        if self._shape_by is not None:
            levels[self._shape_by] = levels_named("shape", names) or levels_named("sigma", names)
        return self._with_levels(levels)

    def from_values(self, values: Mapping[str, Any]) -> Parameters:
        shapes = {_sigma_for(name): name for name in self._shapes if name not in values}
        given = {
            shapes.get(name, name): 1 / x if name in shapes else x for name, x in values.items()
        }
        return on_real_line(self, given, self.supports)

    def for_prior(self, prior: Prior) -> Self:
        locations = [self._intercept, *self.coefficients]
        flat = tuple(name for name in locations if isinstance(prior[name], Flat))
        is_log_concave = (
            self._is_log_concave
            and prior.joint is None
            and all(isinstance(prior[name], Flat | Fixed) for name in locations)
            and all(isinstance(prior[name], Gamma | Fixed) for name in self._shapes)
        )
        return replace(self, _flat=flat, _is_log_concave=is_log_concave)

    def encoded(self, covariates: Mapping[str, Column], needed: Any = True) -> dict[str, Array]:
        levels = dict(self._levels)
        found: dict[str, Array] = {}
        for name, kind in self._terms:
            if kind == "factor":
                each = indicators(covariates[name], levels[name], needed)[1:]
                found |= dict(zip(self._names_of(name), each, strict=True))
            else:
                found[name] = term_of(covariates[name], self._functions.get(name, kind), needed)
        if self._shape_by is not None:
            each = indicators(covariates[self._shape_by], levels[self._shape_by], needed)
            found |= dict(zip(self._shapes, each, strict=True))
        return found

    def log_shape(self, parameters: Parameters, row: Mapping[str, Array]) -> Array:
        """Return the log shape of a row; or its shape, if given the shapes themselves."""
        if self._shape_by is None:
            return parameters["shape"]
        return sum(parameters[name] * row[name] for name in self._shapes)  # type: ignore[return-value]

    def location(self, parameters: Parameters, row: Mapping[str, Array]) -> Array:
        """Return mu, the log scale of a row."""
        terms = (parameters[name] * row[name] for name in self.coefficients)
        return sum(terms, parameters[self._intercept])

    def distribution(self, parameters: Parameters) -> LogLocationScale:
        return self.by_row(parameters)({})

    def by_row(self, parameters: Parameters) -> Callable[[dict[str, Array]], LogLocationScale]:
        # The exponentials are taken once, outside the loop over the rows.
        shapes: Parameters = {name: jnp.exp(parameters[name]) for name in self._shapes}

        def of_row(row: dict[str, Array]) -> LogLocationScale:
            row = row or self._conditions or {}
            log_shape, shape = self.log_shape(parameters, row), self.log_shape(shapes, row)
            return self._family._law(
                log_shape, shape, jnp.zeros(()), self.location(parameters, row)
            )

        return of_row

    # The search for the mode, and the coordinates.

    @property
    def needs_survey(self) -> bool:
        # With a shape for each level of the only term, the model is one sample for each level.
        is_separate = self._terms == ((self._shape_by, "factor"),) and set(
            self.coefficients
        ) <= set(self._flat)
        return not (self._is_log_concave and (self._shape_by is None or is_separate))

    @property
    def shapes(self) -> tuple[str, ...]:
        return tuple(self._shapes) if self._flat[:1] == (self._intercept,) else ()

    def guess(self, sample: Sample) -> Parameters:
        """Start with no effects, several shapes, and about the right fraction failed."""
        law, (time, weight) = self._family._law, failure_weights(sample)
        centre = weight @ time
        deviation = jnp.sqrt(weight @ (time - centre) ** 2)
        log_shape = np.array([0.0, -1.0, -3.0, 1.0]) + jnp.log(law.deviation / (deviation + 0.1))
        failed = jnp.clip(sample.failures / sample.units / 2, 1e-12, 0.5)
        mu = centre - law.direction * law.log_z_at(Fraction.of(failed)) / jnp.exp(log_shape)
        slopes = dict.fromkeys(self.coefficients, jnp.zeros(4))
        return {self._intercept: mu} | slopes | dict.fromkeys(self._shapes, log_shape)

    def _centres(self, sample: Sample) -> Iterator[tuple[str, dict[str, Array], Array, bool]]:
        """Yield how each coefficient with a flat prior becomes a coordinate.

        The intercept and the coefficients of one factor each stand for a level. Their coordinate is
        the shape times the distance from that level's typical failure to its mu. Any other
        coefficient is multiplied by the shape and by its term's standard deviation. Each item is a
        name, the mean row, the mean log time or the standard deviation, and whether it is a level.
        """
        columns, (time, weight) = without_derivatives(sample._columns), failure_weights(sample)
        factor = (
            self._shape_by if self._shape_by in self._factors else next(iter(self._factors), None)
        )
        levels = self._names_of(factor) if factor else []
        levels = levels if {self._intercept, *levels} <= set(self._flat) else []

        def mean(weight: Array) -> dict[str, Array]:
            return {name: weight @ column / weight.sum() for name, column in columns.items()}

        units = without_derivatives(sample.count / sample.units)
        for name in self.coefficients:
            if name in self._flat and name not in levels:
                deviation = jnp.sqrt(units @ (columns[name] - units @ columns[name]) ** 2)
                yield name, mean(weight), jnp.where(deviation > 0, deviation, 1.0), False
        members = {self._intercept: 1 - sum(columns[name] for name in levels)}
        for name, is_member in (members | {name: columns[name] for name in levels}).items():
            if name in self._flat:
                own = weight * is_member + 1e-300
                # A level with no units must still stand for its own coefficient alone.
                row = mean(own) | {other: jnp.float64(other == name) for other in levels}
                yield name, row, own @ time / own.sum(), True

    def decorrelate(
        self, parameters: Parameters, sample: Sample, free: Collection[str]
    ) -> Parameters:
        coordinates = dict(parameters)
        for name, row, size, is_level in self._centres(sample):
            distance = (
                self.location(parameters, row) - size if is_level else parameters[name] * size
            )
            coordinates[name] = jnp.exp(self.log_shape(parameters, row)) * distance
        return coordinates

    def correlate(
        self, coordinates: Parameters, sample: Sample, free: Collection[str]
    ) -> tuple[Parameters, Real]:
        parameters, log_jacobian = dict(coordinates), jnp.zeros(())
        for name, row, size, is_level in self._centres(sample):
            log_shape = self.log_shape(parameters, row)
            distance = coordinates[name] * jnp.exp(-log_shape)
            if is_level:
                others = self.location(parameters | {name: jnp.zeros(())}, row)
                parameters[name], log_jacobian = size + distance - others, log_jacobian - log_shape
            else:
                parameters[name] = distance / size
                log_jacobian -= log_shape + jnp.log(size)
        return parameters, log_jacobian

    def _excess(self, sample: Sample, columns: Mapping[str, Array], name: str) -> Array:
        """Return a shape's failures less its flat coefficients, for a batch.

        Near shape 0, each failure multiplies the density by the shape, each flat coefficient
        divides it by the shape, and a prior of Gamma(a, b) multiplies it by shape^a.
        """
        lower, upper = sample.bounds()
        failures = (sample.count * columns.get(name, 1.0) * ((lower > 0) & (upper < np.inf))).sum(
            -1
        )
        return failures - (len(self._flat) if self._shape_by is None else 1)

    def obstacle(self, sample: Sample, forms: Mapping[str, SmoothForm], fixed: Parameters) -> Array:
        is_improper = jnp.bool_(False)
        for name in self._shapes if not self.needs_survey else ():
            if name in forms:
                is_improper |= forms[name].a + self._excess(sample, sample._columns, name) <= 0
        return jnp.where(is_improper, int(Status.TOO_FEW_FAILURES), int(Status.OK))

    def spare_failures(self, sample: Sample, prior: Prior) -> Real:
        if self.needs_survey or self._shape_by is not None:
            return 0.0
        part = prior["shape"]
        return part.a + self._excess(sample, {}, "shape") if isinstance(part, Gamma) else np.inf

    def explain(self, sample: Sample, unknown: Collection[str]) -> str | None:
        open_factors = {
            name: dict(self._levels)[name]
            for name in self._factors
            if {self._intercept, *self._names_of(name)} <= set(unknown)
        }
        columns = {self._intercept: np.ones(sample.count.shape)} | self.columns(sample)
        design = {n: columns[n] for n in (self._intercept, *self.coefficients) if n in unknown}
        shapes = [name for name in self._shapes if name in unknown]
        return why_unidentified(sample, open_factors, design, {n: columns.get(n) for n in shapes})

    def __repr__(self) -> str:
        shape_by = "" if self._shape_by is None else f", shape_by={self._shape_by!r}"
        return f"Regression({self._family.__name__}, {dict(self._terms)}{shape_by})"


def _sigma_for(shape: str) -> str:
    """Return the name of a shape's reciprocal."""
    return "sigma" + shape.removeprefix("shape")
