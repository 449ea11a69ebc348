"""The parametric bootstrap: repeat the experiment many times under the MLE, and refit each.

The resamples of all the data sets are simulated and fitted as one batch, along a new last axis.
"""

import warnings
from collections.abc import Iterator
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes, is_traced, namespace
from iwjax._core.checks import Rule, as_probability, as_whole, enforce
from iwjax._core.derivatives import withhold_all
from iwjax._core.keys import Keys
from iwjax._core.status import Status, warn
from iwjax._core.struct import Struct, with_batch_axis
from iwjax._runtime import batched
from iwjax.data.sample import Sample, is_truncated
from iwjax.data.schemes.scheme import BuiltIn, Scheme, check_scheme
from iwjax.estimators.mle import (
    MaximumLikelihood,
    coordinate_at,
    estimate_at,
    maximum_likelihood,
    mle,
)
from iwjax.families.family import Family
from iwjax.inference.problem import Maximum
from iwjax.models.quantities import QuantityLike, as_quantity
from iwjax.models.variables import Quantity
from iwjax.posterior.marginal import equal_tails

# Folded into the key, so that reusing the one that simulated the sample does no harm.
_STREAM = 0x626F6F74


class Bootstrap(Struct):
    """The result of `bootstrap`. Its methods take the same quantities as a `Posterior`'s.

    Resamples that have no MLE are left out of every answer, and `failed` counts them.

    Attributes:
        mle: the fit to the sample itself.
    """

    mle: MaximumLikelihood
    _statuses: Array
    _maxima: Maximum

    @property
    def batch_shape(self) -> Axes:
        return self.mle.batch_shape

    @property
    def status(self) -> Array:
        """The status of the sample's own MLE."""
        return self.mle.status

    @property
    def failed(self) -> Array:
        """The number of each data set's resamples that have no MLE."""
        return (self._statuses != Status.OK).sum(-1)

    def estimates(self, quantity: QuantityLike) -> Array:
        """Return each resample's MLE of the quantity, along a last axis; NaN where it has none."""
        asked = as_quantity(quantity, self.mle.family)
        return batched(estimate_at, self._maxima, with_batch_axis(asked), is_formula=True)

    def mean(self, quantity: QuantityLike) -> Array:
        """Return the resamples' mean estimate. Its excess over the MLE estimates the bias."""
        return _over_resamples("nanmean", self.estimates(quantity))

    def standard_error(self, quantity: QuantityLike) -> Array:
        """Return the standard deviation of the resamples' estimates."""
        return _over_resamples("nanstd", self.estimates(quantity), ddof=1)

    def interval(
        self,
        quantity: QuantityLike,
        level: ArrayLike = 0.95,
        *,
        method: Literal["percentile", "t"] = "percentile",
    ) -> tuple[Array, Array]:
        """Return the lower and upper ends of a confidence interval.

        Args:
            quantity: a name such as "shape", or any other quantity that `Posterior` lists.
            level: the confidence level.
            method: "percentile" takes the quantiles of the resamples' estimates. "t" takes those of
                their errors divided by their standard errors, on the scale of a Wald interval.
        """
        if method not in ("percentile", "t"):
            raise ValueError(f'method must be "percentile" or "t", not {method!r}')
        tails = equal_tails(as_probability(level, "level"))
        if method == "percentile":
            values = self.estimates(quantity)
            return _quantile(values, tails[0]), _quantile(values, tails[1])
        asked = as_quantity(quantity, self.mle.family)
        own = self.mle._maximum
        pivots = batched(
            _pivot, self._maxima, with_batch_axis(asked), with_batch_axis(own), is_formula=True
        )
        upper, lower = (
            batched(_t_interval_end, own, asked, _quantile(pivots, p), is_formula=True)
            for p in tails
        )
        return lower, upper

    def __repr__(self) -> str:
        resamples, failed = self._statuses.shape[-1], self.failed.sum()
        return f"Bootstrap({self.mle.family.__name__}, {resamples} resamples, {failed} failed)"


