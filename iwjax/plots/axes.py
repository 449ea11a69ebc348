"""What all plots share."""

import io
import warnings
from typing import Any

import numpy as np

from iwjax.posterior.bands import Band, band_of
from iwjax.posterior.posterior import Posterior

MODEL, OBSERVED = "#2166ac", "#b2182b"
_FINER_THAN_A_PIXEL = 1e-3


def axes_or_new(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def new_figure(width: float, height: float) -> Any:
    """A figure for a file: it opens no window, and leaves pyplot's state alone."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # With the file's own canvas and resolution, labels are measured only once.
    return FigureCanvasAgg(Figure((width, height), dpi=130, layout="constrained")).figure


def as_png(figure: Any) -> bytes:
    image = io.BytesIO()
    # A label in a script that the font lacks is drawn as boxes, and stands in full in the tables.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            image,
            format="png",
            dpi="figure",
            metadata={"Software": None},
            pil_kwargs={"compress_level": 2},
        )
    return image.getvalue()


def for_plotting(posterior: Posterior) -> Posterior:
    return posterior._within(_FINER_THAN_A_PIXEL)


def plotted_band(posterior: Posterior, subject: Any, level: float) -> Band:
    return band_of(for_plotting(posterior), subject, level)


def draw_band(ax: Any, times: np.ndarray, band: Band, level: float) -> None:
    ends = band.lower.clip(-1e300, 1e300), band.upper.clip(-1e300, 1e300)
    ax.fill_between(times, *ends, color=MODEL, alpha=0.2, label=f"{100 * level:g}% credible band")
    ax.plot(times, band.median, color=MODEL, label="posterior median")


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Ordinary numbers on a logarithmic axis, however short its range."""
    from matplotlib import ticker

    if high < 6 * low:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif high < 300 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
