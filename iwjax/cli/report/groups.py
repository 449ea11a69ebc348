"""The command's `--by`: a summary for each group, from as few batches as their sizes allow."""

from collections.abc import Iterator
from typing import Any

from iwjax._batching.ahead import work_ahead
from iwjax._core.text import progress_bar
from iwjax.cli.report.analysis import Analysis, analyse
from iwjax.cli.report.prior_check import PriorCheck
from iwjax.cli.report.summary import summaries
from iwjax.cli.request import Request
from iwjax.data.sample import Sample, round_rows

_MOST_AT_ONCE = 500  # so that there is progress to show


def group_summaries(
    samples: dict[str, Sample], requests: dict[str, Request], sensitivity: bool
) -> list[dict[str, Any]]:
    found: dict[str, Any] = {}
    with progress_bar(len(samples), "groups", delay=2.0) as bar:
        for names, alike in _batches(samples, requests):
            with work_ahead(alike, alike):
                analysis = analyse(Sample.stack(samples[n] for n in names), requests[names[0]])
                found |= dict(zip(names, _summaries(analysis, sensitivity), strict=True))
            bar.update(len(names))
    return [{"group": name, **found[name]} for name in samples]


def _batches(
    samples: dict[str, Sample], requests: dict[str, Request]
) -> Iterator[tuple[list[str], int]]:
    """Groups with one prior and of like size, or one large group would set the memory of all."""
    classes: dict[tuple[int, str], list[str]] = {}
    for name, sample in samples.items():
        classes.setdefault((round_rows(len(sample.count)), str(requests[name].stated)), []).append(
            name
        )
    for names in classes.values():
        for first in range(0, len(names), _MOST_AT_ONCE):
            yield names[first : first + _MOST_AT_ONCE], len(names)


def _summaries(analysis: Analysis, sensitivity: bool) -> list[dict[str, Any]]:
    found = summaries(analysis)
    for family in {summary["family"] for summary in found} if sensitivity else ():
        check = PriorCheck.of(analysis.fits[family].posterior, analysis.request)
        for index, summary in enumerate(found):
            summary |= check.findings((index,)) if summary["family"] == family else {}
    return found
