"""Whether the lifetimes depend on a column: an analysis of variance of one score for each row.

The score is the log time where all survivors outlasted the failures. Otherwise it is the log-rank
score, the failures less the cumulative hazard, which allows for censoring and late entry.
"""

import numpy as np

from iwjax.data.nonparametric import weight_from
from iwjax.data.sample import Sample

# A huge sample shows the slightest effect. This is one of about a tenth in the hazard.
_LEAST_VARIANCE = 0.01


def p_value(sample: Sample, groups: np.ndarray, values: np.ndarray, *, is_trend: bool) -> float:
    """Return the p-value for an effect of `values` within the `groups`, or 1 if it is slight.

    Rows whose value is NaN are left out. Values are levels, or if `is_trend` a regressor.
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
        after, freedom = residual(scores, cells), cells.max() - groups.max()
    spare = weight.sum() - groups.max() - 1 - freedom
    if freedom < 1 or spare < 1:
        return 1.0
    ratio = (weight @ (before - after) ** 2 / freedom) / (weight @ after**2 / spare + 1e-12)
    is_slight = freedom * (ratio - 1) < _LEAST_VARIANCE * sample.failures
    return 1.0 if is_slight else float(fdtrc(freedom, spare, ratio))


def _scores(sample: Sample) -> np.ndarray:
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
