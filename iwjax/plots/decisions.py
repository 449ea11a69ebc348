"""Plots of a forecast by period, and of the cost of replacing at each age."""

from typing import Any

import numpy as np

from iwjax._core.text import number
from iwjax.plots.axes import MODEL, OBSERVED, axes_or_new, plain_log_ticks
from iwjax.posterior.forecast import Forecast
from iwjax.posterior.replacement import Replacement


def plot_by_period(forecast: Forecast, ax: Any = None, *, total: bool = False) -> Any:
    """Plot the expected failures in each period as a bar, with its interval.

    Args:
        forecast: what `forecast` returned.
        ax: the matplotlib axes; by default new ones.
        total: whether to plot the running total instead.
    """
    if not isinstance(forecast, Forecast):
        raise ValueError(f"Expected the result of forecast, not {type(forecast).__name__}.")
    ax, counts = axes_or_new(ax), forecast.total if total else forecast.each
    periods = 1 + np.arange(len(counts.expected))
    ax.bar(periods, counts.expected, color=MODEL, alpha=0.35, label="expected")
    name = f"{100 * forecast.level:g}% interval"
    ax.vlines(periods, counts.lower, counts.upper, color=MODEL, label=name)
    ax.set(xlabel="Period", ylabel="Failures so far" if total else "Failures in the period")
    ax.set_ylim(0, 1.2 * np.nanmax([*counts.upper, *counts.expected, 1.0]))
    ax.locator_params(integer=True)
    ax.set_xlim(0.4, len(periods) + 0.6)
    ax.legend(frameon=False, loc="upper left", ncols=2)
    return ax


def plot_replacement(replacement: Replacement, ax: Any = None) -> Any:
    """Plot the expected cost for each unit of time, against the age of replacement.

    Args:
        replacement: what `best_replacement` returned, for one data set.
        ax: the matplotlib axes; by default new ones.
    """
    if not isinstance(replacement, Replacement) or replacement.batch_shape:
        raise ValueError("Expected the result of best_replacement, for one data set.")
    ax, without = axes_or_new(ax), float(replacement.cost_without)
    ages, costs = np.asarray(replacement._ages), np.asarray(replacement._costs)
    # The curve is shown from twice the cost without replacement, until it has nearly reached that.
    first = max(int(np.argmax(costs < 2 * without)) - 1, 0)
    last = int(np.flatnonzero(np.abs(costs / without - 1) > 0.02).max(initial=first + 3)) + 3
    ax.plot(ages[first:last], costs[first:last], color=MODEL, label="replace at this age")
    ax.axhline(without, color="0.4", linestyle="--", label="replace only at failure")
    if replacement.age < np.inf:
        name = f"best: {number(float(replacement.age))}"
        ax.plot(replacement.age, replacement.cost, "*", color=OBSERVED, markersize=14, label=name)
    ax.set(xscale="log", xlabel="Age", ylabel="Cost for each unit of time", ylim=(0, 2 * without))
    plain_log_ticks(ax.xaxis, ages[first], ages[:last][-1])
    ax.legend(frameon=False, loc="upper right")
    return ax
