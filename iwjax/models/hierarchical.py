"""Lots that borrow strength from each other: each lot's log scale has a normal effect added.

Given the parameters, the lots are independent, and `lot_effects.py` integrates out each one's
effect. So the posterior has as few dimensions as a single lot's, and one more.

A question about a lot needs its effect too. For that, each point of the posterior has a *latent*
uniform variable, and the effect is the quantile there of its distribution given the point's
parameters and the lot's rows. For a new lot that distribution is the normal itself.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.keys import Keys
from iwjax._core.status import Status
from iwjax._core.struct import replace, static
from iwjax._numerics.special import softplus
from iwjax._runtime import batched
from iwjax.data.covariates import Column
from iwjax.data.sample import Sample, for_kernels
from iwjax.families.distribution import Distribution
from iwjax.families.location_scale import LocationScale
from iwjax.families.log_location_scale import LogLocationScale
from iwjax.families.parameters import Parameters, Support
from iwjax.models.likelihoods.by_row import Observations
from iwjax.models.lot_effects import LOT, Lots, in_chunks, normal_quantile, rows_of_lot
from iwjax.models.regression import Regression
from iwjax.models.row_model import Instance, RowModel, on_real_line
from iwjax.priors.forms import SmoothForm
from iwjax.priors.marginals import Fixed, Flat, Gamma, Marginal
from iwjax.priors.prior import Prior

MOST_LOTS, _FEW_LOTS = 100_000, 60
_SECOND = "(second)"  # a condition: whether this is the second of two lots that are compared
_STREAM = 0x6C6F7473  # folded into an experiment's key, before the index of a lot


class Hierarchical(RowModel, init=False):
    """A model of many lots with one shape, whose log scales are normal about a common one.

    The parameters are "scale", "shape" and "sd", the standard deviation of a lot's log scale. By
    default the first two have priors that are flat in their logarithms, and "sd" has `Gamma(1, 1)`.
    Questions are about a new lot, and after `at(lot="A")` about that one.

    Args:
        family: `Weibull`, `InverseWeibull`, `LogNormal` or `LogLogistic`; or a `Regression`, whose
            parameters then take the place of the first two.
        lot: the name of the covariate that tells the lots apart.
    """

    _base: Regression
    _lot: str = static()
    _lots: tuple[str, ...] = static()
    _data: Sample | None  # the fitted rows, from which a lot's effect is known
    _has_usual_sd: bool = static()  # whether the prior on sd is a gamma, or it is fixed

    skips_padding, ridge = False, "sd"
    latents = ("(first lot)", "(second lot)")

    def __init__(self, family: type[LocationScale] | Regression, lot: str) -> None:
        base = family
        if not isinstance(base, Regression):
            base = replace(Regression(base, {}), _intercept="scale")
        if not isinstance(lot, str) or lot in base.covariates:
            raise ValueError(f"lot must name a covariate that is not a term, not {lot!r:.60}")
        self._create(_base=base, _lot=lot, _lots=(), _data=None, _has_usual_sd=False)

    @property
    def lots(self) -> tuple[str, ...]:
        """The names of the lots that were fitted, in order."""
        return self._lots

    @property
    def family(self) -> type[LocationScale]:
        return self._base.family

    @property
    def covariates(self) -> tuple[str, ...]:
        return (*self._base.covariates, self._lot)

    @property
    def supports(self) -> Mapping[str, Support]:
        *locations, (shape, positive) = self._base.supports.items()
        return dict([*locations, ("sd", positive), (shape, positive)])

    @property
    def _supports(self) -> Mapping[str, Support]:
        return {**self.supports, **self._base._supports}

    def derived(self, parameters: Parameters) -> Parameters:
        return self._base.derived(parameters)

    def is_parameter(self, name: str) -> bool:
        return super().is_parameter(name) and (name != "scale" or self._conditions is None)

    def for_sample(self, sample: Sample) -> Self:
        lots = sample._column(self._lot).levels(sample.count > 0)
        if len(lots) > MOST_LOTS:
            raise ValueError(f"Hierarchical takes at most {MOST_LOTS:,} lots, not {len(lots):,}.")
        model = super().for_sample(sample)
        return replace(model, _base=self._base.for_sample(sample), _lots=lots, _data=None)

    def for_values(self, names: Collection[str]) -> Self:
        return replace(self, _base=self._base.for_values(names))

    def for_prior(self, prior: Prior) -> Self:
        is_usual = isinstance(prior["sd"], Gamma | Fixed)
        return replace(self, _base=self._base.for_prior(prior), _has_usual_sd=is_usual)

    def from_values(self, values: Mapping[str, Any]) -> Parameters:
        own = on_real_line(
            self, {n: x for n, x in values.items() if n == "sd"}, {"sd": Support.POSITIVE}
        )
        return self._base.from_values({n: x for n, x in values.items() if n != "sd"}) | own

    def flat_parts(self) -> dict[str, Marginal]:
        # The regression knows a flat intercept by its type, even where that is the scale.
        return super().flat_parts() | {self._base._intercept: Flat()}

    def default_parts(self, sample: Sample) -> dict[str, Marginal]:
        return self.flat_parts() | {"sd": Gamma(1, 1)}  # 1 / sd would give no posterior

    def encoded(self, covariates: Mapping[str, Column], needed: Any = True) -> dict[str, Array]:
        found = self._base.encoded(covariates, needed)
        if self._lot in covariates:
            found[LOT] = covariates[self._lot].places_in(self._lots, needed)
        return found

    # Questions.

    def at(self, /, **conditions: Any) -> Self:
        """Return the model for one lot; or if `lot` is None or left out, for a new one."""
        lot = conditions.pop(self._lot, None)
        found = (
            dict(self._base.at(**conditions)._conditions or {})
            if conditions or self._base.covariates
            else {}
        )
        if lot is not None:
            found[LOT] = Column.of(self._lot, lot).places_in(self._lots)
        return replace(self, _conditions=found)

    def pair(self, first: Mapping[str, Any], second: Mapping[str, Any]) -> tuple[Self, Self]:
        one, other = super().pair(first, second)
        lots = [cast(dict, model._conditions).get(LOT, -1.0) for model in (one, other)]
        differs = {_SECOND: namespace(lots).asarray(lots[0] != lots[1], float)}
        return one, replace(other, _conditions=cast(dict, other._conditions) | differs)

    def given(self, sample: Sample) -> Self:
        return replace(self, _data=replace(sample, _columns=self.columns(sample), _labels=()))

    def for_variable(self) -> Self:
        if self._conditions is None:
            self._base.for_variable()
        if LOT not in (conditions := self._conditions or {}):
            return replace(self, _data=None, _lots=())
        if self._data is None:
            raise ValueError("A lot's own life is known only from a posterior. Use fit.")
        return replace(self, _data=rows_of_lot(self._data, conditions[LOT]), _lots=())

    def among(self, sample: Sample) -> tuple[Self, Sample, dict[str, Array]]:
        if self._conditions is not None and LOT not in self._conditions:
            raise ValueError(
                "A new lot has no units in the sample. Name a lot, or ask without at()."
            )
        return super().among(sample)

    def cells(self, sample: Sample) -> list[dict[str, Any]]:
        return self._base.cells(sample)  # each for a new lot

    def _lots_of(self, parameters: Parameters, sample: Sample, count: int) -> Lots:
        """Return the lots of one data set, for parameters that are scalars or vectors."""
        rows = Observations.of(sample, self._has_ranges)
        axes = jnp.broadcast_shapes(*(jnp.shape(parameters[name]) for name in self.supports))
        shaped = jax.tree.map(lambda column: column.reshape(-1, *[1] * len(axes)), rows)
        lives = replace(self._base, _conditions=shaped.columns).distribution(parameters)
        return Lots(
            shaped, lives, jnp.exp(parameters["sd"]), rows.columns[LOT].astype(int), count, axes
        )

    def _effects(self, parameters: Parameters, count: int, uniform: Callable[..., Array]) -> Array:
        """Return the effect of each of the lots in `_data`, along a first axis."""
        data = for_kernels(cast(Sample, self._data), cast(Sample, self._data)._columns, True)

        def of_chunk(own: Parameters) -> Array:
            return self._lots_of(own, data, count).effects(uniform(own))

        names = (*self.supports, *self.latents)
        return in_chunks(
            of_chunk, {n: parameters.get(n, np.array(0.5)) for n in names}, len(data.count)
        )

    def _with_effect(self, parameters: Parameters, row: dict[str, Array], effect: Array) -> Any:
        life = replace(self._base, _conditions=row).distribution(parameters)
        return replace(life, centre=life.centre + effect)

    def distribution(self, parameters: Parameters) -> LogLocationScale:
        row = self._conditions or {}

        def uniform(own: Parameters) -> Array:
            # Without latent variables, as at the MLE, a lot is the median one.
            first, second = (own.get(name, 0.5) for name in self.latents)
            return jnp.where(row.get(_SECOND, 0.0) > 0, second, first)

        if self._data is None or LOT not in row:
            effect = jnp.exp(parameters["sd"]) * normal_quantile(uniform(parameters))
        else:
            effect = self._effects(parameters, 1, uniform)[0]
        return self._with_effect(parameters, row, effect)

    def by_row(self, parameters: Parameters) -> Callable[[dict[str, Array]], Distribution]:
        if self._conditions is not None:
            life = self.distribution(parameters)
            return lambda row: life

        def uniform(own: Parameters) -> Array:
            """Hash the two latent variables into a nearly independent one for each lot."""
            first, second = (own[name] for name in self.latents)
            index = np.arange(len(self._lots), dtype=float).reshape(-1, *[1] * jnp.ndim(first))
            mixed = (
                first + 1e6 * jnp.sin(index + 1) * second + 1e5 * jnp.cos(index) * first * second
            )
            return jnp.clip(mixed - jnp.floor(mixed), 1e-9, 1 - 1e-9)

        effects = self._effects(parameters, len(self._lots), uniform)
        return lambda row: self._with_effect(parameters, row, effects[row[LOT].astype(int)])

    def in_stratum(self, truth: Instance, conditions: Mapping[str, Any], keys: Keys) -> Instance:
        place = Column.of(self._lot, conditions[self._lot]).places_in(self._lots)
        draw = keys.fold_in(_STREAM).fold_in(int(place)).exponentials(1)[..., 0]
        effect = {self.latents[0]: namespace(draw).exp(-draw - 1e-16)}
        others = {name: conditions[name] for name in self._base.covariates}
        return replace(truth, _values=truth._values | effect).at(**others)

    # The likelihood, and the search for its mode.

    def log_likelihood(self, parameters: Parameters, sample: Sample) -> Array:
        def of_chunk(own: Parameters) -> Array:
            return self._lots_of(own, sample, len(self._lots)).log_integrals().sum(0)

        return in_chunks(of_chunk, {n: parameters[n] for n in self.supports}, len(sample.count))

    @property
    def needs_survey(self) -> bool:
        # Few lots leave sd vague, and the other parameters' widths change much along it.
        return not (self._is_usual and self._has_many_lots)

    @property
    def _is_usual(self) -> bool:
        """Whether the priors are of the default's kinds, and no row is truncated."""
        return self._has_usual_sd and not self._base.needs_survey

    @property
    def _has_many_lots(self) -> bool:
        return len(self._lots) > _FEW_LOTS

    def guess(self, sample: Sample) -> Parameters:
        guess = self._base.guess(sample)
        return guess | {"sd": np.log(0.5) - guess[self._base._shapes[0]]}

    def decorrelate(
        self, parameters: Parameters, sample: Sample, free: Collection[str]
    ) -> Parameters:
        coordinates = self._base.decorrelate(parameters, sample, free)
        coordinates[self._base._intercept] *= jnp.exp(-self._widening(parameters, sample))
        if "sd" in free and self._has_many_lots:
            ratio = jnp.exp(parameters["sd"] - self._log_resolution(parameters, sample))
            coordinates["sd"] = ratio + jnp.log(-jnp.expm1(-ratio))
        return coordinates

    def correlate(
        self, coordinates: Parameters, sample: Sample, free: Collection[str]
    ) -> tuple[Parameters, Real]:
        coordinates = dict(coordinates)
        of_sd: Array = jnp.zeros(())
        if "sd" in free and self._has_many_lots:
            x = coordinates["sd"]
            log_ratio = jnp.where(x < -30, x, jnp.log(softplus(jnp.maximum(x, -30.0))))
            coordinates["sd"] = log_ratio + self._log_resolution(coordinates, sample)
            of_sd = -softplus(-x) - log_ratio
        widening = self._widening(coordinates, sample)
        coordinates[self._base._intercept] *= jnp.exp(widening)
        parameters, log_jacobian = self._base.correlate(coordinates, sample, free)
        return parameters, log_jacobian + widening + of_sd

    def _log_resolution(self, parameters: Parameters, sample: Sample) -> Array:
        """Return roughly the least sd that the data could tell from 0, in logs.

        With many lots, the coordinate of sd is its logarithm below that, and sd itself above. In
        the logarithm alone, the posterior could have a long tail toward 0.
        """
        lots, failures = len(self._lots), without_derivatives(sample.failures) + 1
        ratio = 0.4 * lots**-0.25 * jnp.sqrt(jnp.minimum(lots / failures, 1.0))
        return jnp.log(ratio) - parameters[self._base._shapes[0]]

    def _widening(self, parameters: Parameters, sample: Sample) -> Real:
        """Return how much wider the intercept's posterior is for the lots' effects, in logs."""
        if self._base._intercept not in self._base._flat:
            return 0.0
        failures = without_derivatives(sample.failures + 1) / len(self._lots)
        return (
            softplus(2 * (parameters["sd"] + parameters[self._base._shapes[0]]) + jnp.log(failures))
            / 2
        )

    def _replicates(self, sample: Sample) -> Array:
        """Count the failures that another unit of their lot is known to have outlived."""
        (lower, upper), lot = sample.bounds(), sample._columns[LOT].astype(int)
        order = jnp.lexsort((lower, lot))
        is_last = jnp.append(lot[order][1:] != lot[order][:-1], True)
        oldest = jax.ops.segment_sum(lower[order] * is_last, lot[order], len(self._lots))
        return (sample.count * (upper < oldest[lot])).sum()

    def obstacle(self, sample: Sample, forms: Mapping[str, SmoothForm], fixed: Parameters) -> Array:
        """Refuse improper priors at the two edges where the likelihood levels off.

        One is sd = 0. The other is an infinite shape, unless the lots show a spread of their own.
        """
        is_improper = jnp.bool_(False)
        if self._is_usual:
            is_improper |= "sd" in forms and (forms["sd"].a <= 0) | (forms["sd"].b == 0)
            for name in set(self._base._shapes) & set(forms):
                has_no_spread = self._replicates(sample) <= len(self._base.coefficients)
                is_improper |= has_no_spread & (forms[name].b == 0)
        return jnp.where(
            is_improper, int(Status.IMPROPER), self._base.obstacle(sample, forms, fixed)
        )

    def explain(self, sample: Sample, unknown: Collection[str]) -> str | None:
        if cause := self._base.explain(sample, unknown):
            return cause
        replicates = batched(
            Hierarchical._replicates, self, for_kernels(sample, self.columns(sample))
        )
        if sample.failures == 0:
            return None
        if "shape" in unknown and replicates <= len(self._base.coefficients):
            return (
                "Too few lots have a failure that another of their units outlived, so the spread "
                "within lots cannot be told from that between them. Give the shape a known value "
                "or a proper prior."
            )
        if "sd" in unknown:
            return (
                "The lots differ no more than chance would make them, or are too few, so the "
                "likelihood does not keep sd from 0 or from infinity. Use fit, with a proper prior "
                "on sd such as the default."
            )
        return None

    def __repr__(self) -> str:
        base = self._base.family.__name__ if self._base._intercept == "scale" else repr(self._base)
        return f"Hierarchical({base}, {self._lot!r})"
