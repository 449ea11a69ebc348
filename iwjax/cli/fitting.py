"""From the flags of `iwjax fit` to its output."""

import os
from pathlib import Path
from typing import Any

from iwjax._core.files import write_whole
from iwjax._core.status import NoAnswerError
from iwjax.cli.options import collected_warnings, numbers, parsed, read_file, source_lines
from iwjax.cli.report import sections
from iwjax.cli.report.analysis import Request, analyse, data_findings
from iwjax.cli.report.prior_check import PriorCheck
from iwjax.cli.report.sections import Section
from iwjax.cli.report.summary import summaries, to_json
from iwjax.data.sample import Sample, condensed
from iwjax.io.notation import FAMILIES, parse_marginal
from iwjax.io.read import Reading
from iwjax.io.schemes import under_scheme
from iwjax.model.priors import PARTS, Prior
from iwjax.model.quantities import BLife, Reliability
from iwjax.posterior.prediction.targets import FailuresWithin, Future, NextRecord, Remaining

_TARGETS = {
    "remaining": (Remaining, 1),
    "future": (Future, 2),
    "next-record": (NextRecord, 1),
    "failures-within": (FailuresWithin, 1),
}


def run(flags: dict[str, Any]) -> str:
    request, report = _request(flags), flags["report"]
    if report is not None:
        _check_destination(report, flags["file"])
    reading = read_file(flags)
    with collected_warnings() as warnings:
        document, shown, pictures = (_one if reading.groups is None else _groups)(
            reading, request, flags
        )
        document["warnings"] = warnings()
    if document["warnings"]:
        shown.append(Section("Warnings", [f"Warning: {text}" for text in document["warnings"]]))
    if report is not None:
        from iwjax.cli.report.page import page

        name = "standard input" if flags["file"] == "-" else Path(flags["file"]).name
        with collected_warnings():
            html = page(f"Lifetimes in {name}", shown, list(pictures))
        write_whole(report, html.encode(errors="replace"))
    return to_json(document) if flags["as_json"] else sections.as_text(shown)


def _check_destination(report: Path, file: str) -> None:
    if not report.parent.is_dir():
        raise ValueError(f"--report: there is no folder {report.parent}.")
    if report.exists() and os.path.exists(file) and report.samefile(file):
        raise ValueError("--report would overwrite the data.")


def _request(flags: dict[str, Any]) -> Request:
    def each(flag: str) -> list[float]:
        return [x for text in flags[flag.replace("-", "_")] for x in numbers(flag, text, (1,))]

    percents = each("b-life")
    if not all(0 < percent < 100 for percent in percents):
        raise ValueError("--b-life is a percentage between 0 and 100: 10 for B10.")
    parts = {
        part: parsed(f"{part}-prior", parse_marginal, text, part)
        for part in PARTS
        if (text := flags[f"{part}_prior"]) is not None
    }
    return Request(
        families=[FAMILIES[flags["family"]]] if flags["family"] else list(FAMILIES.values()),
        prior=Prior(**parts, fraction=percents[0] / 100 if "life" in parts else None),
        level=flags["level"],
        method=flags["method"],
        sampling={"key": flags["seed"], "draws": flags["draws"], "chains": flags["chains"]},
        lives=[BLife(percent / 100) for percent in percents],
        reliabilities=[parsed("reliability", Reliability, time) for time in each("reliability")],
        targets=[
            parsed(flag, kind, *numbers(flag, text, (size,)))
            for flag, (kind, size) in _TARGETS.items()
            for text in flags[flag.replace("-", "_")]
        ],
    )


def _observed(sample: Sample, flags: dict[str, Any]) -> tuple[Sample, str]:
    if flags["records"] and flags["scheme"]:
        raise ValueError("Give --records or --scheme, but not both.")
    given = {name: flags[name] for name in ("n", "r", "stop", "missed") if flags[name] is not None}
    given |= {name: numbers(name, flags[name]) for name in ("ranks", "removals") if flags[name]}
    kind = flags["scheme"] or (flags["records"] and f"{flags['records']}-records")
    sample, sentence = under_scheme(sample, kind, given)
    return condensed(sample), sentence


def _one(
    reading: Reading, request: Request, flags: dict[str, Any]
) -> tuple[Any, list[Section], Any]:
    sample, scheme = _observed(reading.sample, flags)
    try:
        analysis = analyse(sample, request)
    except NoAnswerError as error:
        hint = " See --shape-prior and --scale-prior." if "prior" in str(error) else ""
        raise NoAnswerError(f"{error}{hint}") from None
    (summary,) = summaries(analysis)
    data = sections.data_section(summary["data"], [*source_lines(reading), *filter(None, [scheme])])
    shown, check = [data, *sections.fit_sections(summary)], None
    if flags["report"] is None and not flags["sensitivity"]:
        return summary, shown, []
    from iwjax.cli.report.goodness import goodness_section
    from iwjax.cli.report.pictures import fit_pictures

    if flags["report"] is not None:
        shown.append(goodness_section(analysis, flags["seed"]))
    if flags["sensitivity"]:
        check = PriorCheck.of(analysis.fits[summary["family"]].posterior, request)
        summary |= check.findings(())
        shown += check.sections()
    return summary, shown, fit_pictures(analysis, summary["family"], check)


def _groups(
    reading: Reading, request: Request, flags: dict[str, Any]
) -> tuple[Any, list[Section], Any]:
    from iwjax.cli.report.groups import group_summaries
    from iwjax.cli.report.pictures import group_pictures

    samples = {}
    for name, sample in reading.by_group().items():
        try:
            samples[name] = _observed(sample, flags)[0]
        except ValueError as error:
            raise ValueError(f"In group {name!r:.60}: {error}") from None
    groups = group_summaries(samples, request, flags["sensitivity"])
    counts = data_findings(reading.sample)
    totals = {key: sum(group["data"][key] for group in groups) for key in counts}
    totals["records"] = groups[0]["data"]["records"]
    shown = [
        sections.data_section(totals, source_lines(reading)),
        sections.groups_section(groups, reading.columns["by"]),
    ]
    return {"data": totals, "groups": groups}, shown, group_pictures(groups)
