"""A step-stress test, by Nelson's (1980) model of cumulative exposure.

All units share one schedule of stresses. In each step a unit ages at the rate 1 / scale, with that
step's scale. Its *exposure* is the age that it has gained so far, and takes the place of t / scale
in the family's CDF.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes, Real
from iwjax._core.checks import Rule, as_positive, as_whole, enforce
from iwjax._core.struct import brief, replace, static, vector
from iwjax._numerics.special import log_sum, softplus
from iwjax.data.sample import Sample
from iwjax.families.distribution import Distribution, Fraction
from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.families.log_location_scale import LogLocationScale
from iwjax.families.numerical import Numerical
from iwjax.families.parameters import Parameters, Support
from iwjax.models.one_sample import LocationScaleModel, typical_log_time
from iwjax.models.regression import Regression
from iwjax.models.row_model import Instance, RowModel, on_real_line
from iwjax.models.terms import level_name

MOST_STEPS = 24


class Stepped(Numerical):
    """The life under a schedule of stresses.

    Attributes:
        first: the life if the first step went on for ever.
        starts: the time at which each later step starts.
        log_speeds: for each of those, how much faster a unit ages than in the first, in logs.
    """

    first: LogLocationScale
    starts: tuple[Array, ...]
    log_speeds: tuple[Array, ...]

    @property
    def axes(self) -> Axes:
        return jnp.broadcast_shapes(self.first.axes, *map(jnp.shape, self.log_speeds))

    def _steps(self) -> Iterator[tuple[Real, Real, Real]]:
        """Yield each step's start, its end, and the log speed of ageing in it."""
        log_speeds: tuple[Real, ...] = (0.0, *self.log_speeds)
        return zip((0.0, *self.starts), (*self.starts, jnp.inf), log_speeds, strict=True)

    def log_age(self, log_time: Real) -> Array:
        """Return the log time at which a unit in the first step would have the same exposure."""
        time, terms, reached = jnp.exp(jnp.clip(log_time, -700.0, 700.0)), [], []
        for start, end, log_speed in self._steps():
            spent = jnp.where(time > start, jnp.minimum(time, end) - start, 1.0)
            terms.append(log_speed + jnp.log(spent))
            reached.append(time > start)
        return log_sum(terms, reached)

    def fraction_at(self, log_time: Real) -> Fraction:
        return self.first.fraction_at(self.log_age(log_time))

    def log_sf_at(self, log_time: Real) -> Array:
        return self.first.log_sf_at(self.log_age(log_time))

    def log_pdf_at(self, log_time: Real) -> Array:
        log_age, log_speed = self.log_age(log_time), jnp.zeros(())
        for start, own in zip(self.starts, self.log_speeds, strict=True):
            # A failure at the very time of a change belongs to the step that ends then.
            log_speed = jnp.where(log_time > jnp.log(start) + 1e-13, own, log_speed)
        # The last two terms can be huge, and nearly equal.
        return self.first.log_pdf_at(log_age) + log_time + (log_speed - log_age)

    def log_time_at(self, failed: Fraction) -> Array:
        log_age = self.first.log_time_at(failed)
        left, time = jnp.exp(jnp.clip(log_age, -700.0, 700.0)), jnp.zeros(())
        for start, end, log_speed in self._steps():
            speed = jnp.exp(jnp.clip(log_speed, -700.0, 700.0))
            spent = jnp.minimum(left / speed, end - start)
            time, left = time + spent, jnp.maximum(left - speed * spent, 0.0)
        return jnp.where(jnp.abs(log_age) < 700, jnp.log(time), log_age)


