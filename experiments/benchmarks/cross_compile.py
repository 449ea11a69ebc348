"""What each job would compile and move on a GPU, found on a machine that has none.

    python -m experiments.benchmarks.cross_compile h100_sxm.txtpb

The file describes the card to XLA, whose repository has one for each. It needs JAX's CUDA plugin
and nvidia-cuda-nvcc. The jobs run on the CPU, cut up as for the card, and every kernel that they
compile is compiled for the card too. The host's time is that of a second run, without the kernels
and the transfers.
"""

import argparse
import collections
import contextlib
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import jax
from jax.experimental import topologies
from tabulate import tabulate

import iwjax as iw
from experiments.benchmarks import regression
from experiments.benchmarks.workloads import PRIOR, STANDARD
from iwjax._runtime import compiling, kernels, plain, sizing

MEMORY = 60 << 30  # the three quarters of an H100's that JAX takes
Tally = collections.defaultdict[str, float]


def study(cells: int) -> None:
    schemes = [iw.Type2(40, 20 + cell) for cell in range(cells)]
    design = {"truths": [iw.Weibull(2.0, rate=1.0)], "priors": {"gamma": PRIOR}}
    iw.study(family=iw.Weibull, schemes=schemes, **design, replicates=20_000, seed=0)


def jobs() -> dict[str, tuple[Callable[[], Any], Callable[[Any], Any]]]:
    """Return for each job the function that makes its data, and the one that runs it."""
    return {
        "full summary of 100,000": (lambda: STANDARD.simulate(100_000), STANDARD.full_summary),
        "regression on 1,024": (
            lambda: regression.TEST.simulate(0, regression.TRUTH, 1024),
            lambda batch: regression.ours(batch, 0.3),
        ),
        "study of one cell": (lambda: 1, study),
        "then one of four": (lambda: 4, study),
    }


@contextlib.contextmanager
def as_on(card: Any, tally: Tally) -> Iterator[None]:
    """Make the CPU stand in for the card, and add to the tally what the card would do."""
    once, put, get = compiling.Executable.once, jax.device_put, jax.device_get

    def compiled(jaxpr: Any, types: Any, is_shared: Any, layout: compiling.Layout) -> Any:
        if not layout.hardware.is_cpu:
            start = time.perf_counter()
            for_card = layout._replace(hardware=sizing.Hardware((card,), MEMORY))
            program = compiling.compiled(jaxpr, types, is_shared, for_card).loaded
            tally["compiling, s"] += time.perf_counter() - start
            tally["kernels"] += 1
            tally["memory, GB"] = max(tally["memory, GB"], compiling.scratch_bytes(program) / 1e9)
            loops = re.findall(r" while\(.*", program.as_text())
            tally["loops of unknown length"] += sum("known_trip_count" not in x for x in loops)
        return compiling.compiled(jaxpr, types, is_shared, layout)

    def timed(executable: compiling.Executable, arrays: list[Any]) -> Any:
        start = time.perf_counter()
        results = jax.block_until_ready(once(executable, arrays))
        tally["host, s"] -= time.perf_counter() - start
        return results

    def counted(column: str, move: Callable[..., Any]) -> Callable[..., Any]:
        def moved(arrays: Any, *to: Any) -> Any:
            tally[column] += sum(x.nbytes for x in jax.tree.leaves(arrays)) / 1e6
            start, result = time.perf_counter(), jax.block_until_ready(move(arrays, *to))
            tally["host, s"] -= time.perf_counter() - start
            return result

        return moved

    stand_in = sizing.Hardware((jax.devices("cpu")[0],), MEMORY)
    moves = {"device_put": counted("up, MB", put), "device_get": counted("down, MB", get)}
    with (
        mock.patch.object(sizing, "hardware", return_value=stand_in),
        # On one thread, the host's time is what the kernels and the transfers leave.
        mock.patch.object(plain, "ThreadPoolExecutor", return_value=mock.Mock(map=map)),
        mock.patch.object(kernels, "compiled", compiled),
        mock.patch.object(compiling.Executable, "once", timed),
        mock.patch.multiple(jax, **moves),
    ):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("card", type=Path, help="XLA's description of the card")
    description = parser.parse_args().card.read_text()
    jax.config.update("jax_platforms", "cpu")
    card = topologies.get_topology_desc(
        platform="cuda", topology="1x1x1", target_config=description
    ).devices[0]
    rows = []
    for name, (make, run) in jobs().items():
        first, second = collections.defaultdict(float), collections.defaultdict(float)
        for tally in first, second:
            data = make()
            with as_on(card, tally):
                start = time.perf_counter()
                run(data)
                tally["host, s"] += time.perf_counter() - start
        rows.append({"job": name, **first, **second})
    print(f"For {card.device_kind}, by jax {jax.__version__}\n")
    print(tabulate(rows, "keys", "pipe", floatfmt=".3g", missingval="0"))


if __name__ == "__main__":
    main()
