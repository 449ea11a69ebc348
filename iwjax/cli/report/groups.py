"""The command's `--by`: a summary for each group, from as few batches as their sizes allow."""

from collections.abc import Iterator
from typing import Any

from iwjax.cli.report.analysis import Analysis, Request, analyse
from iwjax.cli.report.prior_check import PriorCheck
from iwjax.cli.report.summary import summaries
from iwjax.data.sample import Sample, round_rows


def group_summaries(
    samples: dict[str, Sample], request: Request, sensitivity: bool
) -> list[dict[str, Any]]:
    found: dict[str, Any] = {}
    for names, batch in _batches(samples):
        found |= dict(zip(names, _summaries(analyse(batch, request), sensitivity), strict=True))
    return [{"group": name, **found[name]} for name in samples]


def _batches(samples: dict[str, Sample]) -> Iterator[tuple[list[str], Sample]]:
    """Groups of like size together, or one large group would set the memory of all."""
    classes: dict[int, list[str]] = {}
    for name, sample in samples.items():
        classes.setdefault(round_rows(len(sample.count)), []).append(name)
    for names in classes.values():
        yield names, Sample.stack(samples[name] for name in names)


def _summaries(analysis: Analysis, sensitivity: bool) -> list[dict[str, Any]]:
    found = summaries(analysis)
    for family in {summary["family"] for summary in found} if sensitivity else ():
        check = PriorCheck.of(analysis.fits[family].posterior, analysis.request)
        for index, summary in enumerate(found):
            summary |= check.findings((index,)) if summary["family"] == family else {}
    return found
