"""Where work runs, and how much of it at once. Every such size is decided here.

A *block* is the data sets that are vectorised together, a *call* those that a device takes at
once, and a *chunk* those that a thread takes through all the steps of an attempt.
"""

import functools
import logging
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax._batching.steps import FEW, LARGE, Step

# A core's cache should hold a block's tables.
_BLOCK_ELEMENTS, _LEAST_IN_BLOCK, _MOST_IN_BLOCK = 1 << 14, 8, 256
# A call costs as much as some thousands of elements, but its last data sets are padding.
_CALL_ELEMENTS, _MOST_IN_CALL, _MOST_IN_LONG_CALL = 1 << 19, 1024, 32
_HUGE_CALL_ELEMENTS, _MOST_IN_HUGE_CALL = 1 << 21, 2048
_UNITS_IN_CHUNK, _ELEMENTS_ON_HOST = 4, 1 << 22
# Enough for each NumPy call to outlast the wait for Python's lock, and little more.
_FORMULA_ELEMENTS, INTERPRETED_ELEMENTS = 1 << 15, 1 << 18
_MOST_REPLICATES, _NUMBERS_AT_ONCE = 16_384, 1 << 21

# On an accelerator two calls overlap, and each may take this share of the memory. A kernel is
# taken to hold so many arrays of its step's size, and a replicate so many copies of its numbers.
_CALLS_THAT_OVERLAP, _SHARE_OF_MEMORY, _TABLES, _COPIES = 2, 0.2, 128, 16
_MOST_ON_ACCELERATOR, _CHEAPER_THAN_WAITING = 1 << 18, 1 << 12
_UNKNOWN_MEMORY = 1 << 32
_WITHOUT_FLOAT64 = ("tpu", "metal")


class Hardware(NamedTuple):
    """`memory` is the bytes of each accelerator, or None for a CPU."""

    devices: tuple[Any, ...]
    memory: int | None

    @property
    def is_cpu(self) -> bool:
        return self.memory is None

    @property
    def scratch(self) -> float:
        """The bytes that one call may take on each device."""
        return np.inf if self.memory is None else _SHARE_OF_MEMORY * self.memory

    def block(self, size: int, data_sets: float) -> int:
        """For a step of this size, and so many data sets at hand for each device."""
        if self.is_cpu and size > _BLOCK_ELEMENTS:
            return 1  # under `vmap`, each pass of a loop would copy its tables
        if self.is_cpu:
            # A large grid leaves the cache anyway, and its placement gains from sharing the loops.
            least = _fitting(1 << 16, size, _LEAST_IN_BLOCK)
            return max(_fitting(_BLOCK_ELEMENTS, size, _MOST_IN_BLOCK), least)
        enough = 1 << (max(int(np.ceil(data_sets)), 1) - 1).bit_length()
        return _fitting(int(self.scratch) // (8 * _TABLES), size, min(enough, _MOST_ON_ACCELERATOR))

    def call(self, step: Step, data_sets: int, is_huge: bool) -> int:
        """For each device."""
        if not self.is_cpu:
            return self.block(step.size, data_sets / len(self.devices))
        if is_huge:
            call = _fitting(_HUGE_CALL_ELEMENTS, step.size, _MOST_IN_HUGE_CALL)
            return 2 * call if self._is_ample(data_sets) else call
        most = _MOST_IN_CALL if step.passes <= 1 else _MOST_IN_LONG_CALL
        return _fitting(_CALL_ELEMENTS, step.size, most)

    def workers(self, data_sets: int) -> int:
        """The threads that take chunks. A spare one fills a core while another is in Python."""
        if not self.is_cpu:
            return _CALLS_THAT_OVERLAP
        return -(-core_count() // len(self.devices)) + self._is_ample(data_sets)

    def _is_ample(self, data_sets: int) -> bool:
        """Whether longer calls would still keep every core busy. A study's parts never are, so
        that its last takes the kernels of the others."""
        return data_sets > _MOST_REPLICATES * max(core_count() // 2, 1)

    def chunks(self, step: Step, data_sets: int, is_huge: bool, jobs: int = 1) -> Iterator[slice]:
        """On a CPU they shrink toward the end, so that the threads finish together. Where so many
        `jobs` share the cores, small chunks would only add to the interpreter's calls."""
        steps, first, threads = list(step.chain()), 0, -(-self.workers(data_sets) // jobs)
        calls = [len(self.devices) * self.call(each, data_sets, is_huge) for each in steps]
        # Whole calls of every kernel, unless that would hold too many of the largest tables.
        unit = min(max(calls), 8 * min(calls))
        if self.is_cpu:
            unit = _unit_on_cpu(steps, -(-data_sets // threads), unit, min(calls))
        elif not is_huge and data_sets > FEW:
            unit = _fitting(_ELEMENTS_ON_HOST, max(each.size for each in steps), unit)
        most = _UNITS_IN_CHUNK if self.is_cpu and max(calls) <= 2 * min(calls) else 1
        while first < data_sets:
            units = -(-(data_sets - first) // (unit * 2 * threads))
            yield slice(first, first := first + unit * min(units, most))

    def avoids_loop(self, elements: int) -> bool:
        """Whether to compute so many elements at once, though a loop could skip most of them. On an
        accelerator each pass of such a loop waits for the host."""
        return not self.is_cpu and elements <= _CHEAPER_THAN_WAITING

    def replicates(self, numbers: int) -> int:
        """The most that a study holds at once, if each takes so many numbers."""
        if self.is_cpu:
            return int(np.clip(_NUMBERS_AT_ONCE // numbers, 1, _MOST_REPLICATES))
        each = _fitting(int(self.scratch) // (8 * _COPIES), numbers, _MOST_ON_ACCELERATOR)
        return each * len(self.devices)


def hardware() -> Hardware:
    """All local devices, or the one that `jax.default_device` names."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None:
        return _described(tuple(jax.local_devices()))
    return _described(
        (jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen,)
    )


@functools.cache
def _described(devices: tuple[Any, ...]) -> Hardware:
    platform = devices[0].platform.lower()
    if platform in _WITHOUT_FLOAT64:
        logging.getLogger("iwjax").warning(
            "%s has no float64, so iwjax computes on the CPU.", devices[0].device_kind
        )
        return Hardware(tuple(jax.local_devices(backend="cpu")), None)
    if platform == "cpu":
        return Hardware(devices, None)
    limits = ((device.memory_stats() or {}).get("bytes_limit") for device in devices)
    return Hardware(devices, min(limit or _UNKNOWN_MEMORY for limit in limits))


def _unit_on_cpu(steps: list[Step], for_each_thread: int, unit: int, least: int) -> int:
    largest = max(each.size for each in steps)
    if not any(each.passes for each in steps):
        unit = max(_FORMULA_ELEMENTS // largest, 1)
    if for_each_thread < unit and largest >= LARGE:
        unit = least * -(-for_each_thread // least)
    return unit


def _fitting(elements: int, size: int, most: int) -> int:
    """A power of two."""
    return 1 << (min(max(elements // size, 1), most).bit_length() - 1)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
