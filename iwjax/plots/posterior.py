"""Plots of the parameters' posterior and of predictions. Each returns its axes."""

from typing import Any, Literal

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.checks import as_positive
from iwjax._core.escaping import in_plot
from iwjax._core.status import NoAnswerError
from iwjax._core.text import number
from iwjax.families.location_scale import LocationScale
from iwjax.families.parameters import Support
from iwjax.plots.axes import MODEL, axes_or_new, for_plotting, plain_log_ticks, plotted_band
from iwjax.posterior.labels import label
from iwjax.posterior.marginal import equal_tails
from iwjax.posterior.nodes import nodes_of
from iwjax.posterior.posterior import Posterior, check_posterior
from iwjax.posterior.prediction.targets import FailuresWithin, Target

_MASSES, _DOTS = (0.99, 0.9, 0.5), 4000
_CURVES = {"pdf": "Predictive density", "sf": "Chance of more", "cdf": "Chance of this or less"}


def plot_posterior(posterior: Posterior, ax: Any = None) -> Any:
    """Plot the joint posterior of shape and scale, as highest-density regions of their logs.

    Draws and Sobol points are shown as dots. With a fixed or discrete shape, the plot is the
    scale's CDF. For a defined family or a model it shows the first two free parameters.

    Args:
        posterior: from `fit`, for one data set.
        ax: the matplotlib axes; by default new ones.
    """
    check_posterior(posterior, single=True)
    ax, family, names = axes_or_new(ax), posterior.family, posterior._free_parameters()
    is_standard = posterior.model is None and issubclass(family, LocationScale)
    titles = [name.capitalize() if is_standard else in_plot(name) for name in names]
    if len(names) == 1:
        p = np.linspace(0.005, 0.995, 60)
        ax.plot(for_plotting(posterior).quantile(names[0], p), p, color=MODEL)
        ax.set(xlabel=titles[0], ylabel=f"Posterior chance that the {names[0]} is less")
        return ax
    nodes = nodes_of(posterior, names[:2])
    supports, weight = [posterior._fittable._supports[name] for name in names[:2]], nodes.weight
    x, y = (
        nodes.parameters[name].clip(-600, 600)
        if support is Support.POSITIVE
        else nodes.parameters[name]
        for name, support in zip(names, supports, strict=False)
    )
    if posterior._fitted.source.method == "quadrature":
        shown = _regions(ax, x, y, weight)
    else:
        # Systematic resampling leaves points of equal weight.
        counts = np.diff(np.floor(np.cumsum(weight) * min(weight.size, _DOTS) + 0.5), prepend=0.0)
        shown = counts.reshape(weight.shape) > 0
        ax.plot(
            *map(Support.constrain, supports, (x[shown], y[shown])),
            ".",
            color=MODEL,
            markersize=2,
            alpha=0.4,
        )
        weight = counts.reshape(weight.shape)
    for axis, values, support, title in zip("xy", (x, y), supports, titles, strict=False):
        ends = support.constrain(_limits(values[shown], weight[shown]))
        is_positive = support is Support.POSITIVE
        ax.set(
            **{
                f"{axis}scale": "log" if is_positive else "linear",
                f"{axis}lim": ends,
                f"{axis}label": title,
            }
        )
        if is_positive:
            plain_log_ticks(getattr(ax, f"{axis}axis"), *ends)
    return ax


def _regions(ax: Any, log_shape: Array, log_scale: Array, weight: Array) -> Array:
    """Fill a grid's highest-density regions, and return which nodes are in or near them."""
    areas = np.abs(np.gradient(log_shape, axis=1) * np.gradient(log_scale, axis=0))
    density = weight / np.where(areas > 0, areas, np.inf)
    order = np.argsort(-density.ravel())
    heights = density.ravel()[order][np.searchsorted(np.cumsum(weight.ravel()[order]), _MASSES)]
    colours = ["#dbe9f6", "#9ecae1", "#3182bd"]
    for mass, height, colour in zip(_MASSES, heights, colours, strict=True):
        levels = np.log([height, 2 * density.max()])
        mesh = np.exp(log_shape), np.exp(log_scale), np.log(density + 1e-300)
        ax.contourf(*mesh, levels=levels, colors=[colour])
        ax.fill([], [], color=colour, label=f"{mass:.0%}")
    ax.legend(frameon=False, title="Posterior")
    return density >= heights[0] / 3


