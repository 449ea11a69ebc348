"""The work that lies ahead of a call: its own data sets, or as many as a study has announced."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

from iwjax._batching import sizing
from iwjax._batching.steps import Workload

_MUCH_OF_HUGE = 2000  # data sets, for which a huge batch compiles without weighing the cost


class _Announced(NamedTuple):
    in_all: int = 0
    alike: int = 0
    is_repeatable: bool = False
    side_by_side: int = 1


_announced: contextvars.ContextVar[_Announced | None] = contextvars.ContextVar("", default=None)


def _now() -> _Announced:
    return _announced.get() or _Announced()


class Work(NamedTuple):
    """How many data sets an attempt will run on in all, how many are `at_hand`, and where. A call
    `is_lone` unless more was announced. So many jobs run `side_by_side`, and share the cores."""

    data_sets: float
    at_hand: int
    is_huge: bool
    is_repeatable: bool
    is_lone: bool
    hardware: sizing.Hardware
    side_by_side: int

    @classmethod
    def of(cls, items: int, total: int, workload: Workload) -> "Work":
        """So many `items` of the call's `total` need the attempt."""
        (in_all, alike, is_repeatable, jobs), hardware = _now(), sizing.hardware()
        # One that few need here may be needed by none elsewhere.
        ahead = max(items, items / total * alike, (items / total) ** 2 * in_all)
        # An accelerator's grids are never worth passing through the host.
        is_huge = ahead >= _MUCH_OF_HUGE and (workload is Workload.HUGE or not hardware.is_cpu)
        return cls(ahead, items, is_huge, is_repeatable, not in_all, hardware, jobs)


def workload_of(data_sets: int) -> Workload:
    return Workload.of(max(data_sets, _now().in_all))


@contextlib.contextmanager
def work_ahead(in_all: int, alike: int, is_repeatable: bool = True) -> Iterator[None]:
    """Say that the calls within are a part of so many data sets, of which so many are like theirs.

    If it `is_repeatable`, it rounds in the same way whatever has run before, so that a study can be
    resumed. Otherwise a kernel is also compiled once it has been interpreted for long enough.
    """
    token = _announced.set(_now()._replace(in_all=in_all, alike=alike, is_repeatable=is_repeatable))
    try:
        yield
    finally:
        _announced.reset(token)


def side_by_side(jobs: Sequence[Callable[[], Any]]) -> Iterator[Any]:
    """The results of jobs that share no posterior. One is interpreted while XLA runs another."""
    threads = min(sizing.core_count(), len(jobs), 2) or 1

    def run(job: Callable[[], Any]) -> Any:
        _announced.set(_now()._replace(side_by_side=threads))
        return job()

    return in_threads(run, jobs, threads)


def in_threads(run: Callable[[Any], Any], jobs: Sequence[Any], workers: int) -> Iterator[Any]:
    """Each thread has this one's default device, and knows what it knows of the work ahead."""
    device, announced = jax.config.jax_default_device, _now()  # type: ignore[attr-defined]

    def as_here(job: Any) -> Any:
        _announced.set(announced)
        with jax.default_device(device):
            return run(job)

    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(as_here, jobs)
    finally:
        pool.shutdown(cancel_futures=True)
