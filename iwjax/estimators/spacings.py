"""The maximum product of spacings, computed as the MLE of another sample.

A spacing, F(t_i) - F(t_(i-1)), is the likelihood of one failure between two successive failure
times. So the product of spacings is the likelihood of a sample of such intervals.
"""

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import namespace
from iwjax.data.sample import Sample, check_sample, is_truncated, unchecked_sample, without_padding
from iwjax.estimators.mle import MaximumLikelihood, mle
from iwjax.families.family import Family


def mps(
    sample: Sample, family: type[Family], *, shape: ArrayLike | None = None, **known: ArrayLike
) -> MaximumLikelihood:
    """Return the estimate that maximises the product of spacings (Cheng and Amin, 1983).

    The m exact failures cut the CDF into m + 1 spacings, whose product replaces that of their
    densities. Censored rows count as in the likelihood, and a tied failure counts by its density.
    The result's `loglik`, standard errors and intervals are those of this product.

    Args:
        sample: one data set or a batch, without truncation.
        family: a class such as `Weibull`, from `iwjax.families`.
        shape: the value of the shape, if it is known.
        known: the values of any of a defined family's parameters that are known, by name.

    >>> import iwjax as iw
    >>> print(f"{iw.mps(iw.Sample([31.0, 44.0, 58.0, 63.0, 90.0]), iw.Weibull).shape:.3f}")
    2.129
    """
    check_sample(sample)
    check_untruncated(sample)
    return mle(_spacings(sample), family, shape=shape, **known)


def check_untruncated(sample: Sample) -> None:
    """Raise a ValueError if the sample is truncated, as records are."""
    if is_truncated(sample):
        raise ValueError("Spacings are not defined for truncated samples or records. Use mle.")


def _spacings(sample: Sample) -> Sample:
    """Return the sample whose likelihood is the product of spacings.

    One unit of each row of exact failures becomes an interval from the failure before it. One
    survivor is added at the last failure, for the last spacing. All other units stay as they are.
    """
    xp = namespace(sample)
    is_exact = (sample.lower == sample.upper) & (sample.count > 0)
    times = xp.where(is_exact, sample.lower, np.inf)
    order = xp.argsort(times, axis=-1)
    share = xp.where(is_exact, xp.minimum(sample.count, 1.0), 0.0)
    times, ordered_share = (xp.take_along_axis(x, order, -1) for x in (times, share))
    one = np.ones((*sample.batch_shape, 1))
    latest = xp.where(is_exact, sample.lower, 0.0).max(-1, keepdims=True)
    columns = [
        xp.concatenate(parts, -1)
        for parts in (
            (0 * one, times[..., :-1], latest, sample.lower),
            (times, np.inf * one, sample.upper),
            (ordered_share, one, sample.count - share),
        )
    ]
    return without_padding(unchecked_sample(*columns))
