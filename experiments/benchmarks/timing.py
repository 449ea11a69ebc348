"""Timing on a machine whose speed drifts: contenders take turns, and each keeps its best."""

import os
import platform
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
from jax.experimental.compilation_cache import compilation_cache

# A call, and the number of data sets that it handles.
Contender = tuple[Callable[[], Any], int]


class Timing(NamedTuple):
    """Seconds for each data set, by the clock and by the cores; seconds compiling; the result."""

    each: float
    cpu_each: float
    compiling: float
    result: Any


def _clock(call: Callable[[], Any]) -> tuple[float, float, Any]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = jax.block_until_ready(call())
    return time.perf_counter() - wall, time.process_time() - cpu, result


def race(contenders: dict[str, Contender], rounds: int) -> dict[str, Timing]:
    """Call each contender once to compile it, then in turns, and return its best time."""
    jax.config.update("jax_enable_compilation_cache", False)  # so that the first call does compile
    compilation_cache.reset_cache()
    first = {name: _clock(call) for name, (call, _) in contenders.items()}
    later = [{name: _clock(c)[:2] for name, (c, _) in contenders.items()} for _ in range(rounds)]
    timings = {}
    for name, (_, size) in contenders.items():
        (wall, cpu), (first_wall, _, result) = min(times[name] for times in later), first[name]
        timings[name] = Timing(wall / size, cpu / size, max(first_wall - wall, 0.0), result)
    return timings


def on_every_core(call: Callable[[], Any], size: int) -> Contender:
    """The same call in a thread for each core."""
    cores = os.cpu_count() or 1

    def run() -> Any:
        with ThreadPoolExecutor(cores) as pool:
            return list(pool.map(lambda _: jax.block_until_ready(call()), range(cores)))[0]

    return run, size * cores


def machine() -> str:
    return (
        f"{platform.machine()}, {os.cpu_count()} cores, {jax.default_backend()}, "
        f"Python {platform.python_version()}, jax {jax.__version__}"
    )
