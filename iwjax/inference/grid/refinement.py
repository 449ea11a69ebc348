"""Which grids are tried for an answer, from the coarsest to the finest.

A batch starts on small, rough grids, and only the data sets that miss the tolerance go on. A few
data sets start on a careful grid, since their time goes on tracing and not on arithmetic.
"""

import functools
from typing import Any

from iwjax._core.arrays import Array, Real
from iwjax._runtime import DATA, Attempt, Attempts, Step, Use
from iwjax.inference.fitted import RELATIVE
from iwjax.inference.grid.grid import Grid, Resolution, derivative_error
from iwjax.inference.grid.placement import Placement, place, weigh
from iwjax.inference.grid.problem import GridProblem

# A grid's *level* is its index here. An answer that changes fast with the parameters mostly does so
# with the shape, so the columns grow first.
RESOLUTIONS = (
    Resolution(24, 24, 17.5, is_careful=False),
    Resolution(32, 48, 21.0, is_careful=False),
    Resolution(40, 96, 23.0, is_careful=False),
    Resolution(96, 96, 28.0, is_careful=True),
    Resolution(288, 288, 42.0, is_careful=True),
)
LAST_ROUGH, CAREFUL, LAST_LEVEL = 2, 3, 4
# For a CDF along u that needs more shapes than the first careful grid has. See `choice.py`.
WIDE = Resolution(40, 192, 23.0, is_careful=False), Resolution(40, 384, 23.0, is_careful=True)
# The last resorts: for a sudden drop in any direction, and for a kink in the sum over the shapes.
FOR_CLIFF = RESOLUTIONS[LAST_LEVEL]._replace(rows=576, columns=576)
FOR_KINK = RESOLUTIONS[LAST_LEVEL]._replace(columns=1728)
# The levels for a few data sets, and for a batch. A user's `jit` compiles only the essential ones.
_FEW = {3: Use.OUTSIDE_JIT, 4: Use.ALWAYS}
_BATCH = {0: Use.OUTSIDE_JIT, 1: Use.ALWAYS, 2: Use.OUTSIDE_JIT, 3: Use.ALWAYS, 4: Use.ALWAYS}
_MOST_ROWS_OF_FEW = 256
# A last resort is tried for an error between these multiples of the tolerance: large enough that
# the answer would be withheld, but small enough that a larger grid could help.
_WORTH_A_LAST_RESORT = RELATIVE.lenience, 1e4


def first_level(failures: Real) -> Array | int:
    """Return the coarsest level worth trying for a data set with this many failures.

    Fewer failures skew the posterior more, and a coarser grid could not estimate its own error.
    """
    return 1 * (failures < 16) + 1 * (failures < 3)


def grids(problem: GridProblem, is_costly: bool = False) -> Attempts:
    """Return the attempts that build each level's grid.

    If the question `is_costly` at each node, or the sample has many rows, even a few data sets
    start on the rough grids.
    """

    def attempts(levels: dict[int, Use]) -> list[Attempt]:
        steps = (grid_step(RESOLUTIONS[n], is_kept=problem.is_expensive) for n in levels)
        return list(map(Attempt, levels, steps, levels.values()))

    if problem.prior.has_user_function:  # which may have a second mode beyond the first grids
        return Attempts.of(*attempts({LAST_LEVEL: Use.ALWAYS}))
    is_costly |= problem.rows > _MOST_ROWS_OF_FEW
    return Attempts(attempts(_BATCH if is_costly else _FEW), attempts(_BATCH))


def last_resort(resolution: Resolution) -> Attempt:
    """Return the attempt on a very large grid, for an answer that would otherwise be withheld."""
    return Attempt(LAST_LEVEL, grid_step(resolution), Use.PLAIN_ONLY, between=_WORTH_A_LAST_RESORT)


@functools.cache
def grid_step(resolution: Resolution, source: Step | int = DATA, is_kept: bool = False) -> Step:
    """Return the step that builds a grid, from the `Quadrature` that `source` gives.

    It is cached, so that every question refers to the same step and can reuse its result.
    """
    options, size = (resolution,), resolution.size
    search = Step(_place, (source,), options, size // 4, is_frozen=True)
    return Step(
        _weigh, (source, search), options, size, is_kept=is_kept, derivative_error=derivative_error
    )


def _place(source: Any, resolution: Resolution) -> Placement:
    return place(source.problem.density(), resolution)


def _weigh(source: Any, placement: Placement, resolution: Resolution) -> Grid:
    return weigh(source.problem.density(), placement, resolution)
