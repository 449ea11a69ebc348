"""Whether a kernel is worth compiling, and how well. Costs are in the interpreter's units."""

import enum
from collections.abc import Callable

import numpy as np

from iwjax._batching.ahead import Work
from iwjax._batching.interpreter import Program
from iwjax._batching.steps import FEW, LARGE, Step

# Compiled, a kernel still takes about a quarter of its time.
WORK_TO_COMPILE_AN_INSTRUCTION = 2e6
# So many data sets are a simulation's, whose questions are put again for each cell and quantity.
_SIMULATED, _LIKELY_REPEATS = 1000, 16
_WORTH_A_TRIAL, _WORTH_EVERY_HINT = 8, 100  # times the work of compiling
# For what only XLA can run: elements, times passes over them.
_WORTH_OPTIMISING, _WORTH_THOROUGHNESS = 1 << 16, 1 << 23


class Effort(enum.Enum):
    QUICK = enum.auto()  # unoptimised
    SPECIALISED = enum.auto()  # to its flags, with the hints that cost little to compile
    THOROUGH = enum.auto()  # to its flags, with every hint


def is_beyond_doubt(step: Step, work: Work) -> bool:
    """Whether it gets every effort, without being traced to see what that would cost."""
    return work.is_huge and bool(step.passes or not work.hardware.is_cpu)


def effort_for(
    program: Program | None, step: Step, work: Work, spent: float, trial: Callable[[], np.ndarray]
) -> Effort | None:
    """None is for the interpreter, which has `spent` so much on this `program`, if it has one.

    Its `likely_work` counts loops that may never run. For a question, that makes up for the other
    quantities that share its kernel. For a study's grids, a `trial` measures the work instead.
    """
    if program is None:
        elements = work.data_sets * step.size * step.passes
        if elements < _WORTH_OPTIMISING:
            return Effort.QUICK
        return Effort.SPECIALISED if elements < _WORTH_THOROUGHNESS else Effort.THOROUGH
    ahead = program.likely_work @ (1, work.data_sets) * step.passes
    compiling = work_to_compile(program)
    if ahead > _WORTH_EVERY_HINT * compiling:
        return Effort.THOROUGH
    if work.is_lone and work.data_sets >= _SIMULATED and not step.needs_only_data:
        ahead *= _LIKELY_REPEATS
    if work.is_repeatable and step.needs_only_data and 1 < ahead / compiling < _WORTH_A_TRIAL:
        ahead = trial() @ (1, work.data_sets) * step.passes
    behind = 0.0 if work.is_repeatable or not step.passes else spent
    return Effort.SPECIALISED if max(ahead, behind) > compiling else None


def work_to_compile(program: Program) -> float:
    # Even an empty kernel takes as long as a hundred instructions.
    return WORK_TO_COMPILE_AN_INSTRUCTION * (100 + program.length)


def is_mostly_compiling(effort: Effort, step: Step, work: Work) -> bool:
    """A modest study waits longer for the kernel of a grid's step than for all its results."""
    is_on_grid = step.size >= LARGE and step.passes == 1
    return effort is Effort.SPECIALISED and is_on_grid and not work.is_lone


def has_flags_as_data(effort: Effort, work: Work) -> bool:
    """A few data sets gain less from known flags than each new set of them would cost."""
    return effort is Effort.QUICK or work.data_sets <= FEW
