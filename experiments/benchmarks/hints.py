"""What the hints to XLA gain: the full summary with all of them, with none, and without each.

python -m experiments.benchmarks.hints [words that choose rows ...]
"""

import functools
import math
import sys
from typing import Any
from unittest import mock

import numpy as np
from jax.extend.core import jaxpr_as_fun

import iwjax as iw
from experiments.benchmarks.timing import machine, race
from experiments.benchmarks.workloads import STANDARD
from iwjax._runtime import hints, kernels
from iwjax._runtime.recent import Recent

DATA_SETS, ROUNDS = 40_000, 4
# The package has no switch for a hint, so each row replaces some names in `hints`.
LEFT_OUT: dict[str, dict[str, Any]] = {
    "nothing": {"evaluate": hints.evaluate},
    "all": {"evaluate": lambda traced, *args: jaxpr_as_fun(traced)(*args)},
    "polynomials": {"_POLYNOMIALS": {"log_gumbel_cdf": hints._POLYNOMIALS["log_gumbel_cdf"]}},
    "short products": {"_is_short_product": lambda *_: False},
    "rows and columns": {"_LARGE_TABLE": math.inf},
    **{
        name.strip("_"): {"_CALLS": hints._CALLS | {name: lambda *_: None}} for name in hints._CALLS
    },
}


def summary(batch: iw.Sample, replaced: dict[str, Any], executables: Recent) -> np.ndarray:
    """Return the full summary, by executables that were compiled with these replacements."""
    with (
        mock.patch.multiple(hints, **replaced),
        mock.patch.object(kernels, "executables", executables),
    ):
        return STANDARD.full_summary(batch)


def main(*words: str) -> None:
    batch = STANDARD.simulate(DATA_SETS)
    STANDARD.full_summary(batch)  # or the first row would pay for the tracing that all share
    calls = {
        name: (functools.partial(summary, batch, replaced, Recent()), DATA_SETS)
        for name, replaced in LEFT_OUT.items()
        if name == "nothing" or not words or any(word in name for word in words)
    }
    timings = race(calls, ROUNDS)
    print(f"{machine()}\n\n{'left out':20}{'us a data set':>14}{'ratio':>8}{'compile, s':>12}")
    for name, (each, _, compiling, _) in timings.items():
        print(f"{name:20}{1e6 * each:14.1f}{each / timings['nothing'].each:8.2f}{compiling:12.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
