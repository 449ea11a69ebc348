"""The report's opening summary: the answers to what was asked, in plain words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from iwjax._core.text import number
from iwjax.cli.options import FAMILY_NAMES
from iwjax.cli.report.analysis import horizons
from iwjax.cli.report.cautions import is_beyond_data
from iwjax.cli.report.sections import BEYOND_DATA, Section, interval_in_words, prior_line
from iwjax.cli.request import Request
from iwjax.families.log_logistic import LogLogistic
from iwjax.families.weibull import Weibull
from iwjax.models.quantities import BLife, MeanLife, Reliability
from iwjax.posterior.bands import Band, band_of
from iwjax.posterior.labels import label
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import FailuresWithin, NextFailure
from iwjax.priors.marginals import Fixed

Summary = dict[str, Any]


def brief_section(
    posterior: Posterior,
    summary: Summary,
    first: Sequence[tuple[str, str]],
    notes: list[str],
    request: Request,
    unit: str | None,
) -> Section:
    """Return the section "In brief" for one data set.

    Args:
        first: the answers that lead, as pairs of a heading and a sentence.
        notes: the sentences on what was read, and on which family the data favour.
    """
    rows = [*first, *answer_rows(summary, request, unit, (*request.targets, *request.quantities))]
    shape = Band(**summary["posterior"]["shape"])
    is_known = isinstance(request.prior.shape, Fixed)
    known = "it was given" if is_known else interval_in_words(shape, request.level)
    wear = f"{_wear(posterior, shape)} The shape is {number(float(shape.median))} ({known})."
    rows.append(("Wear-out", wear))
    units = request.predicting(posterior)
    for horizon in () if request.targets or request.forecast else horizons(units, request):
        count = band_of(units, ahead := FailuresWithin(np.array(horizon)), request.level)
        heading, sentence = _in_words(ahead, count, request.level, unit)
        is_far = is_beyond_data(posterior.sample, ahead, float(count.median))
        rows.append((heading, sentence + f" {BEYOND_DATA}" * is_far))
    family = f"These take the lifetimes to be {FAMILY_NAMES[summary['family']]}."
    prior = prior_line(summary["prior"], request.stated)
    return Section(
        "In brief",
        [],
        rows=list(map(list, rows)),
        notes=[" ".join([notes[0], family, *notes[1:], prior])],
    )


def answer_rows(
    summary: Summary, request: Request, unit: str | None, subjects: Sequence[Any]
) -> Iterator[tuple[str, str]]:
    """Yield a heading and a sentence for each of these subjects that the summary answers."""
    found = summary["posterior"] | summary["predictions"]
    for subject in subjects:
        if (name := label(subject)) not in found:
            continue
        heading, sentence = _in_words(subject, Band(**found[name]), request.level, unit)
        if name in summary.get("bounds", ()) and not np.isnan(found[name]["median"]):
            sentence += f" {bound_in_words(subject, summary, request.level, unit)}"
        yield heading, sentence + f" {BEYOND_DATA}" * (name in summary.get("beyond_data", ()))


def bound_in_words(subject: Any, summary: Summary, level: float, unit: str | None) -> str:
    """Return a sentence with the bound that is the cautious one: a count's upper, or the lower."""
    bounds, sure = summary["bounds"][label(subject)], f"With probability {100 * level:g}%,"
    if isinstance(subject, FailuresWithin):
        return f"{sure} at most {bounds['upper']:,.0f} fail."
    after = f" {unit}" if unit and not isinstance(subject, Reliability) else ""
    return f"{sure} {label(subject)} is above {number(bounds['lower'])}{after}."


