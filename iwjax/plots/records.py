"""The plot of observed against expected records."""

from typing import Any

import numpy as np

from iwjax._core.status import NoAnswerError
from iwjax.plots.axes import axes_or_new
from iwjax.records.mle import RecordFit


def plot_records(fit: RecordFit, ax: Any = None) -> Any:
    """Plot one data set's records against their fitted means, and return the matplotlib axes.

    Points near the diagonal support the model. The legend gives their correlation.

    Args:
        fit: from `record_mle`, for one data set.
        ax: the matplotlib axes; by default new ones.
    """
    if not isinstance(fit, RecordFit):
        raise ValueError(f"Expected the result of record_mle, not {type(fit).__name__}")
    if fit.batch_shape:
        raise ValueError("The plot shows one data set: give it record_mle(sample[i]).")
    real = fit.sample.count > 0
    observed, expected = fit.sample.lower[real], fit.expected_records[real]
    if not np.isfinite(np.asarray(expected)).all():
        raise NoAnswerError(
            f"The fitted gamma is {fit.gamma:.4g}. Unless it exceeds 1 the first record has no "
            "mean, so there is nothing to plot it against."
        )
    ax = axes_or_new(ax)
    ends = [min(observed.min(), expected.min()), max(observed.max(), expected.max())]
    ax.plot(ends, ends, color="0.6", linewidth=1, label="observed = expected")
    ax.plot(expected, observed, "o", label=f"records (correlation {fit.correlation:.3f})")
    ax.set(xlabel="Expected record under the MLE", ylabel="Observed record")
    ax.set_title(f"γ = {fit.gamma:.4g} and α = {fit.alpha:.4g}, with β fixed at {fit.beta:g}")
    ax.legend(loc="lower right", frameon=False)
    return ax
