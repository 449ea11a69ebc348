"""Runs `iwjax fit`: reads the file, fits the data or each group, and formats the answers."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from iwjax._core.files import write_output
from iwjax._core.status import NoAnswerError
from iwjax.cli.models.request import MODEL_FLAGS, check_flags
from iwjax.cli.options import check_report_folder, collected_warnings, numbers
from iwjax.cli.reading import read_file, source_lines
from iwjax.cli.report import sections
from iwjax.cli.report.analysis import analyse, leading_family, maximum_of
from iwjax.cli.report.brief import bound_in_words, brief_section, groups_brief
from iwjax.cli.report.comparison import cautions, comparison_section, verdict
from iwjax.cli.report.decisions import decisions_of
from iwjax.cli.report.goodness import goodness_section
from iwjax.cli.report.output import Output
from iwjax.cli.report.pictures import fit_pictures, group_pictures, groups_on_paper
from iwjax.cli.report.prior_check import PriorCheck
from iwjax.cli.report.sections import Section
from iwjax.cli.report.summary import data_of, ranking_of, summaries, summary_of_maximum, to_json
from iwjax.cli.request import Request, own_requests, request_of, with_weibayes
from iwjax.data.sample import Sample, condensed, is_complete
from iwjax.io.cells import as_text
from iwjax.io.notation import parse_family
from iwjax.io.read import Reading
from iwjax.io.schemes import under_scheme
from iwjax.posterior.prediction.targets import Future

_SCHEME_FLAGS = ("n", "r", "stop", "missed", "ranks", "removals", "scheme", "records")


def run(flags: dict[str, Any]) -> str:
    """Return the text or JSON to print, and write the report if one is asked for."""
    has_scheme = any(flags[x] is not None for x in _SCHEME_FLAGS)
    check_flags(flags, has_scheme)
    flags = with_weibayes(flags)
    request, report = request_of(flags), flags["report"]
    if report is not None:
        _check_destination(report, flags["file"])
    if flags["records"] and any(flags[x] for x in ("failures_within", "next_failure", "remaining")):
        raise ValueError("Records have no survivors. To predict from them, give --next-record.")
    reading, analysis = (
        read_file(flags, lists_failures=has_scheme),
        _groups if flags["by"] else _one,
    )
    if any(flags[name] for name in MODEL_FLAGS):
        analysis = _model
    request = dataclasses.replace(request, in_service=reading.in_service)
    with collected_warnings() as warnings:
        output = analysis(reading, request, flags)
        said = [*output.cautions, *warnings()]
    lines = [f"Warning: {text}" for text in said]
    first, (data, *rest) = ([Section("Warnings", lines)] if lines else []), output.sections
    if report is not None:
        from iwjax.cli.report.page import page

        name = "standard input" if flags["file"] == "-" else Path(flags["file"]).name
        # The warnings go into the brief, if there is one.
        brief = output.brief and output.brief._replace(lines=lines)
        parts = output.sections if brief else first + output.sections
        with collected_warnings():
            html = page(
                flags["title"] or f"Lifetimes in {name}",
                parts,
                list(output.pictures),
                reading.unit,
                brief,
            )
        write_output(report, html.encode(errors="replace"))
    if flags["as_json"]:
        return to_json(
            {"warnings": said}
            | output.document
            | ({"unit": flags["unit"]} if flags["unit"] else {})
        )
    answer = [Section("", output.document["answer"])] if "answer" in output.document else []
    return sections.as_text([*answer, data, *first, *rest])


def _check_destination(report: Path, file: str) -> None:
    check_report_folder(report)
    if report.exists() and os.path.exists(file) and report.samefile(file):
        raise ValueError("--report would overwrite the data.")


def _observed(sample: Sample, flags: dict[str, Any]) -> tuple[Sample, list[str]]:
    """Apply the flags' censoring scheme, and return the sample with any sentence describing it."""
    if flags["records"] and flags["scheme"]:
        raise ValueError("Give --records or --scheme, but not both.")
    given = {name: flags[name] for name in ("n", "r", "stop", "missed") if flags[name] is not None}
    given |= {name: numbers(name, flags[name]) for name in ("ranks", "removals") if flags[name]}
    kind = flags["scheme"] or (flags["records"] and f"{flags['records']}-records")
    sample, sentence = under_scheme(sample, kind, given)
    _check_survivors(sample, flags)
    return condensed(sample), [sentence] if sentence else []


def _check_survivors(sample: Sample, flags: dict[str, Any]) -> None:
    """Raise an error if a prediction needs survivors that are absent, or ambiguous."""
    for flag in ("remaining", "next_failure"):
        if flags[flag] and is_complete(sample):
            name = flag.replace("_", "-")
            raise ValueError(f"--{name} needs survivors. If the file leaves them out, give --n.")
    ages = np.unique(sample.lower[(sample.upper == np.inf) & (sample.count > 0)])
    for rank in (text for text in flags["remaining"] if "," not in text and len(ages) > 1):
        raise ValueError(
            f"The survivors' ages differ, so --remaining must be told which are meant, as in "
            f"--remaining {rank},{as_text(ages[-1])} for the oldest. For the further time to "
            f"failure {rank} among all of them, give --next-failure {rank}."
        )


