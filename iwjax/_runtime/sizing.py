"""Decides whether a call is compiled, where it runs, and how much of it runs at once.

A batch is cut at three scales. From the smallest:

- A *block* is the data sets that `vmap` vectorises together. On a CPU their arrays should fit in a
  core's cache, and on an accelerator in its memory.
- A *call* is the data sets that a device takes in one call of an executable, block after block.
  Its length is fixed, so one executable serves batches of many sizes.
- A *chunk* is the data sets that a thread takes through all the steps of an attempt. It bounds the
  memory that the results of the earlier steps take. On an accelerator it is one call.

A constant that ends in `_ELEMENTS` is a budget: divided by a step's `size`, it gives the number of
data sets to take at once.
"""

import functools
import logging
import os
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from iwjax._runtime.steps import FEW, Step

# Compiling a question takes seconds, in which the interpreter answers about a thousand data sets.
COMPILED_FROM = 1024
# Even in a large batch, an attempt is interpreted if at most so many data sets need it.
_MOST_STRAGGLERS = 256
LARGE = 1 << 9  # the size of a step from which interpreting gains by a second thread
# Enough elements for each NumPy operation to outlast the wait for Python's lock.
INTERPRETED_ELEMENTS = 1 << 18
# A core's cache should hold a block's arrays.
_BLOCK_ELEMENTS, _LEAST_IN_BLOCK, _MOST_IN_BLOCK = 1 << 14, 8, 256
# Longer calls spread a call's fixed cost, but the last one wastes more on padding.
_CALL_ELEMENTS, _MOST_IN_CALL, _MOST_IN_SMALL_CALL = 1 << 20, 1024, 32
_AMPLE = 1 << 14  # data sets for each thread, from which longer calls still keep them all busy
_CHUNK_ELEMENTS = 1 << 22
# A study on a CPU holds at most so many replicates, and so many numbers of theirs, at once.
_MOST_REPLICATES, _NUMBERS_AT_ONCE = 16_384, 1 << 21
# On an accelerator three calls overlap. Each may take the first share of the memory to work in, and
# as much for its inputs and results. What is kept between questions may take the second.
_CALLS_THAT_OVERLAP, _SHARE_FOR_CALL, _SHARE_FOR_STORAGE = 3, 0.11, 0.3
# The lengths of a call there. They are few, since each is compiled apart, for far longer than a
# call's padding takes to run.
_CALLS_ON_ACCELERATOR, _USUAL_CALL = (16, 256, 4096, 65_536), 4096
_ACCELERATOR_ELEMENTS = 1 << 29  # for one call, which then takes about a tenth of a second
_TABLES = 32  # the arrays of its step's size that a kernel is assumed to hold for a data set
_COPIES = 16  # the copies of its numbers that a study is assumed to hold for a replicate
_MOST_ON_ACCELERATOR = 1 << 18  # a study's replicates at once, for each device
_UNKNOWN_MEMORY = 1 << 32  # the bytes assumed for a device that does not report its memory
_WITHOUT_FLOAT64 = ("tpu", "metal")