def bootstrap(
    sample: Sample, family: type[Family], scheme: Scheme, *, key: Any, resamples: int = 1000
) -> Bootstrap:
    """Return the parametric bootstrap of the MLE, for one data set or a batch.

    Args:
        sample: the data.
        family: a class such as `Weibull`, from `iwjax.families`.
        scheme: the experiment that gave the data, which each resample repeats.
        key: a JAX key or an integer seed.
        resamples: the number of resamples for each data set.

    >>> import iwjax as iw
    >>> scheme = iw.Type2(n=8, r=5)
    >>> sample = scheme.observe([31.0, 44.0, 58.0, 63.0, 90.0])
    >>> iw.bootstrap(sample, iw.Weibull, scheme, key=0)
    Bootstrap(Weibull, 1000 resamples, 0 failed)
    """
    check_scheme(scheme)
    best, count = mle(sample, family), as_whole(resamples, "resamples", 2)
    xp, has_maximum = namespace(best), best.status == Status.OK
    parameters = {
        name: xp.where(has_maximum, x, 0.0)[..., None] for name, x in best._parameters.items()
    }
    keys = Keys.of(key, best.batch_shape).fold_in(_STREAM)
    keys = Keys(keys.words[..., None, :]).fold_in(np.arange(count))
    design = (
        with_batch_axis(scheme) if isinstance(scheme, BuiltIn) and scheme.batch_shape else scheme
    )
    again = design._simulated(keys, family._from_parameters(parameters))
    if isinstance(scheme, BuiltIn):
        enforce(_same_test(sample, again, scheme, has_maximum))

    found = maximum_likelihood(again, family, {}, with_batch_axis(best._problem))
    statuses = xp.where(has_maximum[..., None], found.status, int(Status.OK))
    maxima = withhold_all(found._maximum, ~has_maximum[..., None] | (statuses != Status.OK))
    result = Bootstrap(best, statuses, maxima)
    if not is_traced(statuses):
        lost = f"{result.failed.sum():,} of {has_maximum.sum() * count:,} resamples"
        warn(result.failed.any(), f"{lost} have no MLE, and are left out. See `failed`.")
    return result


def _same_test(sample: Sample, again: Sample, scheme: BuiltIn, where: Array) -> Iterator[Rule]:
    """Yield the rules that the sample and its resamples meet if the scheme gave the sample.

    Records or truncation that the scheme could not have given raise a ValueError at once.
    """
    if sample.records not in (None, again.records):
        raise ValueError(f"The sample is of {sample.records} records, which {scheme!r} is not.")
    if not is_traced(sample) and sample.records is None and is_truncated(sample):
        raise ValueError(f"The sample is truncated, which those of {scheme!r} are not.")
    for name in ("units", "failures") if scheme._has_fixed_counts else ("units",):
        seen, given = getattr(sample, name), getattr(again, name)[..., 0]
        complaint = f"The sample has {{}} {name}, but {scheme!r} gives {{}}."
        yield Rule((seen == given) | ~where, complaint, (seen, given))


def _over_resamples(name: str, values: Array, **options: Any) -> Array:
    """Apply the NumPy reduction with this name along the last axis."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where all are NaN
        return getattr(namespace(values), name)(values, axis=-1, **options)[()]


def _quantile(values: Array, p: Any) -> Array:
    """Return the quantile along the last axis, ignoring NaN.

    Unlike NumPy's `nanquantile`, it takes a different p for each data set.
    """
    xp = namespace(values, p)
    last = xp.maximum((values == values).sum(-1) - 1, 0)
    place = (p * last)[..., None]
    ordered = xp.broadcast_to(xp.sort(values, axis=-1), (*place.shape[:-1], values.shape[-1]))
    low, high = (xp.take_along_axis(ordered, f(place).astype(int), -1) for f in (xp.floor, xp.ceil))
    with np.errstate(invalid="ignore"):
        return xp.where(low == high, low, low + place % 1 * (high - low))[..., 0][()]


def _studentised(maximum: Maximum, quantity: Quantity) -> tuple[Array, Array]:
    """Return the estimate and its standard error, on the scale of a Wald interval."""
    quantity, coordinate, error = coordinate_at(maximum, quantity)
    as_it_stands = quantity.value(coordinate), error * jnp.exp(quantity.log_slope(coordinate))
    return (coordinate, error) if quantity.is_positive else as_it_stands


def _pivot(resampled: Maximum, quantity: Quantity, own: Maximum) -> Array:
    """Return a resample's t statistic: its error about the MLE, over its own standard error."""
    estimate, error = _studentised(resampled, quantity)
    return (estimate - _studentised(own, quantity)[0]) / error


def _t_interval_end(maximum: Maximum, quantity: Quantity, pivot: Array) -> Array:
    """Return the end of a bootstrap-t interval that this quantile of the t statistic gives."""
    estimate, error = _studentised(maximum, quantity)
    end = estimate - pivot * error
    return quantity.value(end) if quantity.is_positive else end