def _deciding_evidence(
    sample: Sample, request: Request, evidence: dict[str, float]
) -> dict[str, float]:
    """Return the log Bayes factors by which to choose the leading family.

    If any is missing and no prior is stated, return the log-likelihood ratios instead.
    """
    if np.isnan(list(evidence.values())).any() and not request.stated:
        maxima = [maximum_of(sample, family, request) for family in request.families]
        logliks = np.array([best.loglik if best else np.nan for best in maxima])
        return dict(zip(evidence, (logliks - logliks[0]).tolist(), strict=True))
    return evidence


def _one(reading: Reading, request: Request, flags: dict[str, Any]) -> Output:
    """Analyse a file that is one data set. If it has no posterior, fall back on the MLE."""
    sample, scheme = _observed(reading.sample, flags)
    analysis, source = analyse(sample, request), source_lines(reading) + scheme
    evidence = {name: float(factor) for name, factor in analysis.evidence.items()}
    family = leading_family(request, _deciding_evidence(sample, request, evidence))
    if error := analysis.refused.get(family):
        if only := summary_of_maximum(sample, request, parse_family(family), error._status):
            shown = [sections.data_section(only["data"], source), sections.maximum_section(only)]
            return Output(only, cautions([only], evidence), shown)
        hint = " See --shape-prior and --scale-prior." if "prior" in str(error) else ""
        raise NoAnswerError(f"{error}{hint}") from None
    (found,) = summaries(analysis)
    summary, posterior = found[family], analysis.fits[family].posterior
    data, check = sections.data_section(summary["data"], source), None
    compared = [comparison_section(summary, evidence)] if "comparison" in summary else []
    decided = decisions_of(posterior, posterior, request, reading.unit)
    answer = [pair for part in decided for pair in part.answer]
    if flags["weibayes"] is not None:
        bound = bound_in_words(request.quantities[0], summary, request.level, reading.unit)
        answer.append(("Weibayes", f"The shape is taken to be {flags['weibayes']:g}. {bound}"))
    summary |= {"answer": [sentence for _, sentence in answer]} if answer else {}
    summary |= {key: value for part in decided for key, value in part.document.items()}
    shown = [data, *(section for part in decided for section in part.sections), *compared]
    for name in {family: 0} | found:
        shown.append(sections.family_section(name, found[name], summary))
        if request.has_bounds and name == family:
            shown.append(sections.bounds_section(summary, request.level))
    if flags["sensitivity"]:
        check = PriorCheck.of(posterior, request)
        summary |= check.findings(())
        shown += check.sections()
    output = Output(summary, cautions([summary], evidence), shown)
    if flags["report"] is None:
        return output
    shown.append(goodness_section(analysis, flags["seed"]))
    notes = [data.lines[0], *(section.lines[0] for section in compared)]
    brief = brief_section(posterior, summary, answer, notes, request, reading.unit)
    pictures = [
        *(x for part in decided for x in part.pictures),
        *fit_pictures(analysis, family, check),
    ]
    return output._replace(pictures=pictures, brief=brief)


def _model(reading: Reading, request: Request, flags: dict[str, Any]) -> Output:
    """Analyse a file by one of the models of `iwjax.models`."""
    from iwjax.cli.models.output import output_of

    sample, scheme = _observed(reading.sample, flags)
    return output_of(
        reading._replace(sample=sample), request, flags, source_lines(reading) + scheme
    )


def _groups(reading: Reading, request: Request, flags: dict[str, Any]) -> Output:
    """Analyse each group of a file that `--by` divides."""
    from iwjax.cli.report.groups import group_summaries

    if request.forecast or request.costs:
        raise ValueError("--forecast and --replace are for all the units together, without --by.")
    if reading.in_service is not None and any(not isinstance(x, Future) for x in request.targets):
        raise ValueError("Some units are retired, so predict the survivors' failures without --by.")
    request = dataclasses.replace(request, in_service=None)
    samples = {}
    for name, sample in reading.groups.items():
        try:
            samples[name] = _observed(sample, flags)[0]
        except ValueError as error:
            raise ValueError(f"In group {name!r:.60}: {error}") from None
    requests = dict.fromkeys(samples, request) | own_requests(flags, samples)
    # Only the JSON shows each group's rate.
    requests = {k: dataclasses.replace(x, has_rate=flags["as_json"]) for k, x in requests.items()}
    groups, evidence = group_summaries(samples, requests, flags["sensitivity"])
    # Failure modes share their units, so adding up the groups would count each many times.
    parts = [data_of(reading.sample)] if reading.are_modes else [group["data"] for group in groups]
    totals = {key: sum(part[key] for part in parts) for key in parts[0] if key != "records"}
    totals["records"] = groups[0]["data"]["records"]
    shown = [sections.data_section(totals, source_lines(reading))]
    if len(evidence) > 1:
        shown.append(
            Section(
                "Which family",
                [f"This weighs the evidence of all the groups. {verdict(groups, evidence)}"],
                is_folded=len(evidence) == 2,
            )
        )
    shown.append(sections.groups_section(groups, reading.columns["groups"], reading.are_modes))
    document = {"data": totals, "family": groups[0]["family"], "groups": groups}
    document |= {"ranking": ranking_of(evidence)} if len(evidence) > 1 else {}
    output = Output(document, cautions(groups, evidence), shown)
    if flags["report"] is None:
        return output
    notes = [section.lines[0] for section in shown[:-1]]
    brief = groups_brief(groups, request, reading.are_modes, reading.unit, notes)
    first, *others = group_pictures(groups)
    pictures = [first, groups_on_paper(groups, samples), *others]
    return output._replace(pictures=pictures, brief=brief)
