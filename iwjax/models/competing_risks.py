"""Competing risks: each unit has an independent life for each mode, and fails at the least.

So the system's survival function is the product of the modes', and its hazard is their sum. A
failure from one of some modes has the density S(t) Σ h(t), with the sum over those modes. If it is
known only to lie in a range of times, that is integrated numerically.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Axes, Real, namespace
from iwjax._core.derivatives import implicit, without_derivatives
from iwjax._core.keys import Keys
from iwjax._core.status import Status
from iwjax._core.struct import replace, static
from iwjax._numerics.roots import differentiated, find_root
from iwjax._numerics.special import log1mexp, log_neg_log1mexp, log_sum
from iwjax._runtime import batched
from iwjax.data.covariates import CAUSE, EITHER, UNKNOWN, Column, in_order, listed
from iwjax.data.sample import Sample, with_columns
from iwjax.data.schemes.stratified import Stratified
from iwjax.families.distribution import Distribution, Fraction, Period
from iwjax.families.family import Family
from iwjax.families.numerical import Numerical
from iwjax.families.parameters import Parameters, Support
from iwjax.models.component import Component, guess_count
from iwjax.models.model import SampleFacts
from iwjax.models.one_sample import typical_log_time
from iwjax.models.row_model import Instance, RowModel
from iwjax.models.terms import level_name
from iwjax.priors.forms import SmoothForm
from iwjax.priors.marginals import Fixed, Gamma, Marginal
from iwjax.priors.prior import Prior

MOST_MODES = 16
_STREAM = 0x63617573  # folded into an experiment's key, for the causes
# The tanh-sinh rule for a mean over a probability: the logits of its nodes, and its log weights.
_POSITIONS = np.linspace(-2.7, 2.1, 17)
_LOGITS = np.pi * np.sinh(_POSITIONS)
_LOG_WEIGHTS = np.log(np.cosh(_POSITIONS)) - np.logaddexp(0, [_LOGITS, -_LOGITS]).sum(0)


class Series(Numerical):
    """The distribution of the least of independent lives.

    Attributes:
        allowed: if given, whether each mode may be the cause. The density and `log_within` are then
            those of a failure from an allowed mode.
    """

    modes: tuple[Distribution, ...]
    allowed: tuple[Array, ...] | None = None

    @property
    def axes(self) -> Axes:
        return jnp.broadcast_shapes(*(mode.axes for mode in self.modes))

    def log_sf_at(self, log_time: Real) -> Array:
        return sum(mode.log_sf_at(log_time) for mode in self.modes)  # type: ignore[return-value]

    def fraction_at(self, log_time: Real) -> Fraction:
        log_q = self.log_sf_at(log_time)
        return Fraction(log1mexp(jnp.clip(-log_q, 1e-300, 1e300)), log_q)

    def log_hazard_at(self, log_time: Real) -> Array:
        return log_sum([mode.log_hazard_at(log_time) for mode in self.modes], self.allowed)

    def log_pdf_at(self, log_time: Real) -> Array:
        return self.log_hazard_at(log_time) + self.log_sf_at(log_time)

    def log_within(self, period: Period) -> Array:
        if self.allowed is None:
            return super().log_within(period)
        logs = self.log_shares(period)
        share = log_sum(logs, self.allowed) - log_sum(logs)
        return super().log_within(period) + share

    def log_shares(self, period: Period) -> list[Array]:
        """Return for each mode the log probability of a failure from it, up to a common constant.

        That is the probability that its own life ends in the period, times the mean over that life
        of the probability that the others last longer.
        """
        axes = jnp.broadcast_shapes(self.axes, jnp.shape(period.lower))
        logits, log_weights = (x.reshape(-1, *[1] * len(axes)) for x in (_LOGITS, _LOG_WEIGHTS))
        nodes = Fraction(-np.logaddexp(0, -logits), -np.logaddexp(0, logits))

        def of(mode: Distribution) -> Array:
            log_time = jnp.clip(mode.log_time_by(period, nodes), -700.0, 700.0)
            others = sum(other.log_sf_at(log_time) for other in self.modes if other is not mode)
            terms = jnp.maximum(others + log_weights + 0 * log_time, -1e30)
            return jnp.maximum(mode.log_within(period), -1e30) + jax.nn.logsumexp(terms, 0)

        return list(map(of, self.modes))

    def log_time_at(self, failed: Fraction) -> Array:
        """Search for the time at which the cumulative hazards add up, from the least mode's."""
        log_p, log_q = failed
        wanted = jnp.where(log_p < -1, log_neg_log1mexp(-log_p), jnp.log(-log_q))
        least = jnp.stack(jnp.broadcast_arrays(*(m.log_time_at(failed) for m in self.modes))).min(0)
        is_inside = jnp.isfinite(least) & (jnp.abs(wanted) < 600)
        guess, wanted = jnp.where(is_inside, least, 0.0), jnp.where(is_inside, wanted, 0.0)
        guess, series, target = without_derivatives((guess, self, wanted))
        root = find_root(
            differentiated(lambda x: (_excess(x, series, target), None)), guess, 2.0, 1e-8
        )
        return jnp.where(is_inside, implicit(_excess, root.x, self, wanted), least)


