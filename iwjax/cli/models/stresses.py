"""What `iwjax fit --stress` shows: the life at the use condition, and how far away that is."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from iwjax._core.text import number
from iwjax.cli.models.analysis import ModelAnalysis
from iwjax.cli.report.output import Findings
from iwjax.cli.report.pictures import Picture
from iwjax.models.comparisons import Ratio
from iwjax.plots.stress import plot_life
from iwjax.posterior.labels import label, place

_MOST_CELLS = 40


def stress_findings(analysis: ModelAnalysis, group: dict[str, Any]) -> Findings:
    """Return the findings. If the model has groups to choose from, the answer is for `group`."""
    posterior, use, life = analysis.posterior, analysis.use, analysis.life
    assert posterior.model is not None
    cells, answer, sections = posterior.model.cells(posterior.sample), [], []
    document: dict[str, Any] = {}
    counts = analysis.counts(cells)
    if len(cells) <= _MOST_CELLS:
        rows = zip(cells, counts, analysis.lives(cells), strict=True)
        document["levels"] = [{"at": at, "data": data, "posterior": own} for at, data, own in rows]
        named = ((place(each["at"]), each) for each in document["levels"])
        sections.append(analysis.table("As tested", "at", named))
    if use:
        there = use | group
        ends = analysis.band(life, posterior.at(**there))
        failing = [cell for cell, own in zip(cells, counts, strict=True) if own["failures"]]
        far = _extrapolation(analysis, there, failing or cells, ends["median"])
        answer.append(
            ("Life in use", f"At {place(there)}, {label(life)} is {analysis.in_words(ends)}.")
        )
        answer.append(("Extrapolation", _in_words(analysis, far)))
        document |= {"use": use, "extrapolation": far}
    else:
        example = f"--use {next(iter(analysis.reading.terms))}=VALUE"
        answer.append(("Life in use", f"For the life at the use condition, give {example}."))
    return Findings(
        answer, document, (), sections, list(_pictures(analysis, cells[0] | use | group))
    )


def _extrapolation(
    analysis: ModelAnalysis, there: dict[str, Any], cells: list[dict[str, Any]], life: float
) -> dict[str, Any]:
    """Return how far the use condition and its life lie from the `cells` that had failures."""
    names = [name for name, term in analysis.reading.terms.items() if term != "factor"]
    ranges = {name: [f(cell[name] for cell in cells) for f in (min, max)] for name in names}
    nearest = {name: float(np.clip(there[name], *ends)) for name, ends in ranges.items()}
    lower, upper = analysis.posterior.sample.bounds()
    is_outside = any(there[name] != value for name, value in nearest.items())
    same = dict.fromkeys(("median", "lower", "upper"), 1.0)
    return {
        "failures_at": ranges,
        "nearest": nearest,
        "is_outside": is_outside,
        "acceleration": analysis.band(Ratio("scale", there, there | nearest))
        if is_outside
        else same,
        "times_longest_test": life / np.where(upper < np.inf, upper, lower).max(),
    }


def _in_words(analysis: ModelAnalysis, far: dict[str, Any]) -> str:
    """Return the sentences on the extrapolation."""
    seen = "; ".join(
        f"{name} {low:.7g} to {high:.7g}" for name, (low, high) in far["failures_at"].items()
    )
    multiple = number(float(f"{far['times_longest_test']:.2g}"))
    times = f"That life is {multiple} times the longest time on test."
    if not far["is_outside"]:
        return f"The use condition lies among those at which failures were seen. {times}"
    factor = analysis.in_words(far["acceleration"], " times as long")
    return (
        f"This is an extrapolation, since failures were seen at {seen}. It rests on the "
        f"relationship, by which units last {factor} as at {place(far['nearest'])}. {times}"
    )


def _pictures(analysis: ModelAnalysis, conditions: dict[str, Any]) -> Iterator[Picture]:
    """Yield a plot of the life against each numeric stress, with the others at these conditions."""
    options = {"fraction": float(analysis.life.fraction), "level": analysis.request.level}
    for name, term in analysis.reading.terms.items():
        if term != "factor":
            others = {other: x for other, x in conditions.items() if other != name}
            at = conditions if analysis.use else others
            caption = f"The relationship is {term}." + (f" At {place(others)}." if others else "")
            draw = partial(plot_life, analysis.posterior, name, at=at, **options)
            yield Picture(f"Life against {name}", caption, draw)
