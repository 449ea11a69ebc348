"""Which grids a posterior tries, from the coarsest to the finest."""

import dataclasses
import functools

import numpy as np

from iwjax._batching import sizing
from iwjax._batching.memo import Memo
from iwjax._batching.run import batched
from iwjax._batching.steps import DATA, FEW, Step, Workload
from iwjax._core.arrays import Array, Real, is_staged
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct
from iwjax.data.sample import has_own_kernels
from iwjax.families.law import Law
from iwjax.model.density import Problem
from iwjax.quadrature.grid import Grid, Resolution, slope_error
from iwjax.quadrature.placement import Placement, place, weigh
from iwjax.quadrature.summary import summarise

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
# Each grid is a kernel, which must save more time than it takes to trace or compile.
_LEVELS = {
    Workload.FEW: (3, 4),
    Workload.MANY: (1, 2, 3, 4),
    Workload.HUGE: (0, 1, 2, 3, 4),
    Workload.FEW_STAGED: (3, 4),
    Workload.MANY_STAGED: (1, 3, 4),
}
_MOST_ROWS_OF_FEW = 256


def first_level(failures: Real) -> Array | int:
    """Fewer failures skew the posterior more, and a coarser grid could not tell its own error."""
    return 1 * (failures < 16) + 1 * (failures < 3)


class Quadrature(Struct):
    """A batch keeps its problems, and lays grids when asked.

    A plain call finds those that it has laid before in the `memo`. Under the user's `jit` all
    questions share one `placement`, so that the program has only one search.
    """

    problem: Problem
    placement: Placement | None = None

    @classmethod
    def of(cls, problem: Problem, needed: Array) -> "Quadrature":
        if not is_staged(problem) or np.size(needed) > FEW:
            return cls(problem)
        finest = RESOLUTIONS[LAST_LEVEL]
        found = batched(place, without_derivatives(problem), options=(finest,), size=finest.size)
        return cls(problem, found)

    @functools.cached_property
    def memo(self) -> Memo:
        return Memo()

    @property
    def law(self) -> Law:
        return self.problem.law

    @property
    def has_atoms(self) -> bool:
        return self.problem.prior.has_atoms

    def grids(self, workload: Workload, is_costly: bool = False) -> dict[int, Step]:
        """The step to each level's grid. Where a node `is_costly`, rough ones always pay."""
        if workload is Workload.FEW and (is_costly or self.problem.rows > _MOST_ROWS_OF_FEW):
            workload = Workload.MANY
        # An unknown prior may have a second mode beyond where the first grids stop.
        levels = (LAST_LEVEL,) if self.problem.prior.has_user_function else _LEVELS[workload]
        is_placed = workload is Workload.FEW_STAGED and self.placement is not None
        grids = {level: grid_step(RESOLUTIONS[level], DATA, is_placed) for level in levels}
        if workload is not Workload.HUGE:
            return grids
        if _is_dear(self.problem) and sizing.hardware().is_cpu:
            return {n: dataclasses.replace(grid, is_kept=True) for n, grid in grids.items()}
        return grids


def _is_dear(problem: Problem) -> bool:
    """Whether its grids take far longer to lay than to read. The cells of a study share their
    kernels, whatever their rows cost."""
    has_many = problem.costly_rows.most is None
    return has_many and problem.law.has_dear_rows and has_own_kernels(problem.sample)


@functools.cache
def grid_step(resolution: Resolution, source: Step | int = DATA, is_placed: bool = False) -> Step:
    """From the `Quadrature` that `source` gives."""
    options, size = (resolution,), resolution.size
    search = () if is_placed else (Step(_place, (source,), options, size // 4, is_frozen=True),)
    function = _weigh_as_placed if is_placed else _weigh
    return Step(function, (source, *search), options, size, slope_error=slope_error)


@functools.cache
def summary_step(grid: Step) -> Step:
    return Step(summarise, (grid,), size=grid.size, is_kept=True)


def _place(source: Quadrature, resolution: Resolution) -> Placement:
    return place(source.problem, resolution)


def _weigh(source: Quadrature, placement: Placement, resolution: Resolution) -> Grid:
    return weigh(source.problem, placement, resolution)


def _weigh_as_placed(source: Quadrature, resolution: Resolution) -> Grid:
    assert source.placement is not None
    return weigh(source.problem, source.placement, resolution)