def _excess(log_time: Array, system: Series, wanted: Array) -> Array:
    """Return the log cumulative hazard less the wanted one. Its root is the quantile."""
    return jnp.log(-system.log_sf_at(log_time)) - wanted


class CompetingRisks(RowModel, init=False):
    """A model of independent modes of failure, of which a unit shows the first.

    Each mode has its family's parameters, such as "shape[surge]", and its default prior. Questions
    are about the system. After `at(cause="surge")` they are about that mode alone, and after
    `at(without="surge")` about the system once that mode is designed out.

    Args:
        family: one family's class for all the causes in the sample, or a dict of them by cause.
    """

    _family: type[Family] | None = static()  # that of every mode, if the sample says which they are
    _modes: tuple[Component, ...]
    _shown: tuple[str, ...] | None = static()  # the modes that questions are about, if not all
    _is_log_concave: bool = static()  # as far as the prior and the kinds of row tell

    def __init__(self, family: type[Family] | Mapping[str, type[Family]]) -> None:
        self._create(_family=None, _modes=(), _shown=None, _is_log_concave=False)
        if isinstance(family, Mapping):
            labels = Column.of("cause", list(family)).as_text().decoded().tolist()
            self._set(_modes=_as_modes(dict(zip(labels, family.values(), strict=True))))
        else:
            self._set(_family=Component.of(family).family)

    @property
    def causes(self) -> tuple[str, ...]:
        """The names of the modes, in order."""
        return tuple(mode.suffix[1:-1] for mode in self._modes)

    def _with_causes(self, causes: Collection[str]) -> Self:
        if self._family is None:
            return self
        return replace(self, _modes=_as_modes(dict.fromkeys(in_order(causes), self._family)))

    def for_sample(self, sample: Sample) -> Self:
        labels = sample._column(CAUSE).levels((sample.count > 0) & (sample.upper < np.inf))
        causes = [cause for label in labels for cause in _causes_in(label)]
        model = super().for_sample(sample)._with_causes(causes)
        is_plain = not model._has_ranges and sample.entry is None and sample.limit is None
        is_known = all(len(_causes_in(label)) == 1 for label in labels)
        return replace(model, _shown=None, _is_log_concave=is_plain and is_known)

    def for_values(self, names: Collection[str]) -> Self:
        model = self._with_causes([x[x.index("[") + 1 : -1] for x in names if "[" in x])
        return replace(model.for_names(()), _family=None)  # no sample can change these modes

    def for_names(self, names: Collection[str]) -> Self:
        return replace(self, _modes=tuple(mode.for_names(names) for mode in self._modes))

    def for_prior(self, prior: Prior) -> Self:
        is_log_concave = (
            self._is_log_concave
            and prior.joint is None
            and all(m.is_location_scale and f"rate{m.suffix}" in m.supports for m in self._modes)
            and all(isinstance(part, Gamma | Fixed) for part in prior._marginals)
        )
        return replace(self.for_names(prior._parts), _is_log_concave=is_log_concave)

    @property
    def supports(self) -> Mapping[str, Support]:
        return {name: own for mode in self._modes for name, own in mode.supports.items()}

    @property
    def _supports(self) -> Mapping[str, Support]:
        return {name: own for mode in self._modes for name, own in mode.every_name.items()}

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for mode in self._modes for name in mode.usual_names)

    def derived(self, parameters: Parameters) -> Parameters:
        return {name: x for mode in self._modes for name, x in mode.derived(parameters).items()}

    def from_values(self, values: Mapping[str, Any]) -> Parameters:
        if unknown := [name for name in values if name not in self._supports]:
            raise ValueError(
                f'{self!r} takes names such as "shape[surge]", not {unknown[0]!r:.60}.'
            )
        return {name: x for mode in self._modes for name, x in mode.from_values(values).items()}

    def columns(self, sample: Sample) -> dict[str, Array]:
        """Return for each mode, by its suffix, whether it may be the cause in each row."""
        column, has_failed = sample._column(CAUSE), (sample.count > 0) & (sample.upper < np.inf)
        named = [_causes_in(label) or self.causes for label in column.labels or ()]
        is_foreign = column.looked_up([not set(each) <= set(self.causes) for each in named]) == 1
        column.refuse(has_failed & is_foreign, f"is not one of {listed(self.causes)}")
        return {
            mode.suffix: namespace(sample).where(
                has_failed, column.looked_up([cause in each for each in named]), 1.0
            )
            for mode, cause in zip(self._modes, self.causes, strict=True)
        }

    def _alone(self, sample: Sample, columns: Mapping[str, Array]) -> Iterator[Sample]:
        """Yield the sample of each mode, in which a failure that may be another's is a survivor."""
        xp, (lower, upper) = namespace(sample, columns), sample.bounds()
        for mode in self._modes:
            is_own = columns[mode.suffix] == sum(columns.values())
            yield replace(sample, lower=lower, upper=xp.where(is_own, upper, np.inf))

    def default_parts(self, sample: Sample) -> dict[str, Marginal]:
        pairs = zip(self._modes, self._alone(sample, self.columns(sample)), strict=True)
        return {name: part for mode, own in pairs for name, part in mode.default_parts(own).items()}

    def at(self, /, **conditions: Any) -> Self:
        """Return the model of only the modes in `cause`, or of all but those in `without`."""
        if list(conditions) not in (["cause"], ["without"]):
            raise ValueError("at() takes either cause= or without= in this model.")
        ((kind, value),) = conditions.items()
        chosen = np.ravel(Column.of(kind, value).places_in(self.causes))
        shown = tuple(c for i, c in enumerate(self.causes) if (i in chosen) == (kind == "cause"))
        if not shown:
            raise ValueError("At least one mode must remain.")
        return replace(self, _conditions={}, _shown=shown)

    @property
    def _shown_modes(self) -> list[Component]:
        pairs = zip(self._modes, self.causes, strict=True)
        return [mode for mode, cause in pairs if cause in (self._shown or self.causes)]

    @property
    def family(self) -> type[Family]:
        return self._shown_modes[0].family if len(self._shown_modes) == 1 else Instance

    def distribution(self, parameters: Parameters) -> Distribution:
        modes = tuple(mode.distribution(parameters) for mode in self._shown_modes)
        if len(modes) == 1:
            return modes[0]
        row = self._conditions
        return Series(modes, tuple(row[mode.suffix] for mode in self._modes) if row else None)

    def observed(self, sample: Sample) -> Sample:
        """Return the sample with the failures that other modes may have caused as survivors."""
        columns = self.columns(sample)
        is_shown = sum(columns[mode.suffix] for mode in self._shown_modes) == sum(columns.values())
        return replace(sample, upper=np.where(is_shown, sample.upper, np.inf))

    def cells(self, sample: Sample) -> list[dict[str, Any]]:
        return [{"cause": cause} for cause in self.causes]

    def simulated(self, scheme: Any, keys: Keys, truth: Instance) -> Sample:
        sample, causes = scheme._simulated(keys, truth), self._shown or self.causes
        if isinstance(scheme, Stratified) or len(causes) == 1:
            return sample if CAUSE in sample._columns else _with_cause(sample, 0.0, causes)
        rows = sample.count.shape[-1]
        draws = replace(sample, count=keys.fold_in(_STREAM).exponentials(rows))
        index = batched(_drawn_causes, without_derivatives(truth._distribution()), draws)
        # Only a failure that is seen has a known cause.
        index = namespace(index, sample).where(sample.lower == sample.upper, index, len(causes))
        return _with_cause(sample, index, (*causes, UNKNOWN))

    @property
    def needs_survey(self) -> bool:
        return not self._is_log_concave

    def guess(self, sample: Sample) -> Parameters:
        count, pairs = guess_count(*self._modes), self._with_samples(sample)
        return {name: x for mode, own in pairs for name, x in mode.guess(own, count).items()}

    def _with_samples(self, sample: Sample) -> Iterator[tuple[Component, Sample]]:
        return zip(self._modes, self._alone(sample, sample._columns), strict=True)

    def decorrelate(
        self, parameters: Parameters, sample: Sample, free: Collection[str]
    ) -> Parameters:
        for mode, own in self._with_samples(sample):
            parameters = mode.centred(parameters, typical_log_time(own), free)
        return parameters

    def correlate(
        self, coordinates: Parameters, sample: Sample, free: Collection[str]
    ) -> tuple[Parameters, Real]:
        total: Real = 0.0
        for mode, own in self._with_samples(sample):
            coordinates, log_jacobian = mode.uncentred(coordinates, typical_log_time(own), free)
            total += log_jacobian
        return coordinates, total

    def obstacle(self, sample: Sample, forms: Mapping[str, SmoothForm], fixed: Parameters) -> Array:
        """Near shape 0 a mode's density is shape^(a + its failures), under a Gamma(a, b)."""
        is_improper = jnp.bool_(False)
        for mode, own in self._with_samples(sample) if self._is_log_concave else ():
            if (form := forms.get(f"shape{mode.suffix}")) is not None:
                is_improper |= form.a + SampleFacts.of(own).bounded_failures <= 0
        return jnp.where(is_improper, int(Status.TOO_FEW_FAILURES), int(Status.OK))

    def explain(self, sample: Sample, unknown: Collection[str]) -> str | None:
        alone = self._alone(sample, self.columns(sample))
        for cause, mode, own in zip(self.causes, self._modes, alone, strict=True):
            (lower, upper), names = (
                own.bounds(),
                [name for name in mode.supports if name in unknown],
            )
            if names and (own.failures == 0 or lower.max() <= upper.min()):
                fault = (
                    "its failures all at the last time" if own.failures else "no failure of its own"
                )
                return (
                    f"The mode {cause!r:.60} has {fault}, so the data cannot fix its life. Merge "
                    "it "
                    f"with another mode, or give {listed(names)} known values or proper priors."
                )
        return None

    def __repr__(self) -> str:
        families = {c: m.family.__name__ for c, m in zip(self.causes, self._modes, strict=True)}
        return f"CompetingRisks({families if self._family is None else self._family.__name__})"


