"""Which grids a posterior tries, from the coarsest to the finest."""

import functools
from typing import Any

from iwjax._core.arrays import Array, Real
from iwjax._runtime import DATA, Attempt, Attempts, Step, Use
from iwjax.inference.fitted import RELATIVE
from iwjax.inference.grid.grid import Grid, Resolution, derivative_error
from iwjax.inference.grid.placement import Placement, place, weigh
from iwjax.inference.grid.problem import GridProblem

# A grid's *level* is its place here. Answers that are steep in the parameters are mostly steep
# in the shape, so columns grow first.
RESOLUTIONS = (
    Resolution(24, 24, 17.5, is_careful=False),
    Resolution(32, 48, 21.0, is_careful=False),
    Resolution(40, 96, 23.0, is_careful=False),
    Resolution(96, 96, 28.0, is_careful=True),
    Resolution(288, 288, 42.0, is_careful=True),
)
LAST_ROUGH, CAREFUL, LAST_LEVEL = 2, 3, 4
WIDE = RESOLUTIONS[LAST_ROUGH]._replace(columns=192)
# For a cliff in any direction, and for a kink in the sum over the shapes.
FOR_CLIFF = RESOLUTIONS[LAST_LEVEL]._replace(rows=576, columns=576)
FOR_KINK = RESOLUTIONS[LAST_LEVEL]._replace(columns=1728)
# The levels for a few data sets, and for a batch. A user's `jit` compiles only the essential ones.
_FEW = {3: Use.OUTSIDE_JIT, 4: Use.ALWAYS}
_BATCH = {0: Use.OUTSIDE_JIT, 1: Use.ALWAYS, 2: Use.OUTSIDE_JIT, 3: Use.ALWAYS, 4: Use.ALWAYS}
_MOST_ROWS_OF_FEW = 256
# A last resort is tried for an error between these multiples of the tolerance: one that would cost
# the answer, but that a larger grid could still mend.
_WORTH_A_LAST_RESORT = RELATIVE.lenience, 1e4


def first_level(failures: Real) -> Array | int:
    """Fewer failures skew the posterior more, and a coarser grid could not tell its own error."""
    return 1 * (failures < 16) + 1 * (failures < 3)


def grids(problem: GridProblem, is_costly: bool = False) -> Attempts:
    """Return the steps to each level's grid.

    Where a node `is_costly`, or the sample is long, even one data set gains by the rough grids.
    """

    def attempts(levels: dict[int, Use]) -> list[Attempt]:
        steps = (grid_step(RESOLUTIONS[n], is_kept=problem.is_expensive) for n in levels)
        return list(map(Attempt, levels, steps, levels.values()))

    if problem.prior.has_user_function:  # which may have a second mode beyond the first grids
        return Attempts.of(*attempts({LAST_LEVEL: Use.ALWAYS}))
    is_costly |= problem.rows > _MOST_ROWS_OF_FEW
    return Attempts(attempts(_BATCH if is_costly else _FEW), attempts(_BATCH))


def last_resort(resolution: Resolution) -> Attempt:
    """Return the attempt on a grid that is too expensive for any answer but one that would be lost."""
    return Attempt(LAST_LEVEL, grid_step(resolution), Use.PLAIN_ONLY, between=_WORTH_A_LAST_RESORT)


@functools.cache
def grid_step(resolution: Resolution, source: Step | int = DATA, is_kept: bool = False) -> Step:
    """Return the step to a grid, from the `Quadrature` that `source` gives."""
    options, size = (resolution,), resolution.size
    search = Step(_place, (source,), options, size // 4, is_frozen=True)
    return Step(
        _weigh, (source, search), options, size, is_kept=is_kept, derivative_error=derivative_error
    )


def _place(source: Any, resolution: Resolution) -> Placement:
    return place(source.problem.density(), resolution)


def _weigh(source: Any, placement: Placement, resolution: Resolution) -> Grid:
    return weigh(source.problem.density(), placement, resolution)
