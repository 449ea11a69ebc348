"""Plots of the fitted lifetime distribution against the data. Each returns its axes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.escaping import in_plot
from iwjax._core.status import NoAnswerError
from iwjax.data.nonparametric import Steps, empirical_cdf
from iwjax.data.sample import Sample, check_sample
from iwjax.families.location_scale import LocationScale
from iwjax.families.log_location_scale import Law
from iwjax.families.weibull import Weibull
from iwjax.models.one_sample import log_z_at
from iwjax.models.quantities import BLife, Hazard, Reliability
from iwjax.plots.axes import (
    MODEL,
    OBSERVED,
    SERIES,
    axes_or_new,
    draw_band,
    for_plotting,
    plain_log_ticks,
    plotted_band,
)
from iwjax.posterior.bands import Band
from iwjax.posterior.labels import place
from iwjax.posterior.posterior import Posterior, check_posterior

_TIMES, _MOST_MARKS = 40, 2000
# The ticks of a probability plot, in order of priority: one too near an earlier one is left out.
_PERCENTS = np.array(
    [50, 10, 1, 90, 99, 0.1, 0.01, 99.9, 1e-3, 1e-4, 20, 5, 80, 2, 30, 70, 0.5, 0.2]
)


def plot_probability(posterior: Posterior, ax: Any = None, *, level: float = 0.95) -> Any:
    """Plot the fraction failed, with a credible band, on axes that make the family a line.

    A defined family has no such axes, and gets the Weibull's. A model gets a line for each tested
    set of conditions, or for each mode and the system; after `at`, it gets the one band.

    Args:
        posterior: from `fit`, for one data set.
        ax: the matplotlib axes; by default new ones.
        level: the band's probability.
    """
    check_posterior(posterior, single=True)
    family = posterior.family
    ax, law = axes_or_new(ax), (family if issubclass(family, LocationScale) else Weibull)._law
    model = posterior.model
    cells = model.cells(posterior.sample) if model and model._conditions is None else []
    if len(cells) > len(SERIES):
        raise NoAnswerError(
            f"There are {len(cells)} sets of conditions to plot. Choose one with at()."
        )

    height, marks = partial(_height, law), partial(_marks, ax, law)
    times, shown = _times(_spanned(posterior), 1.3), np.zeros(0)
    for cell, (colour, marker) in zip(cells, SERIES, strict=False):
        there = for_plotting(posterior.at(**cell))
        line = height(1 - there.quantile(Reliability(times[::3]), 0.5))
        ax.plot(times[::3], line, color=colour)
        style = {"color": colour, "marker": marker, "label": in_plot(place(cell))}
        shown = np.r_[shown, marks(_observed(there), **style)]
    if not (cells and model and model.covariates):
        band = Band(*(height(1 - x) for x in plotted_band(posterior, Reliability(times), level)))
        draw_band(ax, times, band, level)
        shown = np.r_[shown, band.median.clip(*height(np.array([1e-4, 0.999])))]
    if not cells:
        shown = np.r_[shown, marks(_observed(posterior), color=OBSERVED, marker="o")]
    _as_paper(ax, law, times, shown)
    ax.legend(frameon=False, loc="upper left", fontsize="small" if cells else None)
    return ax


def plot_separate_fits(fits: Mapping[str, tuple[Sample, LocationScale]], ax: Any) -> None:
    """Plot a few samples, by name, on one family's probability paper, each with its own line."""
    if not fits:
        raise NoAnswerError("No group has a fit.")
    law, spans, shown = next(iter(fits.values()))[1]._law, [], np.zeros(0)
    for (name, (sample, life)), (colour, marker) in zip(fits.items(), SERIES, strict=False):
        spans.append(_times(sample, 1.3)[[0, -1]])
        fractions = np.array([1e-6, 1 - 1e-6])
        ax.plot(life.quantile(fractions), _height(law, fractions), color=colour)
        style = {"color": colour, "marker": marker, "label": in_plot(f" {name[:24]}")}
        shown = np.r_[shown, _marks(ax, law, sample, **style)]
    times = np.array([np.min(spans), np.max(spans)])
    _as_paper(ax, law, times, shown)
    ax.set_xlim(times)
    ax.legend(frameon=False, loc="upper left", fontsize="small")


