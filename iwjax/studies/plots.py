"""Plots of a study's measures across its cells, which can be printed in grey."""

import itertools
import textwrap
from typing import Any

import numpy as np

from iwjax._core.escaping import in_plot
from iwjax.plots.axes import SERIES, axes_or_new, new_figure, plain_log_ticks
from iwjax.studies.measures import Row
from iwjax.studies.names import estimator_name, measure_name, scheme_names
from iwjax.studies.result import StudyResult

_REACH = 1.96  # of a bar, in standard errors
_PAGE_WIDTH, _PANEL_HEIGHT = 6.5, 1.9  # inches
_LONGEST_NAME, _CHARACTERS_PER_INCH = 72, 14
_LEGEND = {"frameon": False, "fontsize": "small"}
Series = tuple[str, str]  # an estimator and its prior


def plot_study(result: StudyResult, measure: str, quantity: str, ax: Any = None) -> Any:
    """Plot one measure of one quantity, for each estimator in each cell, and return the axes.

    Bars are 95% intervals for the Monte Carlo error; for a coverage they are Wilson's. A hollow
    marker has failed replicates.

    Args:
        result: what `study` returned.
        measure: such as "bias" or "coverage".
        quantity: its label, as in the result's rows.
        ax: the axes to draw on; by default, new ones.
    """
    if not result.select(measure=measure, quantity=quantity):
        raise ValueError(f"The study has no measure {measure!r} of a quantity {quantity!r}.")
    ax = axes_or_new(ax)
    _draw(result, measure, quantity, ax)
    _name_cells(result, ax, 0.65 * ax.figure.get_figwidth())
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), **_LEGEND)
    return ax


def _cells(result: StudyResult) -> list[tuple[str, str]]:
    return list(dict.fromkeys(row[:2] for row in result.rows))


def _styles(result: StudyResult, measure: str) -> dict[Series, dict[str, Any]]:
    """Return a colour, and a marker of its own, for each series that has this measure."""
    peers = dict.fromkeys((row.estimator, row.prior) for row in result.select(measure=measure))
    numbered = ((SERIES[i % len(SERIES)][0], f"${i + 1}$") for i in itertools.count(len(SERIES)))
    pairs = zip(peers, itertools.chain(SERIES, numbered), strict=False)
    return {series: {"color": colour, "marker": marker} for series, (colour, marker) in pairs}


