"""From the flags of `iwjax fit` to its output."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from iwjax._core.files import write_whole
from iwjax._core.status import NoAnswerError
from iwjax.cli.options import (
    check_report_folder,
    collected_warnings,
    numbers,
    read_file,
    source_lines,
)
from iwjax.cli.report import sections
from iwjax.cli.report.analysis import analyse, data_findings
from iwjax.cli.report.comparison import fit_sections
from iwjax.cli.report.prior_check import PriorCheck
from iwjax.cli.report.sections import Section
from iwjax.cli.report.summary import summaries, summary_of_maximum, to_json
from iwjax.cli.request import Request, own_requests, request_of
from iwjax.data.sample import Sample, condensed, is_complete
from iwjax.io.read import Reading
from iwjax.io.schemes import under_scheme


class _Output(NamedTuple):
    """The JSON, the text, and what a report adds to that."""

    document: dict[str, Any]
    sections: list[Section]
    pictures: Iterable[Any] = ()
    brief: Section | None = None


def run(flags: dict[str, Any]) -> str:
    request, report = request_of(flags), flags["report"]
    if report is not None:
        _check_destination(report, flags["file"])
    reading = read_file(flags)
    with collected_warnings() as warnings:
        reading.warn()
        document, shown, pictures, brief = (_one if reading.groups is None else _groups)(
            reading, request, flags
        )
        document["warnings"] = warnings()
    lines = [f"Warning: {text}" for text in document["warnings"]]
    ending = [Section("Warnings", lines)] * bool(lines)
    if report is not None:
        from iwjax.cli.report.page import page

        name = "standard input" if flags["file"] == "-" else Path(flags["file"]).name
        # The warnings go into the brief, if there is one.
        parts, brief = (shown, brief._replace(lines=lines)) if brief else (ending + shown, None)
        with collected_warnings():
            html = page(f"Lifetimes in {name}", parts, list(pictures), reading.unit, brief)
        write_whole(report, html.encode(errors="replace"))
    return to_json(document) if flags["as_json"] else sections.as_text(shown + ending)


def _check_destination(report: Path, file: str) -> None:
    check_report_folder(report)
    if report.exists() and os.path.exists(file) and report.samefile(file):
        raise ValueError("--report would overwrite the data.")


def _observed(sample: Sample, flags: dict[str, Any]) -> tuple[Sample, str]:
    if flags["records"] and flags["scheme"]:
        raise ValueError("Give --records or --scheme, but not both.")
    given = {name: flags[name] for name in ("n", "r", "stop", "missed") if flags[name] is not None}
    given |= {name: numbers(name, flags[name]) for name in ("ranks", "removals") if flags[name]}
    kind = flags["scheme"] or (flags["records"] and f"{flags['records']}-records")
    sample, sentence = under_scheme(sample, kind, given)
    return condensed(sample), sentence


def _one(reading: Reading, request: Request, flags: dict[str, Any]) -> _Output:
    sample, scheme = _observed(reading.sample, flags)
    source = [*source_lines(reading), *filter(None, [scheme])]
    if flags["remaining"] and is_complete(sample):
        raise ValueError("--remaining needs censored units. If the file leaves them out, give --n.")
    try:
        analysis = analyse(sample, request)
    except NoAnswerError as error:
        if only := summary_of_maximum(sample, request, error._status):
            return _Output(
                only, [sections.data_section(only["data"], source), sections.maximum_section(only)]
            )
        hint = " See --shape-prior and --scale-prior." if "prior" in str(error) else ""
        raise NoAnswerError(f"{error}{hint}") from None
    (summary,) = summaries(analysis)
    data = sections.data_section(summary["data"], source)
    posterior = analysis.fits[summary["family"]].posterior
    shown, check = [data, *fit_sections(summary)], None
    if flags["sensitivity"]:
        check = PriorCheck.of(posterior, request)
        summary |= check.findings(())
        shown += check.sections()
    if flags["report"] is None:
        return _Output(summary, shown)
    from iwjax.cli.report.brief import brief_section
    from iwjax.cli.report.goodness import goodness_section
    from iwjax.cli.report.pictures import fit_pictures

    shown.append(goodness_section(analysis, flags["seed"]))
    brief = brief_section(posterior, summary, data.lines[0], request, reading.unit)
    return _Output(summary, shown, fit_pictures(analysis, summary["family"], check), brief)


def _groups(reading: Reading, request: Request, flags: dict[str, Any]) -> _Output:
    from iwjax.cli.report.groups import group_summaries
    from iwjax.cli.report.pictures import group_pictures

    samples = {}
    for name, sample in reading.by_group().items():
        try:
            samples[name] = _observed(sample, flags)[0]
        except ValueError as error:
            raise ValueError(f"In group {name!r:.60}: {error}") from None
    requests = dict.fromkeys(samples, request) | own_requests(flags, samples)
    groups = group_summaries(samples, requests, flags["sensitivity"])
    counts = data_findings(reading.sample)
    totals = {key: sum(group["data"][key] for group in groups) for key in counts}
    totals["records"] = groups[0]["data"]["records"]
    shown = [
        sections.data_section(totals, source_lines(reading)),
        sections.groups_section(groups, reading.columns["by"]),
    ]
    return _Output({"data": totals, "groups": groups}, shown, group_pictures(groups))
