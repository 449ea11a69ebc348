"""The demonstration test, which judges outcomes with too few failures to estimate the shape.

It takes the shape as known. In a defined family, "the shape" is every parameter but the last.

The *borderline* product has that shape, and only just fails the requirement. Add up its cumulative
hazard over the time that each unit was on test, and call the sum E, the *exposure*. On that scale
its failures arrive as a Poisson process of rate 1. So r failures show the requirement with the
confidence P(Poisson(E) > r).

With no failures that is the success-run formula, 1 - R^n, in any family. For a Weibull it is the
usual chi-squared bound, with 2r + 2 degrees of freedom.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.keys import Keys
from iwjax._core.struct import Struct, vector
from iwjax._numerics.roots import differentiated, find_root, with_slope
from iwjax._runtime import batched
from iwjax.data.sample import Sample, for_kernels
from iwjax.data.schemes.scheme import Scheme
from iwjax.families.distribution import Fraction
from iwjax.families.family import Family
from iwjax.families.parameters import Parameters
from iwjax.families.weibull import Weibull
from iwjax.models.model import Model, Points
from iwjax.models.one_sample import model_of
from iwjax.models.variables import Quantity

_FRACTIONS_CHECKED = (0.01, 0.5, 0.99)


class Demonstration(NamedTuple):
    """A demonstration test. Its `borderline` is a batch of equally likely products, by shape."""

    borderline: Family

    @classmethod
    def of(
        cls, planned: Family, quantity: Quantity, value: float, side: str
    ) -> "Demonstration | None":
        """Return the test for the `planned` shapes, or None if survivors cannot show the
        requirement.

        They can show only that a life is long: not a shape, and not that a life is short.
        """
        borderline = borderline_of(planned, quantity, value)
        if borderline is None:
            return None
        trend = batched(
            _trend_with_life, model_of(type(borderline)), borderline._parameters(), quantity
        )
        return cls(borderline) if np.all(trend > 0 if side == "above" else trend < 0) else None

    def exposures(self, sample: Sample) -> Array:
        """Return E for each data set, with the shapes along a last axis."""
        products = _Products(self.borderline._parameters())
        return batched(_exposures, for_kernels(sample), products, model_of(type(self.borderline)))

    def confidence_of_survivors(self, units: int, time: float) -> float:
        """Return the confidence if so many units all survive this time."""
        return float(confidence(0.0, -units * self.borderline.logsf(time)))


def confidence(failures: Array | float, exposures: Array) -> Array:
    """Return P(Poisson(E) > failures), averaged over the shapes."""
    from scipy.special import gammainc

    return gammainc(np.expand_dims(failures, -1) + 1, exposures).mean(-1)


def is_timed(scheme: Scheme) -> bool:
    """Return whether a longer-lived product gives fewer failures, as when a clock ends the test."""
    if scheme._has_fixed_counts:
        return False
    # Unchecked, since a user's scheme may round such extreme times to 0.
    keys = Keys.of(0, ())
    short, long = (scheme._simulated(keys, Weibull(1.0, scale=x)) for x in (1e-100, 1e100))
    return long.limit is None and bool(long.failures < short.failures)


def borderline_of(planned: Family, quantity: Quantity, value: float) -> Family | None:
    """Return the distribution of the same shape whose quantity equals the value, if any does."""
    parameters, model = planned._parameters(), model_of(type(planned))
    last = batched(_last_parameter_at, model, parameters, quantity, np.float64(value))
    if np.isnan(last).any():
        return None
    values = np.broadcast_arrays(*(parameters[name] for name in planned._names[:-1]), last)
    return planned._from_parameters(dict(zip(planned._names, values, strict=True)))


def _along_last(model: Model, parameters: Parameters) -> tuple[Callable[[Array], Points], Array]:
    """Return the points as a function of the last parameter, and its present value."""
    *_, name = model.supports
    return lambda x: model.points(parameters | {name: x}), parameters[name]


def _last_parameter_at(
    model: Model, parameters: Parameters, quantity: Quantity, value: Array
) -> Array:
    """Return the last parameter, on the real line, at which the quantity has this value; or NaN."""
    points_at, now = _along_last(model, parameters)

    def excess(x: Array) -> Array:
        return quantity.coordinate(points_at(x)) - quantity.coordinate_of(value)

    direction = jnp.sign(with_slope(excess, now)[1])
    root = find_root(
        differentiated(lambda x: (direction * excess(x), None)), now, 1.0, 1e-10, reach=1e4
    )
    return jnp.where(root.found & (direction != 0), root.x, jnp.nan)


def _trend_with_life(model: Model, parameters: Parameters, quantity: Quantity) -> Array:
    """Return a number whose sign says whether the quantity rises or falls as lives grow longer.

    It is 0 if the last parameter lengthens some lives and shortens others, as a shape does. Fewer
    failures are then no evidence of a better product.
    """
    points_at, now = _along_last(model, parameters)
    log_times = points_at(now).distribution.log_time_at(Fraction.of(jnp.array(_FRACTIONS_CHECKED)))

    def log_survival(x: Array) -> Array:
        return points_at(x).distribution.fraction_at(log_times).log_q

    signs = jnp.sign(with_slope(log_survival, now)[1])
    of_quantity = with_slope(lambda x: quantity.coordinate(points_at(x)), now)[1]
    return jnp.where((signs == signs[0]).all(), of_quantity * signs[0], 0.0)


class _Products(Struct):
    """The borderline products, whose axis is not one of the batch of data sets."""

    parameters: Parameters = vector()


def _exposures(sample: Sample, products: _Products, model: Model) -> Array:
    """Return one data set's exposure for each product.

    A unit that fails within an interval is exposed until the interval's start, which is
    conservative.
    """
    distribution = model.distribution({name: x[:, None] for name, x in products.parameters.items()})

    def hazard_until(time: Array) -> Array:
        log_survival = distribution.fraction_at(jnp.log(jnp.where(time > 0, time, 1.0))).log_q
        return jnp.where((time > 0) & (sample.count > 0), -log_survival, 0.0)

    hazards = hazard_until(sample.bounds()[0])
    if sample.entry is not None:
        hazards -= hazard_until(sample.entry)
    return (sample.count * hazards).sum(-1)