class StepStress(RowModel, init=False):
    """A model of a test whose stress changes at set times, by cumulative exposure.

    The parameters are "scale[0]", "scale[1]" and so on, one for each step, and "shape". By default
    each has a prior that is flat in its logarithm. Questions are about the life under the schedule,
    and after `at(step=0)` about the life at that step's constant stress.

    Args:
        family: `Weibull`, `InverseWeibull`, `LogNormal` or `LogLogistic`.
        changes: the times at which the stress changes, in order.
    """

    _family: type[LocationScale] = static()
    changes: Array = vector()
    _step: int | None = static()

    def __init__(self, family: type[LocationScale], changes: ArrayLike) -> None:
        times = as_positive(changes, "The time of a change").reshape(-1)
        if not 1 <= len(times) < MOST_STEPS or np.ndim(changes) > 1:
            raise ValueError(f"changes must be a list of 1 to {MOST_STEPS - 1} times.")
        enforce(
            [Rule(times[1:] > times[:-1], "changes must be in order, but {} follows", (times[1:],))]
        )
        self._create(_family=Regression(family, {}).family, changes=times, _step=None)

    @property
    def _scales(self) -> list[str]:
        return [level_name("scale", str(step)) for step in range(self.changes.shape[-1] + 1)]

    @property
    def supports(self) -> Mapping[str, Support]:
        return dict.fromkeys([*self._scales, "shape"], Support.POSITIVE)

    @property
    def _supports(self) -> Mapping[str, Support]:
        return {**self.supports, "sigma": Support.POSITIVE}

    def derived(self, parameters: Parameters) -> Parameters:
        return {"sigma": -parameters["shape"]}

    def from_values(self, values: Mapping[str, Any]) -> Parameters:
        given = dict(values)
        if "shape" not in given and "sigma" in given:
            given["shape"] = 1 / given.pop("sigma")
        return on_real_line(self, given, self.supports)

    def for_sample(self, sample: Sample) -> Self:
        return replace(super().for_sample(sample), _step=None)

    def at(self, /, **conditions: Any) -> Self:
        """Return the model at the constant stress of one `step`, counted from 0."""
        if list(conditions) != ["step"] or as_whole(conditions["step"], "step", 0) >= len(
            self._scales
        ):
            raise ValueError(f"at() takes a step from 0 to {len(self._scales) - 1} in this model.")
        return replace(self, _conditions={}, _step=int(conditions["step"]))

    @property
    def family(self) -> type[Family]:
        return Instance if self._step is None else self._family

    def among(self, sample: Sample) -> tuple[Self, Sample, dict[str, Array]]:
        if self._step is not None:
            raise ValueError(
                "The sample's units age under the whole schedule, so ask without at()."
            )
        return super().among(sample)

    def observed(self, sample: Sample) -> Sample | None:
        return sample if self._step is None else None

    def distribution(self, parameters: Parameters) -> Distribution:
        log_shape, (first, *later) = parameters["shape"], (parameters[n] for n in self._scales)
        own = parameters[self._scales[self._step or 0]]
        constant = self._family._law(log_shape, jnp.exp(log_shape), jnp.zeros(()), own)
        if self._step is not None:
            return constant
        starts = tuple(self.changes[..., i] for i in range(len(later)))
        return Stepped(constant, starts, tuple(first - each for each in later))

    def guess(self, sample: Sample) -> Parameters:
        """Start from a constant stress."""
        guess = LocationScaleModel(self._family._law, "scale").guess(sample)
        return dict.fromkeys(self._scales, guess["scale"]) | {"shape": guess["shape"]}

    def _log_age(self, log_speeds: Parameters, sample: Sample) -> Array:
        """Return `Stepped.log_age` at a typical failure."""
        starts = tuple(self.changes[i] for i in range(len(log_speeds)))
        return Stepped(None, starts, tuple(log_speeds.values())).log_age(typical_log_time(sample))  # type: ignore[arg-type]

    def decorrelate(
        self, parameters: Parameters, sample: Sample, free: Collection[str]
    ) -> Parameters:
        """Replace the first scale by log z at a typical failure, and the others by their speeds.

        A log speed grows with 1 / shape where that is large, and has a heavy tail. So its
        coordinate is in units of 1 + 1 / shape.
        """
        if not set(self._scales) <= set(free):
            return parameters
        first, *later = self._scales
        log_speeds = {name: parameters[first] - parameters[name] for name in later}
        distance = self._log_age(log_speeds, sample) - parameters[first]
        unit = 1 + jnp.exp(-parameters["shape"])
        speeds = {name: x / unit for name, x in log_speeds.items()}
        return parameters | speeds | {first: jnp.exp(parameters["shape"]) * distance}

    def correlate(
        self, coordinates: Parameters, sample: Sample, free: Collection[str]
    ) -> tuple[Parameters, Real]:
        if not set(self._scales) <= set(free):
            return coordinates, 0.0
        first, *later = self._scales
        log_unit = softplus(-coordinates["shape"])
        log_speeds: Parameters = {name: coordinates[name] * jnp.exp(log_unit) for name in later}
        log_age = self._log_age(log_speeds, sample)
        log_scale = log_age - coordinates[first] * jnp.exp(-coordinates["shape"])
        scales = {first: log_scale} | {name: log_scale - log_speeds[name] for name in later}
        return coordinates | scales, len(later) * log_unit - coordinates["shape"]

    def explain(self, sample: Sample, unknown: Collection[str]) -> str | None:
        (lower, upper), edges = sample.bounds(), np.r_[0.0, self.changes, np.inf]
        for step, name in enumerate(self._scales):
            may_fail = (upper < np.inf) & (upper > edges[step]) & (lower <= edges[step + 1])
            if name in unknown and not may_fail.any():
                return (
                    f"There is no failure in step {step}, so nothing bounds {name}. Give it a "
                    "known value or a proper prior, or leave that change out."
                )
        return None

    def __repr__(self) -> str:
        return f"StepStress({self._family.__name__}, {brief(self.changes)})"
