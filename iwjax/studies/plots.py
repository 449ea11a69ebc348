"""Plots of a study's measures across its cells."""

from typing import Any

import numpy as np

from iwjax._core.escaping import in_plot
from iwjax.plots.axes import as_png, axes_or_new, new_figure, plain_log_ticks
from iwjax.studies.result import Row, StudyResult

_MARKERS, _LONGEST_NAME = "os^Dv", 40
_LEGEND = {"frameon": False, "fontsize": "small"}


def plot_study(result: StudyResult, measure: str, quantity: str, ax: Any = None) -> Any:
    """Plot one measure of one quantity, for each estimator in each cell, and return the axes.

    Bars reach two Monte Carlo standard errors each way. A hollow marker has failed replicates.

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
    _name_cells(result, ax)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), **_LEGEND)
    return ax


def _cells(result: StudyResult) -> list[tuple[str, str]]:
    return list(dict.fromkeys(row[:2] for row in result.rows))


def _draw(result: StudyResult, measure: str, quantity: str, ax: Any) -> None:
    """Draw one panel. An estimator has the same colour and marker, whatever the quantity."""
    rows, cells = result.select(measure=measure, quantity=quantity), _cells(result)
    peers = list(dict.fromkeys((r.estimator, r.prior) for r in result.select(measure=measure)))
    series: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        series.setdefault((row.estimator, row.prior), []).append(row)
    for rank, ((estimator, prior), members) in enumerate(series.items()):
        places = [
            cells.index(row[:2]) + 0.6 * ((rank + 0.5) / len(series) - 0.5) for row in members
        ]
        values, errors, failed = np.array([row[6:] for row in members]).T
        values = np.where(np.isfinite(values), values, np.nan)
        index, reach = peers.index((estimator, prior)), 2 * np.nan_to_num(errors, posinf=0)
        style = {"marker": _MARKERS[index % 5], "color": f"C{index}", "linestyle": ""}
        name = in_plot(f" {estimator}, {prior} prior" if prior else f" {estimator}")
        ax.errorbar(places, values, reach, label=name, **style)
        if failed.any():
            hollow = np.where(failed > 0, values, np.nan)
            ax.plot(places, hollow, markerfacecolor="w", zorder=3, **style)
    if measure == "coverage":
        ax.axhline(result.settings["level"], color="0.4", linewidth=0.8)
    sizes = [row.value for row in rows if 0 < row.value < np.inf]
    if measure != "bias" and sizes and max(sizes) > 30 * min(sizes):
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis, min(sizes), max(sizes))
    ax.set_title(in_plot(quantity), y=1)  # with its place given, Matplotlib need not look for one
    ax.set(ylabel=measure, xlim=(-0.5, len(cells) - 0.5), xticks=[])


def _name_cells(result: StudyResult, ax: Any) -> None:
    """Label the horizontal axis with each cell's scheme and truth."""

    def brief(part: str) -> str:
        return in_plot(part if len(part) <= _LONGEST_NAME else part[: _LONGEST_NAME - 1] + "…")

    names = ["\n".join(map(brief, cell)) for cell in _cells(result)]
    ax.set_xticks(range(len(names)), names, fontsize="small", rotation=90 if len(names) > 4 else 0)


def figure_of(result: StudyResult, measures: list[str]) -> bytes | None:
    """Return a PNG with a panel for each quantity and measure, or None if there are none."""
    panels = list(
        dict.fromkeys((r.measure, r.quantity) for r in result.rows if r.measure in measures)
    )
    if not panels:
        return None
    cells = len(_cells(result))
    height = 2.4 * len(panels) + (3.0 if cells > 4 else 0.6)  # rotated labels need room
    figure = new_figure(min(max(9, 4 + 0.4 * cells), 60), min(height, 200))
    figure.set_layout_engine(None)
    for panel, ax in zip(panels, figure.subplots(len(panels), squeeze=False)[:, 0], strict=True):
        _draw(result, *panel, ax)
        ax.vlines(np.arange(0.5, cells - 1), 0, 1, "0.9", transform=ax.get_xaxis_transform())
    _name_cells(result, figure.axes[-1])
    bars = {each.get_label(): each for ax in figure.axes for each in ax.containers}
    figure.legend(handles=bars.values(), loc="upper right", **_LEGEND)
    _set_margins(figure)
    return as_png(figure)


def _set_margins(figure: Any) -> None:
    """Set the margins from the labels' sizes. Matplotlib's layout would take most of the time."""
    (width, height), panels = figure.bbox.size, figure.axes
    names = max(label.get_window_extent().height for label in panels[-1].get_xticklabels())
    legend = figure.legends[0].get_window_extent().width
    title, below = 0.35 * figure.dpi, min(names + 0.2 * figure.dpi, 0.6 * height)
    figure.subplots_adjust(
        left=figure.dpi / width,
        right=max(1 - (legend + 0.2 * figure.dpi) / width, 0.4),
        top=1 - title / height,
        bottom=below / height,
        hspace=0.2,
    )