def _limits(logs: Array, weight: Array) -> np.ndarray:
    """Return axis limits that hold nearly all the mass. The scale's far tail would dwarf it."""
    low, high = np.quantile(logs, [0.002, 0.998], weights=weight, method="inverted_cdf")
    return np.array([low - 0.15 * (high - low), high + 0.15 * (high - low)])


def plot_prediction(
    posterior: Posterior,
    target: Target,
    ax: Any = None,
    *,
    curve: Literal["pdf", "sf", "cdf"] = "pdf",
    level: float = 0.95,
) -> Any:
    """Plot the predictive density, survival function or CDF of a future time, and its interval.

    Args:
        posterior: from `fit`, for one data set.
        target: the future time, as for `Posterior.predict`.
        ax: the matplotlib axes; by default new ones.
        curve: "pdf", "sf" or "cdf".
        level: the interval's probability.
    """
    check_posterior(posterior, single=True)
    if isinstance(target, FailuresWithin) or curve not in _CURVES:
        raise ValueError('The target must be a time, and the curve "pdf", "sf" or "cdf".')
    tail, top = equal_tails(level)
    predictive = for_plotting(posterior).predict(target)
    first, lower, upper, last = predictive.quantile(np.array([tail / 20, tail, top, 1 - tail / 3]))
    if not 0 < first < last < np.inf:
        raise NoAnswerError("The prediction is too diffuse to plot.")
    is_wide = last > 100 * first
    times = np.sort(
        np.r_[
            np.geomspace(first, last, 80) if is_wide else np.linspace(first, last, 80), lower, upper
        ]
    )
    heights = getattr(predictive, curve)(times)
    ax, name = axes_or_new(ax), _CURVES[curve]
    if is_wide:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis, first, last)
        if curve == "pdf":
            heights, name = heights * times, f"{name} of the logarithm"
    inside, interval = (times >= lower) & (times <= upper), f"{number(lower)} to {number(upper)}"
    ax.plot(times, heights, color=MODEL)
    ax.fill_between(
        times, heights, where=inside, color=MODEL, alpha=0.2, label=f"{100 * level:g}%: {interval}"
    )
    ax.set(xlabel=in_plot(label(target)).capitalize(), ylabel=name, ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def plot_forecast(
    posterior: Posterior, horizon: float, ax: Any = None, *, level: float = 0.95
) -> Any:
    """Plot the predicted number of failures among the survivors, as they age by up to `horizon`.

    Args:
        posterior: from `fit`, for one data set.
        horizon: the longest further time in service.
        ax: the matplotlib axes; by default new ones.
        level: the band's probability.
    """
    check_posterior(posterior, single=True)
    ahead = np.linspace(0, float(as_positive(horizon, "horizon")), 13)
    counts = plotted_band(posterior, FailuresWithin(ahead[1:]), level)
    ax, (median, lower, upper) = axes_or_new(ax), np.c_[np.zeros(3), np.array(counts)]
    ax.fill_between(ahead, lower, upper, color=MODEL, alpha=0.2, label=f"{100 * level:g}% interval")
    ax.plot(ahead, median, ".-", color=MODEL, label="median")
    ax.set(
        xlabel="Further time in service", ylabel="Failures among the survivors", xlim=(0, horizon)
    )
    ax.locator_params(axis="y", integer=True)
    ax.legend(frameon=False, loc="upper left")
    return ax