def _bars(rows: list[Row], replicates: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, and how far each bar reaches below and above them."""
    values, errors, failed = np.array([row[6:] for row in rows]).T
    values = np.where(np.isfinite(values), values, np.nan)
    if rows[0].measure != "coverage":
        return values, _REACH * np.nan_to_num(np.stack([errors, errors]), posinf=0)
    extra = _REACH**2 / np.maximum(replicates - failed, 1)
    centre = (values + extra / 2) / (1 + extra)
    half = np.sqrt(extra * values * (1 - values) + extra**2 / 4) / (1 + extra)
    return values, np.nan_to_num(np.stack([values - centre + half, centre + half - values])).clip(0)


def _draw(result: StudyResult, measure: str, quantity: str, ax: Any) -> None:
    """Draw one panel. An estimator has the same colour and marker, whatever the quantity."""
    rows, cells = result.select(measure=measure, quantity=quantity), _cells(result)
    series: dict[Series, list[Row]] = {}
    for row in rows:
        series.setdefault((row.estimator, row.prior), []).append(row)
    styles = _styles(result, measure)
    for rank, ((estimator, prior), members) in enumerate(series.items()):
        places = [cells.index(x[:2]) + 0.8 * ((rank + 0.5) / len(series) - 0.5) for x in members]
        values, reach = _bars(members, result.settings["replicates"])
        style = styles[estimator, prior] | {"linestyle": "", "markersize": 5}
        # Matplotlib would hide a label that starts with an underscore.
        name = f" {estimator_name(estimator, result.settings)}" + f", {prior} prior" * bool(prior)
        ax.errorbar(places, values, reach, label=in_plot(name), elinewidth=0.8, **style)
        if (is_partial := np.array([row.failed > 0 for row in members])).any():
            ax.plot(places, np.where(is_partial, values, np.nan), mfc="w", zorder=3, **style)
    if measure in ("coverage", "bias"):
        ax.axhline(result.settings["level"] * (measure == "coverage"), color="0.4", linewidth=0.8)
    sizes = [row.value for row in rows if 0 < row.value < np.inf]
    is_size = measure.startswith("risk:") or measure in ("mse", "rmse", "length")
    if is_size and sizes and max(sizes) > 30 * min(sizes):
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis, min(sizes), max(sizes))
    ax.vlines(np.arange(0.5, len(cells) - 1), 0, 1, "0.88", transform=ax.get_xaxis_transform())
    # With its place given, Matplotlib need not look for one.
    ax.set_title(in_plot(quantity), y=1, fontsize="medium")
    ax.set_ylabel(textwrap.fill(measure_name(measure), 22))
    ax.set(xlim=(-0.5, len(cells) - 0.5), xticks=[])


def _name_cells(result: StudyResult, ax: Any, inches: float) -> None:
    """Label each cell with what tells it apart, and the axis with what all of them share."""
    cells = _cells(result)
    labels, truths = (list(dict.fromkeys(each)) for each in zip(*cells, strict=True))
    shared, schemes = scheme_names(labels, result._labelled)
    names = [
        [*[schemes[scheme]] * (len(labels) > 1), *[truth] * (len(truths) > 1)]
        for scheme, truth in cells
    ]
    if any(len(part) > _LONGEST_NAME for parts in names for part in parts):
        # A cut label gets the cell's number, since its end may be all that told it apart.
        names = [
            [f"{i}:", *(textwrap.shorten(x, _LONGEST_NAME, placeholder="…") for x in parts)]
            for i, parts in enumerate(names, 1)
        ]
    room = int(_CHARACTERS_PER_INCH * inches / len(cells))
    is_upright = all(len(word) <= room for parts in names for word in " ".join(parts).split())
    wrapped = (
        "\n".join(line for x in parts for line in textwrap.wrap(x, room if is_upright else 36))
        for parts in names
    )
    texts = ["\n".join(map(in_plot, name.split("\n"))) for name in wrapped]
    ax.set_xticks(range(len(cells)), texts, fontsize="small", rotation=0 if is_upright else 90)
    alone = [*[schemes[labels[0]]] * (len(labels) == 1), *truths * (len(truths) == 1)]
    common = textwrap.wrap(
        "; ".join(filter(None, [shared, *alone])), int(_CHARACTERS_PER_INCH * inches)
    )
    ax.set_xlabel("\n".join(map(in_plot, common[:3])), fontsize="small")


def figure_of(result: StudyResult, measures: list[str]) -> Any:
    """Return a figure with a panel for each quantity and measure, or None if there are none."""
    panels = list(
        dict.fromkeys((r.measure, r.quantity) for r in result.rows if r.measure in measures)
    )
    if not panels:
        return None
    markers = len(_cells(result)) * max(len(_styles(result, measure)) for measure, _ in panels)
    width = float(np.clip(1 + 0.075 * markers, _PAGE_WIDTH, 60))
    figure = new_figure(width, _PANEL_HEIGHT)
    figure.set_layout_engine(None)
    for panel, ax in zip(panels, figure.subplots(len(panels), squeeze=False)[:, 0], strict=True):
        _draw(result, *panel, ax)
    _name_cells(result, figure.axes[-1], width - 1.2)
    bars = {each.get_label(): each for ax in figure.axes for each in ax.containers}
    fitting = int(_CHARACTERS_PER_INCH * width / (max(map(len, bars)) + 6))
    figure.legend(
        handles=bars.values(), loc="lower center", ncols=np.clip(fitting, 1, 4), **_LEGEND
    )
    _set_margins(figure)
    return figure


def _set_margins(figure: Any) -> None:
    """Set the height and the margins from the labels' sizes. Matplotlib's layout is far slower."""
    last = figure.axes[-1]
    names = max(label.get_window_extent().height for label in last.get_xticklabels())
    rest = (each.get_window_extent().height for each in (last.xaxis.label, figure.legends[0]))
    below = (names + sum(rest)) / figure.dpi + 0.35
    height = min(_PANEL_HEIGHT * len(figure.axes), 200) + below
    figure.set_figheight(height)
    width = figure.get_figwidth()
    figure.subplots_adjust(
        1.05 / width, below / height, 1 - 0.1 / width, 1 - 0.3 / height, hspace=0.22
    )
