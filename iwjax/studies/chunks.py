"""One chunk of one cell: simulated, estimated and summed.

On a CPU each of its many calls is a plain one. A large study on an accelerator runs the same two
functions as programs of the device's, so that only the totals come back.
"""

import functools
from collections import OrderedDict
from typing import NamedTuple

import jax
import numpy as np

from iwjax._batching import sizing
from iwjax._batching.resident import Resident
from iwjax._batching.steps import HUGE
from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.keys import Keys, key_data
from iwjax._core.status import Status
from iwjax._core.struct import broadcast
from iwjax.data.sample import Sample, pad_rows
from iwjax.data.schemes.scheme import Scheme
from iwjax.posterior.labels import label
from iwjax.studies.design import Design
from iwjax.studies.engine import Cell, Chunk, Job, chunk_size
from iwjax.studies.estimating import all_estimates
from iwjax.studies.measures import Sums, statistics, sums_of
from iwjax.studies.tally import Tally
from iwjax.studies.truths import Replicates
from iwjax.studies.user_functions import user_functions

Key = tuple[str, ...]
_OF_TEST: Key = ("", "", "")  # a measure with no prior, estimator or quantity


class _Simulated(NamedTuple):
    """`as_observed` is the sample without its padding, if an estimator needs that. Only the
    replicates that are `counted` enter the totals."""

    keys: Keys
    sample: Sample
    as_observed: Sample | None
    truths: OrderedDict[str, Array]
    course: OrderedDict[str, Array]
    counted: Array


class _Totals(NamedTuple):
    """A row for each device, of three `sums`, or of the fits with each status. The `columns` are of
    replicates. JAX would sort the keys of a plain dict."""

    sums: OrderedDict[Key, Array]
    statuses: OrderedDict[Key, Array]
    columns: OrderedDict[str, Array]


def job_of(design: Design) -> Job:
    hardware = sizing.hardware()
    is_resident = not hardware.is_cpu and design.replicates >= HUGE
    resident = Resident(hardware) if is_resident else None
    cells = design.cells()
    parts = design.family, cells, design.priors, design.quantities, design.estimators
    return Job(
        design.settings(),
        cells,
        design.replicates,
        functools.partial(_run_chunk, design, resident),
        fits=max(len(design.priors), 1),
        complete=functools.partial(_add_course, design),
        functions=functools.partial(user_functions, *parts),
    )


def _run_chunk(
    design: Design, resident: Resident | None, cell: Cell, first: int, size: int, count: int
) -> Chunk:
    scheme = cell.scheme if "bootstrap" in design.methods else None
    estimate, parts = functools.partial(_totals, design, scheme), resident.parts if resident else 1
    share = -(-size // parts)
    simulate = functools.partial(_simulated, design, cell, share)
    ranges = np.array([(first + n, max(count - n, 0)) for n in range(0, share * parts, share)])
    if resident is None:
        totals = estimate(simulate(ranges))
    else:
        simulated = resident.run((cell.labels, share), simulate, resident.put(ranges))
        totals = jax.device_get(resident.run(id(scheme), estimate, simulated))

    tally = Tally(*cell.labels, done=count)
    for key, rows in totals.sums.items():
        tally.sums[key] = functools.reduce(Sums.joined, map(Sums._make, rows.tolist()))
    for key, rows in totals.statuses.items():
        counts = zip(Status, rows.sum(0).tolist(), strict=True)
        tally.flagged.update({(*key, status.name): n for status, n in counts if status and n})
    return Chunk(tally, {name: np.asarray(x)[:count] for name, x in totals.columns.items()})


def _replicates(design: Design, cell: Cell, first: Array | int, size: int) -> Replicates:
    keys = Keys(key_data(design.seed)).fold_in(first + np.arange(size))
    return Replicates.of(design.family, cell.scheme, cell.truth, keys)


def _simulated(design: Design, cell: Cell, size: int, ranges: Array) -> _Simulated:
    """`ranges` has one row: the first replicate, and how many count."""
    replicates = _replicates(design, cell, ranges[0, 0], size)
    subjects, sample = (*design.quantities, *design.predict), replicates.sample
    sample = broadcast(sample, (size,)) if is_traced(sample) else sample
    return _Simulated(
        replicates.keys,
        pad_rows(sample, design.padded_rows(cell.scheme)),
        sample if design.estimators or "bootstrap" in design.methods else None,
        OrderedDict((label(subject), replicates.true_value(subject)) for subject in subjects),
        OrderedDict(replicates.course()),
        np.arange(size) < ranges[0, 1],
    )


def _totals(design: Design, scheme: Scheme | None, simulated: _Simulated) -> _Totals:
    keys, sample, as_observed, truths, course, counted = simulated
    xp, totals = namespace(simulated), _Totals(OrderedDict(), OrderedDict(), OrderedDict())
    columns = {f"truth | {name}": truth for name, truth in truths.items()}

    def add(key: Key, statistic: Array) -> None:
        totals.sums[key] = sums_of(xp.where(counted, statistic, np.nan))[None]

    found = all_estimates(design, scheme, keys, sample, as_observed)
    for prior, estimator, quantity, values in found:
        if quantity is None:
            codes = xp.where(counted, values[0].T, 0).ravel()
            length = {"length" if is_traced(codes) else "minlength": len(Status)}
            totals.statuses[prior, estimator] = xp.bincount(codes, **length)[None]
        else:
            for measure, statistic in statistics(values, truths[quantity], design.losses).items():
                add((prior, estimator, quantity, measure), statistic)
        if np.ndim(values[0]) == 1:  # as the statuses of a bootstrap's resamples are not
            name = " | ".join(filter(None, (prior, estimator, quantity or "status")))
            ends = [""] if len(values) == 1 else [" | lower", " | upper"]
            columns |= {name + end: column for end, column in zip(ends, values, strict=True)}
    for name, statistic in course.items():
        add((*_OF_TEST, name), statistic)
    totals.columns.update(columns if design.keep_replicates else {})
    return totals


def _add_course(design: Design, cell: Cell, tally: Tally) -> None:
    """A checkpoint may lack the failures and durations of its replicates, which take no fit."""
    if not any(key[1] == "" for key in tally.sums):
        size = chunk_size(design.replicates, cell, 1, None)
        for first in range(0, tally.done, size):
            course = _replicates(design, cell, first, size).course().items()
            sums = {(*_OF_TEST, name): Sums.of(x[: tally.done - first]) for name, x in course}
            tally.add(Tally(*cell.labels, sums=sums))
