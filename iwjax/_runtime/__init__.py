"""Runs a function that is written for one data set over a batch of any size.

The rest of the package has two entrances:

- `batched(function, *args)` applies a function to each data set. `elementwise` is the same as a
  decorator.
- `refine(attempts, *args)` tries ever more careful computations, each only for the data sets whose
  estimated error is still above the tolerance.

There are three ways to run. Under the user's `jit`, the functions become part of the user's
program. Otherwise a batch of `COMPILED_FROM` data sets or more is compiled by XLA, and a smaller
one is interpreted with NumPy. The choice never depends on what the process ran before.

A *plain call* is one whose arguments are known arrays, and not JAX's tracers. To follow it, read:

1. `steps.py`, for the terms in which a computation is described;
2. `entrances.py`, which tells a plain call from a transformed one;
3. `plain.py`, which makes the attempts in turn, and runs their steps on chunks of the batch;
4. `kernels.py`, which traces a step once, and passes it to `interpreter/` or to `compiling.py`.

`transforms.py` takes the place of the last two under `jit`, and handles `grad` and `vmap`.
`sizing.py` has the thresholds and the sizes, and `arguments.py` cuts a chunk from the arguments.
Results are stored between questions by `memo.py`, or on a GPU by `accelerator.py`.
`hints.py` and `elementary.py` only make compiled code faster, and can be skipped.
"""

from iwjax._runtime.entrances import batched, elementwise, refine, start_where
from iwjax._runtime.memo import Memo
from iwjax._runtime.sizing import COMPILED_FROM, hardware
from iwjax._runtime.steps import DATA, QUERY, SKIP, Attempt, Attempts, Estimate, Step, Use

__all__ = [
    "COMPILED_FROM",
    "DATA",
    "QUERY",
    "SKIP",
    "Attempt",
    "Attempts",
    "Estimate",
    "Memo",
    "Step",
    "Use",
    "batched",
    "elementwise",
    "hardware",
    "refine",
    "start_where",
]
