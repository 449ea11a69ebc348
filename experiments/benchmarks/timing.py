"""Timing on a machine whose speed drifts: contenders take turns, and each keeps its best."""

import os
import platform
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    """Seconds for each data set, seconds spent compiling, and what the call returned."""

    each: float
    compiling: float
    result: Any


def race(contenders: dict[str, tuple[Callable[[], Any], int]], rounds: int) -> dict[str, Timing]:
    """Each contender is a call and the number of data sets that it handles."""

    def clock(call: Callable[[], Any]) -> tuple[float, Any]:
        start = time.perf_counter()
        result = jax.block_until_ready(call())
        return time.perf_counter() - start, result

    first = {name: clock(call) for name, (call, _) in contenders.items()}
    later = [{name: clock(c)[0] for name, (c, _) in contenders.items()} for _ in range(rounds)]
    timings = {}
    for name, (_, size) in contenders.items():
        best = min(times[name] for times in later)
        timings[name] = Timing(best / size, max(first[name][0] - best, 0.0), first[name][1])
    return timings


def machine() -> str:
    return (
        f"{platform.machine()}, {os.cpu_count()} cores, {jax.default_backend()}, "
        f"Python {platform.python_version()}, jax {jax.__version__}"
    )
