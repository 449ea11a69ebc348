"""The command's `--by`: a summary for each group, from as few batches as their sizes allow."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from iwjax.model.sample import Sample, pad_rows
from iwjax.report.analysis import Analysis, Request, analyse
from iwjax.report.prior_check import PriorCheck
from iwjax.report.summary import summaries

_LEAST_ROWS = 16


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
        rows = max(len(sample.count), _LEAST_ROWS)
        classes.setdefault(4 ** int(np.ceil(np.log2(rows) / 2)), []).append(name)
    for rows, names in classes.items():
        yield names, pad_rows(Sample.stack(samples[name] for name in names), rows)


def _summaries(analysis: Analysis, sensitivity: bool) -> list[dict[str, Any]]:
    found = summaries(analysis)
    for family in {summary["family"] for summary in found} if sensitivity else ():
        check = PriorCheck.of(analysis.fits[family].posterior, analysis.request)
        for index, summary in enumerate(found):
            summary |= check.findings((index,)) if summary["family"] == family else {}
    return found
