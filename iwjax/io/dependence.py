"""Tests whether the lifetimes depend on a column, by analysis of variance of a score per row.

The score is the log time where all survivors outlasted the failures. Otherwise it is the log-rank
score, the failures less the cumulative hazard, which allows for censoring and late entry.
"""

import numpy as np

from iwjax.data.nonparametric import weight_from
from iwjax.data.sample import Sample

# In a huge sample the slightest effect is significant. So an effect is ignored if it explains less
# than this many residual variances per failure: a change of about a tenth in the hazard.
_LEAST_VARIANCE = 0.01


def p_value(sample: Sample, groups: np.ndarray, values: np.ndarray, *, is_trend: bool) -> float:
    """Return the F test's p-value for an effect of `values` within `groups`, or 1 if it is slight.

    Rows whose value is NaN are left out. The values are the levels of a factor; or with `is_trend`,
    their ranks among the distinct values are a regressor.
    """
    from scipy.special import fdtrc

    kept = ~np.isnan(values) & (sample.count > 0)
    scores, weight = _scores(sample)[kept], sample.count[kept]
    groups = np.unique(groups[kept], return_inverse=True)[1]
    levels = np.unique(values[kept], return_inverse=True)[1]

    def residual(x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return x - (np.bincount(cells, weight * x) / np.bincount(cells, weight))[cells]

    if len(scores) < 3:
        return 1.0
    before = residual(scores, groups)
    if is_trend:
        x, freedom = residual(levels, groups), 1
        after = before - x * (weight @ (x * before)) / (weight @ x**2 or 1.0)
    else:
        cells = np.unique(groups * (levels.max() + 1) + levels, return_inverse=True)[1]
        after, freedom = residual(scores, cells), int(cells.max() - groups.max())
    residual_freedom = weight.sum() - groups.max() - 1 - freedom
    if freedom < 1 or residual_freedom < 1:
        return 1.0
    ratio = (weight @ (before - after) ** 2 / freedom) / (
        weight @ after**2 / residual_freedom + 1e-12
    )
    is_slight = freedom * (ratio - 1) < _LEAST_VARIANCE * sample.failures
    return 1.0 if is_slight else float(fdtrc(freedom, residual_freedom, ratio))


def _scores(sample: Sample) -> np.ndarray:
    """Return each row's score. An interval of failure is taken at its midpoint."""
    failed = sample.upper < np.inf
    time = np.where(failed, (sample.lower + sample.upper) / 2, sample.lower)
    entry = np.zeros_like(time) if sample.entry is None else sample.entry
    if not entry.any() and time[~failed].min(initial=np.inf) >= time[failed].max(initial=1e-300):
        return np.log(time)
    times, which = np.unique(time[failed], return_inverse=True)
    failures = np.bincount(which, sample.count[failed], len(times))
    at_risk = weight_from(time, sample.count, times) - weight_from(entry, sample.count, times)
    hazard = np.r_[0.0, np.cumsum(failures / np.maximum(at_risk, 1.0))]
    at_exit, at_entry = (hazard[np.searchsorted(times, t, "right")] for t in (time, entry))
    return failed - (at_exit - at_entry)
