"""Runs one chunk of a study's cell: simulates the replicates, estimates, and sums the measures."""

import functools

import numpy as np

from iwjax._core.keys import Keys, key_data
from iwjax._core.status import Status
from iwjax.data.sample import pad_rows
from iwjax.posterior.labels import label
from iwjax.studies.design import Design
from iwjax.studies.engine import Cell, Chunk, Job
from iwjax.studies.estimating import all_estimates
from iwjax.studies.measures import Sums, statistics
from iwjax.studies.tally import OF_TEST, Tally
from iwjax.studies.truths import Replicates
from iwjax.studies.user_functions import user_functions


def job_of(design: Design) -> Job:
    """Return the job that the engine runs for this study."""
    cells = design.cells()
    parts = design.family, cells, design.priors, design.quantities, design.estimators, design.at
    return Job(
        design.settings(),
        cells,
        design.replicates,
        functools.partial(_run_chunk, design),
        simulate=functools.partial(_replicates, design),
        functions=functools.partial(user_functions, *parts),
    )


def _run_chunk(design: Design, cell: Cell, first: int, size: int, count: int) -> Chunk:
    """Simulate and estimate `size` replicates from `first` on, and sum the first `count`."""
    replicates, tally = _replicates(design, cell, first, size), Tally(*cell.labels, done=count)
    subjects = (*design.quantities, *design.predict)
    truths = {label(subject): replicates.true_value(subject, design.at) for subject in subjects}
    columns = {f"truth | {name}": truth for name, truth in truths.items()}

    padded = pad_rows(replicates.sample, design.padded_rows(cell.scheme))
    found = all_estimates(design, cell.scheme, replicates.keys, padded, replicates.sample)
    for prior, estimator, quantity, values in found:
        if quantity is None:
            codes, counts = np.unique(values[0][:count], return_counts=True)
            for code, number in zip(codes[codes > 0], counts[codes > 0].tolist(), strict=True):
                tally.flagged[prior, estimator, Status(code).name] = number
        else:
            for measure, statistic in statistics(values, truths[quantity], design.losses).items():
                tally.sums[prior, estimator, quantity, measure] = Sums.of(statistic[:count])
        if np.ndim(values[0]) == 1:  # a bootstrap's resamples have an axis more, and are not kept
            name = " | ".join(filter(None, (prior, estimator, quantity or "status")))
            ends = [""] if len(values) == 1 else [" | lower", " | upper"]
            columns |= {name + end: column for end, column in zip(ends, values, strict=True)}
    for name, statistic in replicates.course().items():
        tally.sums[*OF_TEST, name] = Sums.of(statistic[:count])
    kept = {name: np.asarray(column)[:count] for name, column in columns.items()}
    return Chunk(tally, kept if design.keep_replicates else {})


def _replicates(design: Design, cell: Cell, first: int, size: int) -> Replicates:
    """Simulate `size` replicates. The key of each depends only on the seed and on its number."""
    keys = Keys(key_data(design.seed)).fold_in(first + np.arange(size))
    return Replicates.of(design.family, cell.scheme, cell.truth, keys)