def _height(law: Law, fraction: Array) -> np.ndarray:
    """Return the height of a fraction failed on a family's probability paper."""
    return np.asarray(law.direction * log_z_at(law, fraction))


def _marks(ax: Any, law: Law, sample: Sample | None, **style: Any) -> np.ndarray:
    """Mark a sample's nonparametric estimate, and return the heights of the marks."""
    if sample is None:
        return np.zeros(0)
    steps = _thinned(empirical_cdf(sample))
    heights = _height(law, steps.middle if np.allclose(steps.start, steps.end) else steps.cdf)
    ax.plot(steps.end, heights, linestyle="", markersize=4, **{"label": steps.name} | style)
    return heights


def _as_paper(ax: Any, law: Law, times: np.ndarray, shown: np.ndarray) -> None:
    """Give the axes the scales of probability paper, with room for the heights that are shown."""
    shown = shown[np.isfinite(shown)]
    bottom, top = (shown.min() - 0.3, shown.max() + 0.3) if len(shown) else (-3, 2)
    ticks: dict[float, str] = {}
    for percent, y in zip(_PERCENTS, _height(law, _PERCENTS / 100), strict=True):
        if bottom <= y <= top and all(abs(y - t) > (top - bottom) / 14 for t in ticks):
            ticks[y] = f"{percent:g}%"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set(xscale="log", xlabel="Time", ylabel="Failed", ylim=(bottom, top))
    plain_log_ticks(ax.xaxis, times[0], times[-1])
    ax.grid(color="0.9")


def plot_survival(posterior: Posterior, ax: Any = None, *, level: float = 0.95) -> Any:
    """Plot the reliability with a credible band, against Kaplan-Meier's or Turnbull's estimate.

    Args:
        posterior: from `fit`, for one data set.
        ax: the matplotlib axes; by default new ones.
        level: the band's probability.
    """
    check_posterior(posterior, single=True)
    ax, sample = axes_or_new(ax), _observed(posterior)
    times = _from_near_zero(_spanned(posterior))
    draw_band(ax, times, plotted_band(posterior, Reliability(times), level), level)
    steps = None if sample is None else _thinned(empirical_cdf(sample))
    if sample and steps and sample.records is None:
        corners = np.r_[0.0, np.c_[steps.start, steps.end].ravel(), _span(sample)[1]]
        heights = 1 - np.repeat(np.r_[0.0, steps.cdf], 2)
        ax.plot(corners, heights, color=OBSERVED, linewidth=1.2, label=steps.name)
    elif steps:
        ax.plot(steps.end, 1 - steps.cdf, "o", color=OBSERVED, label=steps.name)
    ax.set(xlabel="Time", ylabel="Reliability", xlim=(0, times[-1]))
    ax.locator_params(axis="x", nbins=6)  # or long times would run together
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
    ax, times = axes_or_new(ax), _from_near_zero(_spanned(posterior))
    band = plotted_band(posterior, Hazard(times), level)
    draw_band(ax, times, band, level)
    # A falling hazard is unbounded near 0, which must not flatten the rest.
    later = np.array(band)[:, times > times[-1] / 20]
    ax.set(xlabel="Time", ylabel="Hazard rate", xlim=(0, times[-1]))
    ax.locator_params(axis="x", nbins=6)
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


def _observed(posterior: Posterior) -> Sample | None:
    """Return the data that the posterior's distribution describes, if there are any."""
    return (
        posterior.sample if posterior.model is None else posterior.model.observed(posterior.sample)
    )


def _spanned(posterior: Posterior) -> Sample:
    """Return a sample whose times a plot should span.

    At conditions where no unit has failed, its times are B1 and B90.
    """
    sample = _observed(posterior)
    if sample is not None and (sample.failures > 0 or posterior.model is None):
        return sample
    lives = for_plotting(posterior).quantile(BLife(np.array([0.01, 0.9])), 0.5)
    return Sample(np.nan_to_num(lives, nan=1.0).clip(1e-100, 1e100))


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
