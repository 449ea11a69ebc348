"""Runs every cell of a study or a plan, a chunk at a time, and saves checkpoints.

The engine knows nothing of estimators. A `Job` gives it the cells, and a function that runs one
chunk. It adds each chunk's sums to the cell's tally, and saves the tallies at most once a second. A
replicate's random numbers depend only on its number, so a run that resumes, or that is shared among
processes, gets the same results up to rounding.
"""

import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax._core.checks import as_whole
from iwjax._core.status import AnswerWarning
from iwjax._core.text import progress_bar
from iwjax._runtime import COMPILED_FROM, hardware
from iwjax.data.schemes.scheme import Scheme
from iwjax.families.family import Family
from iwjax.priors.prior import Prior
from iwjax.studies import migrations
from iwjax.studies.fingerprints import Call, Fingerprint, Match, matching
from iwjax.studies.folder import Folder, versions
from iwjax.studies.processes import from_all, on_first
from iwjax.studies.tally import Labels, Tally
from iwjax.studies.truths import Replicates

_SECONDS_BETWEEN_SAVES = 1.0
_WORTH_COMPILING = 20_000  # replicates, in all cells together


class Cell(NamedTuple):
    """One scheme under one truth.

    Attributes:
        truth: a distribution, or a prior from which each replicate's is drawn.
        labels: those of the scheme and of the truth.
        numbers: about how many numbers one replicate holds in memory.
    """

    scheme: Scheme
    truth: Family | Prior
    labels: tuple[str, str]
    numbers: int


class Chunk(NamedTuple):
    """The results of one chunk: its sums, and by name the `columns` to keep for each replicate."""

    tally: Tally
    columns: dict[str, np.ndarray]


class Job(NamedTuple):
    """A study or a plan, as the engine runs it.

    Attributes:
        settings: all that decides the results, except for the code of the user's functions.
        replicates: the number in each cell.
        run: `run(cell, first, size, count)` simulates `size` replicates from number `first` on, and
            sums the first `count` of them.
        simulate: `simulate(cell, first, size)` returns those replicates without fitting them. Only
            a study has it.
        functions: yields the user's functions, each with a name for messages.
    """

    settings: dict[str, Any]
    cells: list[Cell]
    replicates: int
    run: Callable[[Cell, int, int, int], Chunk]
    simulate: Callable[[Cell, int, int], Replicates] | None = None
    functions: Callable[[], Iterable[tuple[str, Call]]] = tuple
    labels: Labels = {}

    def chunk(self, cell: Cell, first: int, size: int) -> Chunk:
        """Run one chunk. A large job fills its chunks up to the size at which they are compiled."""
        count = int(np.clip(self.replicates - first, 0, size))
        if self.replicates * len(self.cells) >= _WORTH_COMPILING and 4 * size >= COMPILED_FROM:
            size = max(size, COMPILED_FROM)
        return self.run(cell, first, size, count)


def chunk_size(replicates: int, cell: Cell, processes: int, asked: int | None) -> int:
    """Return the size of a cell's chunks: equal ones, no larger than is `asked` or memory allows.

    Every chunk is simulated whole, so equal sizes waste the least in the last.
    """
    most = asked or hardware().replicates(cell.numbers)
    rounds = -(-replicates // (most * processes))
    return -(-replicates // (rounds * processes))


@contextlib.contextmanager
def finished(
    job: Job,
    folder: Folder | None,
    chunk: int | None,
    progress: bool,
) -> Iterator[list[Tally]]:
    """Run the job to its end, and yield each cell's tally while the folder is still locked."""
    chunk = None if chunk is None else as_whole(chunk, "chunk", 1)
    if any(other != [job.settings, chunk] for other in from_all([job.settings, chunk])):
        raise ValueError("The processes were given different studies or chunks.")
    fingerprints = _fingerprints(job) if folder is not None or jax.process_count() > 1 else {}
    with contextlib.ExitStack() as stack:

        def resume() -> list[dict[str, Any]]:
            tallies = [Tally(*cell.labels) for cell in job.cells]
            if folder is not None:
                stack.enter_context(folder.claimed(job.settings, fingerprints, job.labels))
                tallies = _resumed(job, folder, tallies)
            return [tally.to_json() for tally in tallies]

        tallies = list(map(Tally.from_json, on_first(resume)))
        advance = stack.enter_context(_progress_bar(job, tallies, progress)).update
        stack.enter_context(warnings.catch_warnings(action="ignore", category=AnswerWarning))
        _run(job, tallies, folder, chunk, advance)
        yield tallies


def _fingerprints(job: Job) -> dict[str, Fingerprint]:
    """Return the fingerprints of the user's functions. Refuse processes whose functions differ."""
    devices = hardware().devices
    tracer = " ".join([*versions().values(), f"{len(devices)} x {devices[0].device_kind}"])
    with warnings.catch_warnings(action="ignore", category=AnswerWarning):
        found = {name: Fingerprint.of(call, tracer) for name, call in job.functions()}
    for others in from_all({name: each._asdict() for name, each in found.items()}):
        if different := matching(Match.DIFFERENT, found, others):
            raise ValueError(f"The processes were given different code for {different[0]}.")
    return found


def _resumed(job: Job, folder: Folder, fresh: list[Tally]) -> list[Tally]:
    """Return the tallies in the folder's checkpoint, or the `fresh` ones if there is none."""
    tallies = folder.tallies() or fresh
    for tally, cell in zip(tallies, job.cells, strict=False):
        migrations.upgrade_label(tally, cell.labels[0])
    if [(tally.scheme, tally.truth) for tally in tallies] != [cell.labels for cell in job.cells]:
        raise ValueError(f"The checkpoint in {folder.path} is from a different study.")
    folder.drop_replicates_after(tallies)
    for cell, tally in zip(job.cells, tallies, strict=True):
        if job.simulate is not None:
            size = chunk_size(job.replicates, cell, 1, None)
            migrations.add_missing_course(tally, functools.partial(job.simulate, cell), size)
    return tallies


def _run(
    job: Job,
    tallies: list[Tally],
    folder: Folder | None,
    chunk: int | None,
    advance: Callable[[int], Any],
) -> None:
    """Add the remaining replicates to the tallies.

    In each round, process i runs the i-th chunk. Every process then adds up all of the round's
    chunks in order, so all hold the same tallies.
    """
    saved = time.monotonic()
    for index, (cell, tally) in enumerate(zip(job.cells, tallies, strict=True)):
        # The processes' devices may differ, and with different sizes their chunks would overlap.
        size = min(from_all(chunk_size(job.replicates, cell, jax.process_count(), chunk)))
        while (done := tally.done) < job.replicates:
            first = done + size * jax.process_index()
            own = job.chunk(cell, first, size)
            if folder is not None and own.columns and own.tally.done:
                folder.keep_replicates(index, first, own.columns)
            for later in from_all(own.tally.to_json()):
                tally.add(Tally.from_json(later))
            advance(tally.done - done)
            is_last = tally is tallies[-1] and tally.done == job.replicates
            is_due = is_last or time.monotonic() - saved >= _SECONDS_BETWEEN_SAVES
            if folder is not None and is_due and jax.process_index() == 0:
                folder.save(tallies)
                saved = time.monotonic()


def _progress_bar(job: Job, tallies: list[Tally], shown: bool) -> Any:
    done, is_off = sum(tally.done for tally in tallies), not shown or jax.process_index() > 0
    return progress_bar(job.replicates * len(tallies), "replicates", initial=done, disable=is_off)