def _in_words(subject: Any, band: Band, level: float, unit: str | None) -> tuple[str, str]:
    """Return a heading and a sentence for one answer."""
    name, after = label(subject), f" {unit}" if unit else ""
    heading, median = name[0].upper() + name[1:], float(band.median)
    if not np.isfinite(median):
        infinite = (
            "It is probably infinite." if isinstance(subject, MeanLife) else "It is never reached."
        )
        return heading, infinite if median > 0 else "It could not be found."
    time = f"{number(median)}{after} ({interval_in_words(band, level)})"
    match subject:
        case BLife():
            return f"{name} life", f"{100 * subject.fraction:g}% of the units fail by {time}."
        case MeanLife():
            return heading, f"On average a unit lasts {time}."
        case Reliability():
            ends = interval_in_words(band, level, lambda x: f"{number(100 * x)}%")
            return "Reliability", (
                f"{number(100 * median)}% of the units last {number(float(subject.time))}{after} "
                f"or longer ({ends})."
            )
        case FailuresWithin():
            return "Failures ahead", (
                f"Expect {median:,.0f} of the survivors to fail in the next "
                f"{number(float(subject.horizon))}{after or ' units of time'} "
                f"({interval_in_words(band, level)})."
            )
        case NextFailure():
            return heading, f"Expect it after a further {time}."
    return heading, f"Expect it at {time}."


def _wear(posterior: Posterior, shape: Band) -> str:
    """Return a sentence on whether the hazard rises or falls with age."""
    if posterior.family is LogLogistic and shape.lower <= 1:
        probability = 1 - posterior.cdf("shape", 1.0)
        return (
            "The rate of failure falls among old units; the chance that it rises at first is "
            f"{probability:.0%}."
        )
    if posterior.family is not Weibull:
        return "The rate of failure rises at first, and falls among old units."
    if shape.lower > 1:
        return "Units wear out: the rate of failure rises with age."
    if shape.upper < 1:
        return "Units do not wear out: failures come early, and their rate falls with age."
    if shape.lower == shape.upper:
        return "The rate of failure is taken to be constant."
    return f"Not settled: the chance that units wear out is {1 - posterior.cdf('shape', 1.0):.0%}."


def groups_brief(
    groups: list[Summary], request: Request, are_modes: bool, unit: str | None, notes: list[str]
) -> Section:
    """Return the section "In brief" for separate fits: a verdict on the first B-life, and then the
    range of each other answer."""
    rows, noun = [], "mode" if are_modes else "group"
    for subject in (*request.quantities, *request.targets):
        name = label(subject)
        bands = {x["group"]: Band(**(x["posterior"] | x["predictions"])[name]) for x in groups}
        known = sorted((g for g in bands if bands[g].median >= 0), key=lambda g: bands[g].median)
        if not known:
            rows.append([name, f"No {noun} has this answer."])
            continue
        after = f" {unit}" if unit and not isinstance(subject, Reliability | FailuresWithin) else ""
        ends = [
            f"{number(float(bands[g].median))}{after} for {g} "
            f"({interval_in_words(bands[g], request.level)})"
            for g in dict.fromkeys([known[0], known[-1]])
        ]
        if not rows and len(ends) > 1:
            rows.append(["Verdict", _verdict(name, bands, known, are_modes)])
        sentence = "It ranges from {}, to {}." if len(ends) > 1 else "It is {}."
        rows.append([name[0].upper() + name[1:], sentence.format(*ends)])
    if lacking := sum(group["status"] != "OK" for group in groups):
        notes = [*notes, f"{lacking} of {len(groups)} {noun}s have a remark in the table."]
    family = f"These take the lifetimes to be {FAMILY_NAMES[groups[0]['family']]}."
    return Section("In brief", [], rows=rows, notes=[" ".join([notes[0], family, *notes[1:]])])


def _verdict(name: str, bands: dict[str, Band], ranked: list[str], are_modes: bool) -> str:
    """Say whether the shortest life stands apart from the next, and the longest from the rest."""
    worst, best = ranked[0], ranked[-1]
    is_worst = all(bands[worst].upper < bands[other].lower for other in ranked[1:])
    is_best = all(bands[best].lower > bands[other].upper for other in ranked[:-1])
    flag = "--modes" if are_modes else "--compare" if len(ranked) <= 12 else "--pool"
    said = [f"{worst} has the shortest {name}"] * is_worst + [
        f"{best} has the longest {name}"
    ] * is_best
    if said:
        return f"{', and '.join(said)}: no other interval overlaps. {flag} says more."
    return (
        f"{worst} has the shortest {name} and {best} the longest, but the intervals overlap, "
        f"so the order is uncertain. {flag} fits them together, and can say more."
    )
