"""Runs one chunk of a study's cell: simulates the replicates, estimates, and sums the measures."""

import functools
from collections.abc import Iterator

import numpy as np

from iwjax._core.arrays import Array, frozen
from iwjax._core.keys import Keys, key_data
from iwjax._core.status import Status
from iwjax._core.struct import replace
from iwjax.studies.design import Design, batch_arguments
from iwjax.studies.engine import Cell, Chunk, Job
from iwjax.studies.estimating import all_estimates
from iwjax.studies.fingerprints import Call
from iwjax.studies.fits import Fits
from iwjax.studies.measures import Sums, statistics
from iwjax.studies.own_estimators import of_batch
from iwjax.studies.tally import OF_TEST, Tally
from iwjax.studies.truths import Replicates
from iwjax.studies.user_functions import user_functions

_TRIED = 4


def job_of(design: Design) -> Job:
    """Return the job that the engine runs for this study."""
    cells, estimators = design.cells(), design.estimators
    of_one = {name: each for name, each in estimators.items() if not batch_arguments(each)}
    parts = design.family, cells, design.priors, design.keyed_quantities, of_one, design.at

    def functions() -> Iterator[tuple[str, Call]]:
        yield from user_functions(*parts)
        for name in estimators.keys() - of_one:
            yield (
                f"the estimator {name!r}",
                Call(functools.partial(_tried, design, name), (), is_traced=False),
            )

    run, simulate = functools.partial(_run_chunk, design), functools.partial(_replicates, design)
    return Job(
        design.settings(), cells, design.replicates, run, simulate, functions, design.labels()
    )


def _tried(design: Design, name: str) -> list[tuple[Array, ...]]:
    """Return the answers of a user's estimator of a batch, for the first few replicates."""
    drawn = _replicates(design, design.cells()[0], 0, _TRIED)
    chunk = Fits(design, drawn.sample, drawn.keys)
    return [each.values for each in of_batch(chunk, name, drawn.sample)]


def _run_chunk(design: Design, cell: Cell, first: int, size: int, count: int) -> Chunk:
    """Simulate and estimate `size` replicates from `first` on, and sum the first `count`."""
    replicates, tally = _replicates(design, cell, first, size), Tally(*cell.labels, done=count)
    truths = {key: replicates.true_value(x, design.at) for key, x in design.subjects.items()}
    columns = {f"truth | {name}": truth for name, truth in truths.items()}

    padded = replace(frozen(replicates.sample), _padded_length=design.padded_rows(cell.scheme))
    fits = Fits(design, padded, replicates.keys)
    for prior, estimator, quantity, values in all_estimates(fits, cell.scheme, replicates.sample):
        if quantity is None:
            codes, counts = np.unique(values[0][:count], return_counts=True)
            for code, number in zip(codes[codes > 0], counts[codes > 0].tolist(), strict=True):
                tally.flagged[prior, estimator, Status(code).name] = number
        else:
            found = statistics(values, truths[quantity], fits.losses(quantity))
            for measure, statistic in found.items():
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
