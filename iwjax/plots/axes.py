"""Colours, figures and credible bands that the plots share.

Matplotlib is imported only when a plot is drawn.
"""

import io
import warnings
from typing import Any

import numpy as np

from iwjax.posterior.bands import Band, band_of
from iwjax.posterior.posterior import Posterior

MODEL, OBSERVED = "#2166ac", "#b2182b"
# A colour and a marker for each of several series. The colours are Paul Tol's, for any eyesight.
_COLOURS = "#cc6677 #117733 #ddaa33 #332288 #44aa99 #882255 #999933 #aa4499 #88ccee #555555"
SERIES = list(zip(_COLOURS.split() * 2, "os^vDP<>Xh*p", strict=False))
_FINER_THAN_A_PIXEL = 1e-3


def axes_or_new(ax: Any) -> Any:
    """Return `ax`, or the axes of a new pyplot figure if it is None."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def new_figure(width: float, height: float) -> Any:
    """Return a figure to save to a file. It opens no window, and leaves pyplot's state alone."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # With the file's own canvas and resolution, labels are measured only once.
    return FigureCanvasAgg(Figure((width, height), dpi=130, layout="constrained")).figure


def as_png(figure: Any) -> bytes:
    """Return a figure as the bytes of a PNG file."""
    image = io.BytesIO()
    # A label in a script that the font lacks is drawn as boxes. The tables show it in full.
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


def as_pdf(figure: Any) -> bytes:
    """Return a figure as the bytes of a PDF file, with fonts of a kind that journals accept."""
    import matplotlib

    image = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="pdf", metadata={"Creator": "iwjax", "CreationDate": None})
    return image.getvalue()


def for_plotting(posterior: Posterior) -> Posterior:
    """Return the posterior with a tolerance that is enough for a plot."""
    is_sobol = posterior._fitted.source.method == "sobol"  # whose unit is a standard deviation
    return posterior._within(0.3 if is_sobol else _FINER_THAN_A_PIXEL)


def plotted_band(posterior: Posterior, subject: Any, level: float) -> Band:
    """Return the pointwise median and credible band of `subject`, accurate enough to plot."""
    return band_of(for_plotting(posterior), subject, level)


def draw_band(ax: Any, times: np.ndarray, band: Band, level: float) -> None:
    """Draw a credible band and its median against time."""
    ends = band.lower.clip(-1e300, 1e300), band.upper.clip(-1e300, 1e300)
    ax.fill_between(times, *ends, color=MODEL, alpha=0.2, label=f"{100 * level:g}% credible band")
    ax.plot(times, band.median, color=MODEL, label="posterior median")


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis with ordinary numbers, and enough of them even on a short range."""
    from matplotlib import ticker

    if high < 6 * low:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif high < 300 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
