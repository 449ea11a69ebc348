"""Checks a regression's common shape and its relationship, against a separate fit to each cell.

Both are likelihood-ratio tests. A *cell* is the units at one set of conditions. The three models,
from the largest, give each cell its own shape and scale; one shape, and its own scale; and the
regression's scale.
"""

import contextlib
from typing import Any

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.status import NoAnswerError
from iwjax._core.struct import replace
from iwjax._core.text import number
from iwjax.cli.report.sections import Section
from iwjax.data.sample import Sample, without_padding
from iwjax.estimators.mle import mle
from iwjax.models.regression import Regression

# The tests' χ² approximation is too eager with few failures, so the bar is high.
SIGNIFICANT = 0.01
_MOST_CELLS, _SHAPES = 100, 33
_MEANINGS = {"shape": "one shape for all", "relationship": "the relationship to the stress"}


def checks_of(sample: Sample, model: Regression) -> dict[str, dict[str, float]]:
    """Return each test that the data allow, with its statistic, degrees of freedom and p-value."""
    conditions, found = model.cells(sample), {}
    if not 1 < len(conditions) <= _MOST_CELLS:
        return {}
    parts = (model.at(**each).observed(sample) for each in conditions)
    cells = Sample.stack(without_padding(replace(p, _columns={}, _labels=())) for p in parts if p)
    alone = mle(cells, model.family)
    has_shape = (alone.status == 0) & (cells.failures > 1)
    if not has_shape.any():
        return {}
    # The profile likelihood of a common shape, on a grid that brackets its maximum.
    ends = np.log(alone.shape[has_shape])
    log_shapes = np.linspace(ends.min() - 0.5, ends.max() + 0.5, _SHAPES)
    profile = mle(cells, model.family, shape=np.exp(log_shapes)[:, None]).loglik
    if has_shape.sum() > 1:
        gain = alone.loglik[has_shape].sum() - _peak(profile[:, has_shape].sum(1))
        found["shape"] = _test(gain, has_shape.sum() - 1)
    if (freedom := len(conditions) - len(model.coefficients) - 1) > 0:
        with contextlib.suppress(NoAnswerError):
            # A cell with no failure is fitted exactly by an infinite scale.
            gain = _peak(np.nansum(profile, 1)) - mle(sample, model).loglik
            found["relationship"] = _test(gain, freedom)
    return {name: test for name, test in found.items() if not np.isnan(test["p_value"])}


def _peak(heights: Array) -> float:
    """Return the maximum of a smooth function from a grid, or NaN if that is at an end."""
    if not 0 < (top := int(heights.argmax())) < len(heights) - 1:
        return np.nan
    before, at, after = heights[top - 1 : top + 2]
    return float(at + (after - before) ** 2 / (8 * (2 * at - before - after)))


def _test(gain: Any, freedom: Any) -> dict[str, float]:
    from scipy.special import chdtrc

    statistic = float(np.maximum(2 * gain, 0.0))
    return {
        "statistic": statistic,
        "freedom": int(freedom),
        "p_value": float(chdtrc(freedom, statistic)),
    }


def fails(checks: dict[str, dict[str, float]], name: str) -> bool:
    """Return whether the data speak against that assumption."""
    return name in checks and checks[name]["p_value"] < SIGNIFICANT


def checks_section(checks: dict[str, dict[str, float]]) -> Section:
    """Return the table of the tests."""
    rows = [
        [
            _MEANINGS[name],
            number(test["statistic"]),
            f"{test['freedom']}",
            f"{test['p_value']:.2g}",
            "doubtful" if fails(checks, name) else "no sign against it",
        ]
        for name, test in checks.items()
    ]
    line = (
        "Checks against separate fits, by likelihood ratio."
        if rows
        else "The data allow no check against separate fits."
    )
    return Section("Checks", [line], ["assumption", "χ²", "freedom", "p", ""], rows)
