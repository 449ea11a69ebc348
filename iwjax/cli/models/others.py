"""What `iwjax fit` shows with `--modes`, `--defective` and `--threshold`."""

from typing import Any, cast

import numpy as np

from iwjax._core.text import number
from iwjax.cli.models.analysis import ModelAnalysis
from iwjax.cli.report.output import Findings
from iwjax.cli.report.sections import as_percent
from iwjax.models.comparisons import Ratio
from iwjax.models.competing_risks import CompetingRisks
from iwjax.posterior.labels import label

# A test is too short if the defective fraction may be so many times the fraction that failed.
_FAR_FROM_SEEN = 5.0


def mode_findings(analysis: ModelAnalysis) -> Findings:
    """Return which mode limits the life, and the life once each is designed out."""
    posterior, life, name = analysis.posterior, analysis.life, label(analysis.life)
    model, sample = cast(CompetingRisks, posterior.model), posterior.sample
    modes: list[dict[str, Any]] = []
    if len(model.causes) < 2:
        raise ValueError(
            f"--modes needs two modes or more, and the only one is {model.causes[0]!r:.60}."
        )
    for cause in model.causes:
        alone = posterior.at(cause=cause)
        found = {f"{label(x)} alone": analysis.band(x, alone) for x in analysis.request.quantities}
        found[f"{name} without it"] = analysis.band(life, posterior.at(without=cause))
        failures = float(sample.count @ ((sample.cause == cause) & (sample.upper < np.inf)))
        modes.append({"mode": cause, "data": {"failures": failures}, "posterior": found})
    modes.sort(key=lambda mode: mode["posterior"][f"{name} alone"]["median"])
    first, second, *_ = (mode["mode"] for mode in modes)
    probability = float(posterior.cdf(Ratio(life, {"cause": first}, {"cause": second}), 1.0))
    limit = (
        f"The mode that limits {name} is {first}. The probability that its {name} is shorter than "
        f"that of {second} is {as_percent(probability)}."
    )
    better = analysis.in_words(modes[0]["posterior"][f"{name} without it"])
    system = f"The system's {name} is {analysis.in_words(analysis.band(life))}."
    answer = [("Limiting mode", limit), ("Life", f"{system} Without {first} it would be {better}.")]
    masked = float(sample.failures) - sum(mode["data"]["failures"] for mode in modes)
    table = analysis.table("Each mode", "mode", ((mode["mode"], mode) for mode in modes))
    notes = [f"{masked:,.15g} failure(s) may be of several modes."] * (masked > 1e-9)
    notes.append("The modes are taken to be independent, which these data cannot check.")
    document: dict[str, Any] = {"limiting_mode": first, "probability": probability, "modes": modes}
    return Findings(answer, document | {"masked": masked}, (), [table._replace(notes=notes)])


def defective_findings(analysis: ModelAnalysis) -> Findings:
    """Return the fraction that can fail, with a caution if the test was too short to show it."""
    sample, ends = analysis.posterior.sample, analysis.band("defective")
    seen, percents = (
        float(sample.failures / sample.units),
        {end: 100 * x for end, x in ends.items()},
    )
    sentence = (
        f"Of all the units, {analysis.in_words(percents, '%')} can fail, and "
        f"{number(100 * seen)}% have."
    )
    caution = (
        "The failures have not tailed off, so the data hardly bound the defective fraction from "
        "above, and the prior decides. State one, as in --prior defective=beta:2,50."
    )
    is_open = ends["upper"] > min(_FAR_FROM_SEEN * seen, (1 + 2 * seen) / 3)
    return Findings([("Defective fraction", sentence), _life(analysis)], {}, [caution] * is_open)


def threshold_findings(analysis: ModelAnalysis) -> Findings:
    """Return the age before which no unit fails."""
    sentence = f"No unit fails before {analysis.in_words(analysis.band('threshold'))}."
    return Findings([("Threshold", sentence), _life(analysis)])


def _life(analysis: ModelAnalysis) -> tuple[str, str]:
    ends, name = analysis.band(analysis.life), label(analysis.life)
    if ends["lower"] == np.inf:
        return "Life", f"{name} is never reached, since too few of the units can fail."
    return "Life", f"{name} is {analysis.in_words(ends)}."
