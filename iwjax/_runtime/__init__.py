"""Runs a function that is written for one data set over a batch of any size.

The rest of the package has two entrances:

- `batched(function, *args)` applies a function to each data set. `elementwise` is the same as a
  decorator.
- `refine(attempts, *args)` tries ever more careful computations, each only for the data sets whose
  estimated error is still above the tolerance.

There are three ways to run. Under the user's `jit`, the functions become part of the user's
program (`transforms.py`). Otherwise (`plain.py`), a batch of `COMPILED_FROM` data sets or more is
compiled by XLA, and a smaller one is interpreted with NumPy. The choice never depends on what the
process ran before.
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
