"""Plots of the fitted lifetime distribution against the data. Each returns its axes."""

from typing import Any

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.status import NoAnswerError
from iwjax.data.nonparametric import Steps, empirical_cdf
from iwjax.data.sample import Sample, check_sample
from iwjax.families.location_scale import LocationScale
from iwjax.families.weibull import Weibull
from iwjax.models.one_sample import log_z_at
from iwjax.models.quantities import Hazard, Reliability
from iwjax.plots.axes import MODEL, OBSERVED, axes_or_new, draw_band, plain_log_ticks, plotted_band
from iwjax.posterior.bands import Band
from iwjax.posterior.posterior import Posterior, check_posterior

_TIMES, _MOST_MARKS = 40, 2000
# The ticks of a probability plot, in order of priority: one too near an earlier one is left out.
_PERCENTS = np.array(
    [50, 10, 1, 90, 99, 0.1, 0.01, 99.9, 1e-3, 1e-4, 20, 5, 80, 2, 30, 70, 0.5, 0.2]
)


def plot_probability(posterior: Posterior, ax: Any = None, *, level: float = 0.95) -> Any:
    """Plot the fraction failed, with a credible band, on axes that make the family a line.

    A defined family has no such axes, and gets the Weibull's.

    Args:
        posterior: from `fit`, for one data set.
        ax: the matplotlib axes; by default new ones.
        level: the band's probability.
    """
    check_posterior(posterior, single=True)
    family = posterior.family
    ax, law = axes_or_new(ax), (family if issubclass(family, LocationScale) else Weibull)._law
    steps, times = _thinned(empirical_cdf(posterior.sample)), _times(posterior.sample, 1.3)

    def height(fraction: Array) -> np.ndarray:
        return np.asarray(law.direction * log_z_at(law, fraction))

    band = Band(*(height(1 - x) for x in plotted_band(posterior, Reliability(times), level)))
    draw_band(ax, times, band, level)
    heights = height(steps.middle if np.allclose(steps.start, steps.end) else steps.cdf)
    ax.plot(steps.end, heights, "o", markersize=4, color=OBSERVED, label=steps.name)

    shown = np.r_[heights, band.median.clip(*height(np.array([1e-4, 0.999])))]
    shown = shown[np.isfinite(shown)]
    bottom, top = (shown.min() - 0.3, shown.max() + 0.3) if len(shown) else (-3, 2)
    ticks: dict[float, str] = {}
    for percent, place in zip(_PERCENTS, height(_PERCENTS / 100), strict=True):
        if bottom <= place <= top and all(abs(place - t) > (top - bottom) / 14 for t in ticks):
            ticks[place] = f"{percent:g}%"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set(xscale="log", xlabel="Time", ylabel="Failed", ylim=(bottom, top))
    plain_log_ticks(ax.xaxis, times[0], times[-1])
    ax.grid(color="0.9")
    ax.legend(frameon=False, loc="upper left")
    return ax


def plot_survival(posterior: Posterior, ax: Any = None, *, level: float = 0.95) -> Any:
    """Plot the reliability with a credible band, against Kaplan-Meier's or Turnbull's estimate.

    Args:
        posterior: from `fit`, for one data set.
        ax: the matplotlib axes; by default new ones.
        level: the band's probability.
    """
    check_posterior(posterior, single=True)
    ax, steps = axes_or_new(ax), _thinned(empirical_cdf(posterior.sample))
    times = _from_near_zero(posterior.sample)
    draw_band(ax, times, plotted_band(posterior, Reliability(times), level), level)
    if posterior.sample.records is None:
        corners = np.r_[0.0, np.c_[steps.start, steps.end].ravel(), _span(posterior.sample)[1]]
        heights = 1 - np.repeat(np.r_[0.0, steps.cdf], 2)
        ax.plot(corners, heights, color=OBSERVED, linewidth=1.2, label=steps.name)
    else:
        ax.plot(steps.end, 1 - steps.cdf, "o", color=OBSERVED, label=steps.name)
    ax.set(xlabel="Time", ylabel="Reliability", xlim=(0, times[-1]))
    ax.legend(frameon=False)
    return ax