def _as_modes(families: Mapping[str, type[Family]]) -> tuple[Component, ...]:
    """Return a component for each cause, in order."""
    if not 1 <= len(families) <= MOST_MODES:
        raise ValueError(
            f"CompetingRisks takes 1 to {MOST_MODES} modes, not {len(families)}. Name the cause of "
            "some failure, and merge the rare ones."
        )
    if any(_causes_in(cause) != (cause,) for cause in families):
        raise ValueError(f'A mode\'s name cannot be empty or "{UNKNOWN}", or contain "{EITHER}".')
    return tuple(Component.of(families[c], level_name("", c)) for c in in_order(families))


def _causes_in(label: str) -> tuple[str, ...]:
    """Return the modes that a label names. For an unknown cause there are none."""
    return tuple(x for x in map(str.strip, label.split(EITHER)) if x not in ("", UNKNOWN))


def _with_cause(sample: Sample, index: Real, labels: tuple[str, ...]) -> Sample:
    values = namespace(sample, index).where(sample.upper < np.inf, index, np.nan)
    return with_columns(sample, [Column(CAUSE, values, labels)])


def _drawn_causes(system: Series, draws: Sample) -> Array:
    """Return a mode's index for each row, in proportion to the hazards at its time.

    The row's `count` holds a standard exponential draw.
    """
    log_time = jnp.log(jnp.where(draws.lower > 0, draws.lower, 1.0))
    shares = jax.nn.softmax(jnp.stack([m.log_hazard_at(log_time) for m in system.modes]), axis=0)
    return 1.0 * (shares.cumsum(0)[:-1] < jnp.exp(-draws.count)).sum(0)
