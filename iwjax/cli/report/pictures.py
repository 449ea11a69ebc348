"""Which plots a report has, and their captions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.escaping import in_plot
from iwjax._core.status import NoAnswerError
from iwjax.cli.options import FAMILY_NAMES
from iwjax.cli.report.analysis import Analysis, horizons, whole_survivors
from iwjax.cli.report.prior_check import PriorCheck
from iwjax.cli.request import Request
from iwjax.data.sample import Sample
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.io.notation import parse_family
from iwjax.plots.axes import MODEL, SERIES, plain_log_ticks
from iwjax.plots.lifetime import (
    plot_hazard,
    plot_probability,
    plot_separate_fits,
    plot_survival,
    plot_ttt,
)
from iwjax.plots.posterior import plot_forecast, plot_posterior, plot_prediction
from iwjax.plots.records import plot_records
from iwjax.plots.sensitivity import plot_sensitivity
from iwjax.posterior.labels import label
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import Future, NextFailure, NextRecord, Target
from iwjax.records.mle import record_mle

_MOST_GROUPS = 40


class Picture(NamedTuple):
    """A plot for the report, not yet drawn. `draw(ax=...)` draws it on matplotlib axes."""

    title: str
    caption: str
    draw: Callable[..., Any]
    is_folded: bool = False  # whether the page hides it until it is asked for


def fit_pictures(analysis: Analysis, family: str, check: PriorCheck | None) -> Iterator[Picture]:
    """Yield the plots for one data set, with `family` as the leading family."""
    request, posterior = analysis.request, analysis.fits[family].posterior
    sample, name = posterior.sample, FAMILY_NAMES[family]
    for shown in dict.fromkeys([family, *analysis.fits]):
        draw = partial(plot_probability, analysis.fits[shown].posterior, level=request.level)
        caption = "If the family is right, the points lie near a straight line."
        yield Picture(f"Probability plot: {FAMILY_NAMES[shown]}", caption, draw, shown != family)
    draw = partial(plot_survival, posterior, level=request.level)
    yield Picture(f"Reliability: {name}", "Beside an estimate that assumes no family.", draw)
    draw = partial(plot_hazard, posterior, level=request.level)
    yield Picture(f"Hazard: {name}", "The rate of failure among the units still working.", draw)
    if sample.records is None:
        caption = "Where the curve is concave the hazard rises; where convex, it falls."
        yield Picture("Scaled total time on test", caption, partial(plot_ttt, sample), True)
    elif sample.records == "lower" and InverseWeibull in request.families:
        caption = "Under the inverse Weibull's MLE. Points near the line support it."
        yield Picture(
            "Observed and expected records",
            caption,
            lambda ax: plot_records(record_mle(sample), ax),
        )
    caption = "Which parameters the data and the prior allow."
    yield Picture(f"Posterior: {name}", caption, partial(plot_posterior, posterior), True)
    yield from _predictions(request.predicting(posterior), request)
    if check is not None and check.request.stated:
        caption = "A shift of under a tenth means that the prior hardly matters."
        yield Picture("Sensitivity to the prior", caption, partial(plot_sensitivity, check.shown))


def _predictions(posterior: Posterior, request: Request) -> Iterator[Picture]:
    """Yield plots of the times that were asked for, or of a default one; then the forecast."""
    sample, level = posterior.sample, request.level
    has_survivors = whole_survivors(sample) is not None
    usual: Target = NextRecord() if sample.records else NextFailure() if has_survivors else Future()
    for target in request.times or [usual]:
        for curve, words in (
            ("pdf", "Its density."),
            ("sf", "The chance that it exceeds each value."),
        ):
            draw = partial(plot_prediction, posterior, target, curve=curve, level=level)  # type: ignore[arg-type]
            yield Picture(f"Prediction: {label(target)}", words, draw, not request.times)
    if not request.forecast and (horizon := max(horizons(posterior, request), default=0.0)):
        caption = "If every survivor stays in service, and none is replaced."
        yield Picture(
            "Forecast of failures", caption, partial(plot_forecast, posterior, horizon, level=level)
        )


def group_pictures(groups: list[dict[str, Any]]) -> Iterator[Picture]:
    """Yield, for each answer but the rate, a plot of every group's median and interval.

    The first is that of a B-life, which sets the order of the groups in all of them.
    """
    last = ("shape", "scale")
    names = [name for name in groups[0]["posterior"] if name not in ("rate", "log_rate")]
    names.sort(key=last.__contains__)
    medians = np.array([group["posterior"][names[0]]["median"] for group in groups])
    ordered = [groups[i] for i in np.argsort(medians, kind="stable") if not np.isnan(medians[i])]

    def draw(name: str, ax: Any) -> None:
        ends = np.array([list(group["posterior"][name].values()) for group in ordered]).reshape(
            -1, 3
        )
        known = np.flatnonzero((ends > 0).all(1) & (ends < np.inf).all(1))
        if len(known) == 0:
            raise NoAnswerError("No group has this answer.")
        ax.hlines(known, ends[known, 1], ends[known, 2], color=MODEL, alpha=0.4)
        ax.plot(ends[known, 0], known, ".", color=MODEL)
        ax.set(xscale="log", xlabel=name, ylabel=f"Groups, in order of {names[0]}")
        ax.set_ylim(-0.5, len(ordered) - 0.5)
        plain_log_ticks(ax.xaxis, ends[known].min(), ends[known].max())
        if len(ordered) <= _MOST_GROUPS:
            labels = [in_plot(group["group"][:24]) for group in ordered]
            ax.set_yticks(range(len(ordered)), labels, fontsize=min(10, 220 / len(ordered)))

    for name in names:
        yield Picture(f"Groups: {name}", "Medians and intervals.", partial(draw, name))


def groups_on_paper(groups: list[dict[str, Any]], samples: dict[str, Sample]) -> Picture:
    """Return the probability plot of separate fits. Of many groups, it shows the extreme ones."""
    family: Any = parse_family(groups[0]["family"])
    known = [group for group in groups if 0 < group["posterior"]["scale"]["median"] < np.inf]
    caption = "If the family is right, each group's points lie near its line."
    if len(known) > len(SERIES):
        known.sort(key=lambda group: group["posterior"]["scale"]["median"])
        known = [*known[:3], *known[-3:]]
        caption += " These groups have the three least scales and the three greatest."
    fits = {}
    for group in known:
        shape, scale = (group["posterior"][name]["median"] for name in ("shape", "scale"))
        fits[group["group"]] = samples[group["group"]], family(shape, scale=scale)
    return Picture("Probability plot", caption, partial(plot_separate_fits, fits))