def plot_hazard(posterior: Posterior, ax: Any = None, *, level: float = 0.95) -> Any:
    """Plot the hazard rate with a credible band.

    Args:
        posterior: from `fit`, for one data set.
        ax: the matplotlib axes; by default new ones.
        level: the band's probability.
    """
    check_posterior(posterior, single=True)
    ax, times = axes_or_new(ax), _from_near_zero(posterior.sample)
    band = plotted_band(posterior, Hazard(times), level)
    draw_band(ax, times, band, level)
    # A falling hazard is unbounded near 0, which must not flatten the rest.
    later = np.array(band)[:, times > times[-1] / 20]
    ax.set(xlabel="Time", ylabel="Hazard rate", xlim=(0, times[-1]))
    ax.set_ylim(0, 1.1 * later[np.isfinite(later)].max(initial=0.0) or None)
    ax.legend(frameon=False)
    return ax


def plot_ttt(sample: Sample, ax: Any = None) -> Any:
    """Plot the scaled total time on test, up to the last failure (Barlow and Campo, 1975).

    It is concave if the hazard rises, convex if it falls, and first concave and then convex if it
    has a peak, as the inverse Weibull's does.

    Args:
        sample: one data set, not of records.
        ax: the matplotlib axes; by default new ones.
    """
    check_sample(sample)
    if sample.batch_shape or sample.records is not None:
        raise ValueError("The plot takes one data set that is not of records.")
    steps = empirical_cdf(sample)
    if len(steps.end) < 2:
        raise NoAnswerError("The plot needs failures at two or more times.")
    times = (steps.start + steps.end) / 2
    total = np.cumsum(np.diff(times, prepend=0.0) * (1 - np.r_[0.0, steps.cdf[:-1]]))
    kept, ax = _some(len(times)), axes_or_new(ax)
    ax.plot([0, 1], [0, 1], color="0.6", linewidth=1, label="constant hazard")
    curve = np.r_[0, steps.cdf[kept] / steps.cdf[-1]], np.r_[0, total[kept] / total[-1]]
    ax.plot(*curve, ".-", color=MODEL, label=steps.name)
    ax.set(xlabel="Share of the failures", ylabel="Share of the time on test")
    ax.legend(frameon=False, loc="lower right")
    return ax


def _span(sample: Sample) -> tuple[float, float]:
    """Return the least and greatest of the sample's positive, finite times."""
    times = np.concatenate(sample.bounds())
    times = times[(times > 0) & (times < np.inf)]
    return (times.min(), times.max()) if len(times) else (1.0, 1.0)


def _times(sample: Sample, margin: float) -> np.ndarray:
    """Return log-spaced times that extend beyond the sample's by the factor `margin`."""
    first, last = _span(sample)
    return np.geomspace(first / margin, last * margin, _TIMES)


def _from_near_zero(sample: Sample) -> np.ndarray:
    """Return times for a linear axis: equally spaced, with more among the sample's early times."""
    inner = _times(sample, 1.15)
    return np.unique(np.r_[inner[::2], np.linspace(0, inner[-1], _TIMES)[1:]])


def _some(size: int) -> np.ndarray:
    """Return at most a few thousand indices below `size`, including all those near the start."""
    ranks = np.r_[np.linspace(1, size, _MOST_MARKS), np.geomspace(1, max(size, 1), _MOST_MARKS)]
    return np.unique(ranks.round().astype(int) - 1) if size else np.arange(0)


def _thinned(steps: Steps) -> Steps:
    """Return only as many of the steps as a plot can show."""
    return Steps(steps.name, *(column[_some(len(steps.end))] for column in steps[1:]))  # type: ignore[index]
