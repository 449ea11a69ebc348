"""What `iwjax fit --by` shows with `--compare` and with `--pool`."""

from typing import Any

import numpy as np

from iwjax.cli.models.analysis import ModelAnalysis, in_cell, stacked
from iwjax.cli.report.output import Findings
from iwjax.cli.report.pictures import group_pictures
from iwjax.cli.report.sections import Section, as_percent
from iwjax.models.comparisons import Ratio
from iwjax.posterior.labels import label, place

_SURE = 0.95
# Each lot's life is found this closely, in standard deviations; and among hundreds of lots.
_OF_EACH_LOT, _AMONG_MANY = 0.1, 0.3


def _groups(
    analysis: ModelAnalysis, tolerance: float = 0.0
) -> tuple[str, dict[str, Any], list[dict[str, Any]]]:
    """Return the groups' covariate, the stresses at which they are judged, and each one's JSON.

    Without a use condition those are the first that were tested. The shortest life comes first.
    """
    posterior, name = analysis.posterior, analysis.reading.columns["groups"]
    assert posterior.model is not None
    tested = posterior.model.cells(posterior.sample)[0] if analysis.reading.terms else {}
    stresses = analysis.use or {stress: tested[stress] for stress in analysis.reading.terms}
    cells = [
        {name: level} for level in posterior.sample._column(name).levels(posterior.sample.count > 0)
    ]
    lives = analysis.lives([stresses | cell for cell in cells], posterior._within(tolerance))
    rows = zip(cells, analysis.counts(cells), lives, strict=True)
    groups = [{"group": cell[name], "data": data, "posterior": own} for cell, data, own in rows]
    return (
        name,
        stresses,
        sorted(groups, key=lambda x: x["posterior"][label(analysis.life)]["median"]),
    )


def _shown(
    analysis: ModelAnalysis, name: str, stresses: dict[str, Any], groups: list[dict[str, Any]]
) -> Section:
    title = f"Each {name}" + (f" at {place(stresses)}" if stresses else "")
    return analysis.table(title, name, ((group["group"], group) for group in groups))


def comparison_findings(analysis: ModelAnalysis) -> Findings:
    """Return which group lasts longest, by how much, and how surely."""
    (name, stresses, groups), life = _groups(analysis), analysis.life
    best, *others = (group["group"] for group in groups[::-1])
    if not others:
        raise ValueError(f"--compare needs two groups or more, and {name!r:.60} has one.")
    ratio = Ratio(life, stresses | {name: best}, stacked([stresses | {name: x} for x in others]))
    rows = zip(others, analysis.bands(ratio), 1 - analysis.posterior.cdf(ratio, 1.0), strict=True)
    found = [{"group": best, "against": x, "ratio": r, "probability": float(p)} for x, r, p in rows]
    closest = min(found, key=lambda each: each["probability"])
    verdict = "lasts longest" if len(others) > 1 else "lasts longer"
    verdict = verdict if closest["probability"] >= _SURE else "is ahead, but not surely"
    sentence = (
        f"Group {best} {verdict}: its {label(life)} is "
        f"{analysis.in_words(closest['ratio'], ' times')} that of group {closest['against']}. The "
        f"probability that it is the longer of the two is {as_percent(closest['probability'])}."
    )
    cells = [[x["against"], in_cell(x["ratio"]), as_percent(x["probability"])] for x in found]
    header = [f"{best} against", f"ratio of {label(life)}", "probability of longer"]
    sections = [
        _shown(analysis, name, stresses, groups[::-1]),
        Section("Comparisons", [], header, cells),
    ]
    document = {"best": best, "comparisons": found, "groups": groups[::-1]}
    return Findings(
        [("Which is better", sentence)], document, (), sections, list(group_pictures(groups))
    )


def lot_findings(analysis: ModelAnalysis, is_large: bool) -> Findings:
    """Return the life of a new lot, how much lots differ, and the worst of them."""
    name, stresses, groups = _groups(analysis, _AMONG_MANY if is_large else _OF_EACH_LOT)
    life = analysis.life
    new, worst = analysis.band(life, analysis.posterior.at(**stresses)), groups[0]
    # The 90th percentile of the lots' scales over the 10th.
    spread = {end: float(np.exp(2 * 1.2815515655 * x)) for end, x in analysis.band("sd").items()}
    where = f" at {place(stresses)}" if stresses else ""
    answer = [
        ("A new lot", f"In a new {name}{where}, {label(life)} is {analysis.in_words(new)}."),
        (
            "Between lots",
            f"A good {name} lasts {analysis.in_words(spread, ' times as long')} as a bad one: "
            "the 90th percentile against the 10th.",
        ),
        (
            "The worst",
            f"The shortest {label(life)} is that of {name} {worst['group']}: "
            f"{analysis.in_words(worst['posterior'][label(life)])}.",
        ),
    ]
    document = {"spread": spread, "groups": groups}
    return Findings(
        answer,
        document,
        (),
        [_shown(analysis, name, stresses, groups)],
        list(group_pictures(groups)),
    )
