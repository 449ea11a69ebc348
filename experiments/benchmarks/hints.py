"""What each hint to XLA gains: the full summary with all hints, and with one left out.

python -m experiments.benchmarks.hints
"""

import functools
from unittest import mock

from experiments.benchmarks.timing import machine, race
from experiments.benchmarks.workloads import STANDARD
from iwjax._runtime.kernels import kernels

DATA_SETS, ROUNDS = 40_000, 4


def main() -> None:
    batch = STANDARD.simulate(DATA_SETS)

    def summary(kept: frozenset[str], own: object) -> object:
        with (
            mock.patch.object(hints, "HINTS", kept),
            mock.patch.object(kernels, "executables", own),
        ):
            return STANDARD.full_summary(batch)

    choices = {"nothing": hints.HINTS} | {x: hints.HINTS - {x} for x in sorted(hints.HINTS)}
    calls = {
        name: (functools.partial(summary, kept, type(kernels.executables)()), DATA_SETS)
        for name, kept in choices.items()
    }
    timings = race(calls, ROUNDS)
    print(f"{machine()}\n\n{'left out':20}{'us a data set':>14}{'ratio':>8}{'compile, s':>12}")
    for name, (each, _, compiling, _) in timings.items():
        print(f"{name:20}{1e6 * each:14.1f}{each / timings['nothing'].each:8.2f}{compiling:12.1f}")


if __name__ == "__main__":
    main()
