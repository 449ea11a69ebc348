"""The plot of life against stress, for an accelerated test."""

from typing import Any

import numpy as np

from iwjax._core.escaping import in_plot
from iwjax.models.quantities import BLife
from iwjax.plots.axes import (
    MODEL,
    OBSERVED,
    axes_or_new,
    for_plotting,
    plain_log_ticks,
    plotted_band,
)
from iwjax.posterior.labels import label
from iwjax.posterior.posterior import Posterior, check_posterior

_STRESSES = 15


def plot_life(
    posterior: Posterior,
    stress: str,
    ax: Any = None,
    *,
    at: dict[str, Any] | None = None,
    fraction: float = 0.1,
    level: float = 0.95,
) -> Any:
    """Plot a B-life with its credible band, and the median life, against one stress.

    The units are shown too: those whose other covariates are as in `at`.

    Args:
        posterior: from `fit`, of a model with covariates, for one data set.
        stress: the covariate along the horizontal axis.
        ax: the matplotlib axes; by default new ones.
        at: a value for each other covariate. One for the stress is marked as the use condition.
        fraction: that of the B-life.
        level: the band's probability.
    """
    check_posterior(posterior, single=True)
    if posterior.model is None or stress not in posterior.model.covariates:
        raise ValueError(f"The posterior must be of a model that has the covariate {stress!r:.60}.")
    sample, others = posterior.sample, dict(at or {})
    use, x = others.pop(stress, None), sample._column(stress).numbers("to be plotted")
    is_shown = sample.count > 0
    ends = np.r_[x[is_shown], [] if use is None else use]
    stresses = np.linspace(ends.min(), ends.max(), _STRESSES)
    along, life = for_plotting(posterior).at(**others | {stress: stresses}), BLife(fraction)
    ax, band = axes_or_new(ax), plotted_band(along, life, level)
    name = f"{label(life)}, with its {100 * level:g}% band"
    ax.fill_between(stresses, band.lower, band.upper, color=MODEL, alpha=0.2, linewidth=0)
    ax.plot(stresses, band.median, color=MODEL, label=name)
    ax.plot(stresses, along.quantile(BLife(0.5), 0.5), "--", color=MODEL, label="median life")
    for other, value in others.items():
        is_shown &= sample.covariates[other] == value
    has_failed = sample.upper < np.inf
    time = np.where(has_failed, (sample.lower + sample.upper) / 2, sample.lower)
    for rows, words, style in (
        (is_shown & has_failed, "failures", {"marker": "o", "color": OBSERVED, "alpha": 0.6}),
        (is_shown & ~has_failed, "survivors", {"marker": "^", "color": "0.3", "fillstyle": "none"}),
    ):
        if rows.any():
            ax.plot(x[rows], time[rows], linestyle="", markersize=4, label=words, **style)
    if use is not None:
        ax.axvline(use, color="0.5", linewidth=1, linestyle=":", label="use")
    ax.set(xlabel=in_plot(stress), ylabel="Time", yscale="log")
    plain_log_ticks(ax.yaxis, *ax.get_ylim())
    ax.legend(frameon=False, fontsize="small")
    return ax
