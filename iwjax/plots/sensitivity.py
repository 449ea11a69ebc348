"""Plots of how an answer depends on the prior."""

from typing import Any

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.escaping import in_plot
from iwjax.plots.axes import axes_or_new
from iwjax.sensitivity.local import Sensitivity
from iwjax.sensitivity.region import Sweep


def plot_sensitivity(sensitivity: Sensitivity, ax: Any = None) -> Any:
    """Plot bars for the shift of each answer with each hyperparameter, and return the axes.

    Args:
        sensitivity: from `prior_sensitivity`, for one data set.
        ax: the matplotlib axes; by default new ones.
    """
    if not isinstance(sensitivity, Sensitivity) or sensitivity.value.ndim != 1:
        raise ValueError("Expected the result of prior_sensitivity for one data set.")
    ax, places = axes_or_new(ax), np.arange(len(sensitivity.answers))
    shown = np.flatnonzero(np.isfinite(np.asarray(sensitivity.shift)).any(0))
    height = 0.8 / max(len(shown), 1)
    for rank, column in enumerate(shown):
        offset, name = (rank + 0.5) * height - 0.4, sensitivity.hyperparameters[column]
        ax.barh(places + offset, sensitivity.shift[:, column], height, label=name)
    units = np.where(sensitivity.in_widths, "in 95% widths", "in standard deviations")
    names = [f"{in_plot(a)}\n({unit})" for a, unit in zip(sensitivity.answers, units, strict=True)]
    ax.set_yticks(places, names)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.set(
        xlabel="Shift if the hyperparameter grew by its own size", ylim=(len(places) - 0.5, -0.5)
    )
    if len(shown):
        ax.legend(frameon=False)
    return ax


def plot_sweep(sweep: Sweep, ax: Any = None, *, threshold: float | None = None) -> Any:
    """Plot an answer as a curve over one hyperparameter or a map over two, and return the axes.

    A dot marks the posterior's own prior, and a dashed line the `threshold`.

    Args:
        sweep: from `sweep`, for one data set.
        ax: the matplotlib axes; by default new ones.
        threshold: a value of the answer to mark.
    """
    if not isinstance(sweep, Sweep) or not len(sweep.axes) == sweep.values.ndim <= 2:
        raise ValueError("Expected a sweep of one data set over one or two hyperparameters.")
    ax, title = axes_or_new(ax), in_plot(sweep.answer)
    names, values = list(sweep.axes), np.ma.masked_invalid(sweep.values)
    if len(names) == 1:
        ax.plot(sweep.axes[names[0]], values)
        ax.plot(sweep.origin[names[0]], sweep.baseline, "o", color="C3", label="your prior")
        if threshold is not None:
            ax.axhline(threshold, color="C3", linestyle="--", label=f"{threshold:g}")
        ax.set_ylabel(title)
    else:
        ax.figure.colorbar(ax.contourf(*sweep.axes.values(), values.T, 14), ax=ax, label=title)
        if threshold is not None and values.min() < threshold < values.max():
            line = ax.contour(
                *sweep.axes.values(), values.T, [threshold], colors="w", linestyles="--"
            )
            ax.clabel(line, fmt="%g")
        ax.plot(*sweep.origin.values(), "o", color="C3", markeredgecolor="w", label="your prior")
        ax.set(ylabel=names[1], yscale=_scale(sweep.axes[names[1]]))
    ax.set(xlabel=names[0], xscale=_scale(sweep.axes[names[0]]))
    ax.legend()
    return ax


def _scale(values: Array) -> str:
    """Return "log" for an axis whose values are positive and range widely, else "linear"."""
    return "log" if values.min() > 0 and values.max() > 8 * values.min() else "linear"
