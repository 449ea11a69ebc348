"""Fits the groups of `--by` in as few batches as their sizes allow, and summarises each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from iwjax._core.text import progress_bar
from iwjax.cli.report.analysis import analyse, leading_family
from iwjax.cli.report.prior_check import PriorCheck
from iwjax.cli.report.summary import summaries
from iwjax.cli.request import Request
from iwjax.data.sample import Sample, round_rows
from iwjax.fitting import fit
from iwjax.io.notation import parse_family

_MOST_AT_ONCE = 500  # so that there is progress to show


def group_summaries(
    samples: dict[str, Sample], requests: dict[str, Request], sensitivity: bool
) -> tuple[list[dict[str, Any]], dict[str, float]]:
    """Return each group's summary, all in one family, and the evidence of all groups together."""
    found: dict[str, Any] = {}
    factors: dict[str, list[np.ndarray]] = {}
    with progress_bar(len(samples), "groups", delay=2.0) as bar:
        for names in _batches(samples, requests):
            analysis = analyse(Sample.stack(samples[n] for n in names), requests[names[0]])
            found |= dict(zip(names, summaries(analysis, len(samples)), strict=True))
            for family, values in analysis.evidence.items():
                factors.setdefault(family, []).append(values)
            bar.update(len(names))
    each = np.array([np.concatenate(values) for values in factors.values()])
    known = each[:, ~np.isnan(each).any(0)]
    totals = known.sum(1) if known.size else np.r_[0.0, np.full(len(each) - 1, np.nan)]
    evidence = dict(zip(factors, totals.tolist(), strict=True))
    family = leading_family(max(requests.values(), key=lambda r: bool(r.stated)), evidence)
    groups = {name: {"group": name, **found[name][family]} for name in samples}
    for names in _batches(samples, requests) if sensitivity else ():
        request, batch = requests[names[0]], Sample.stack(samples[name] for name in names)
        options = {"method": request.method, **request.sampling}
        check = PriorCheck.of(fit(batch, parse_family(family), request.prior, **options), request)
        for index, name in enumerate(names):
            groups[name] |= check.findings((index,))
    return list(groups.values()), evidence


def _batches(samples: dict[str, Sample], requests: dict[str, Request]) -> Iterator[list[str]]:
    """Yield lists of groups that share a prior and have similar numbers of rows.

    A batch is padded to its longest member, so one large group would set the memory used by all.
    """
    classes: dict[tuple[int, str], list[str]] = {}
    for name, sample in samples.items():
        classes.setdefault((round_rows(len(sample.count)), str(requests[name].stated)), []).append(
            name
        )
    for names in classes.values():
        for first in range(0, len(names), _MOST_AT_ONCE):
            yield names[first : first + _MOST_AT_ONCE]