class Hardware(NamedTuple):
    """The devices to run on. `memory` is the bytes of each accelerator, or None for a CPU."""

    devices: tuple[Any, ...]
    memory: int | None

    @property
    def is_cpu(self) -> bool:
        return self.memory is None

    @property
    def scratch(self) -> float:
        """The bytes that one call may take on each device."""
        return np.inf if self.memory is None else _SHARE_FOR_CALL * self.memory

    @property
    def storage(self) -> float:
        """The bytes that all the accelerators together may keep between questions."""
        return _SHARE_FOR_STORAGE * (self.memory or 0) * len(self.devices)

    @property
    def sharding(self) -> NamedSharding:
        """The sharding that splits an array's first axis among the devices."""
        return NamedSharding(Mesh(np.array(self.devices), ("devices",)), PartitionSpec("devices"))

    def block(self, size: int) -> int:
        """Return the most data sets in a block, for a step of this size."""
        if not self.is_cpu:
            return _fitting(int(self.scratch) // (8 * _TABLES), size, _CALLS_ON_ACCELERATOR[-1])
        if size > _BLOCK_ELEMENTS:
            return 1  # under `vmap`, each pass of a loop would copy its tables
        # A large grid overflows the cache anyway, and a few together share the loops' cost.
        least = _fitting(1 << 16, size, _LEAST_IN_BLOCK)
        return max(_fitting(_BLOCK_ELEMENTS, size, _MOST_IN_BLOCK), least)

    def replicates(self, numbers: int) -> int:
        """Return the most replicates that a study holds at once, if each has so many numbers."""
        if self.is_cpu:
            return int(np.clip(_NUMBERS_AT_ONCE // numbers, 1, _MOST_REPLICATES))
        each = _fitting(int(self.scratch) // (8 * _COPIES), numbers, _MOST_ON_ACCELERATOR)
        return each * len(self.devices)


class Work(NamedTuple):
    """The amount of work in one attempt, and the hardware for it.

    Attributes:
        batch: the number of data sets in the call. One that is asked several questions at once
            counts once for each, in the steps that depend on the question.
        pending: how many of them need this attempt.
        call: on an accelerator, the data sets that each device takes in one call of any step.
    """

    batch: int
    pending: int
    hardware: Hardware
    call: int = 0

    @classmethod
    def of(cls, step: Step, data_sets: int, batch: int, pending: int) -> "Work":
        """Return the work of an attempt with this last step.

        It goes to an accelerator only if it is compiled for many different data sets.
        """
        work, is_formula = cls(batch, pending, host()), all(x.is_formula for x in step.chain())
        gains = work.is_compiled and data_sets >= COMPILED_FROM and not is_formula
        return work._replace(hardware=hardware()) if gains else work

    def with_call(self, step: Step, bytes_each: int) -> "Work":
        """Choose an accelerator's `call`, given the bytes of an item's inputs and results."""
        most = min(
            self.hardware.scratch / bytes_each,
            _ACCELERATOR_ELEMENTS / max(each.size for each in step.chain()),
            max(4 * self.pending / len(self.hardware.devices), _USUAL_CALL),
        )
        lengths = (length for length in _CALLS_ON_ACCELERATOR if length <= most)
        return self._replace(call=max(lengths, default=_CALLS_ON_ACCELERATOR[0]))

    @property
    def data_sets_in_call(self) -> int:
        """The data sets that all the accelerators together take in one call."""
        return self.call * len(self.hardware.devices)

    @property
    def is_compiled(self) -> bool:
        """Whether the attempt is compiled, and not interpreted. This is the one rule.

        Only a step's own nature overrides it: see `Step.is_formula`, `Step.is_long` and
        `Kernel.program`.
        """
        return self.batch >= COMPILED_FROM and self.pending > _MOST_STRAGGLERS

    @property
    def threads(self) -> int:
        """The number of threads that take chunks."""
        if not self.hardware.is_cpu:
            return _CALLS_THAT_OVERLAP
        return -(-core_count() // len(self.hardware.devices))

    def call_for(self, step: Step) -> int:
        """Return the data sets that each device takes in one call of the compiled step."""
        if not self.hardware.is_cpu:
            return self.call
        most = _MOST_IN_CALL if self.is_compiled else _MOST_IN_SMALL_CALL
        call = _fitting(_CALL_ELEMENTS, step.size, most)
        return 4 * call if self.is_compiled and self.pending > _AMPLE * self.threads else call

    def chunks(self, step: Step) -> list[slice]:
        """Cut a CPU's pending data sets into chunks: whole calls, and at least one a thread."""
        steps = list(step.chain())
        largest = max(each.size for each in steps)
        unit = len(self.hardware.devices) * min(map(self.call_for, steps))
        size = max(_CHUNK_ELEMENTS // largest // unit, 1) * unit
        if self.is_compiled or (largest >= LARGE // 2 and self.pending > FEW):
            size = min(size, -(-self.pending // (self.threads * unit)) * unit)
        # A last chunk of one data set would look as if it shared its values, and compile anew.
        firsts = range(0, max(self.pending - (size > 1), 1), size)
        return [slice(first, None if first == firsts[-1] else first + size) for first in firsts]


def hardware() -> Hardware:
    """Return the hardware: all local devices, or the one that `jax.default_device` names."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None:
        return _described(tuple(jax.local_devices()))
    return _described(
        (jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen,)
    )


def host() -> Hardware:
    """Return the hardware for work that is too small to gain from an accelerator."""
    chosen = hardware()
    # `JAX_PLATFORMS` can leave the CPU out. One accelerator then stands in for it.
    if not chosen.is_cpu and "cpu" not in (jax.config.jax_platforms or "cpu"):  # type: ignore[attr-defined]
        return Hardware(chosen.devices[:1], None)
    return chosen if chosen.is_cpu else _described(tuple(jax.local_devices(backend="cpu")))


@functools.cache
def _described(devices: tuple[Any, ...]) -> Hardware:
    """Return the devices with their memory, or the CPU if they lack float64."""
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


def _fitting(elements: int, size: int, most: int) -> int:
    """Return how many data sets of this size fit in the budget: a power of two from 1 to `most`."""
    return 1 << (min(max(elements // size, 1), most).bit_length() - 1)


def core_count() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
