"""Puts questions to a fitted batch, and keeps back the answers that cannot be trusted."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

from iwjax._batching.run import refine, start_where
from iwjax._batching.steps import SKIP, Attempt, Estimate, Plan, Step, Workload
from iwjax._core.arrays import Array, Real, is_traced
from iwjax._core.derivatives import refuse_derivatives, withhold
from iwjax._core.status import warn
from iwjax._core.struct import Struct, replace
from iwjax.posterior.listed import Listed
from iwjax.quadrature.gamma_mixture import GammaMixture
from iwjax.quadrature.refinement import LAST_LEVEL, Quadrature, summary_step
from iwjax.quadrature.summary import Summary
from iwjax.samplers.draws import Draws

# Refinement aims at the tolerance. Error estimates are cautious, so it gives up only past this.
LENIENCE = 10.0
_HOPELESS = 1e4  # times the tolerance: an error that no grid within reach would mend
_STILL_USABLE = 1e-3  # an estimated relative error

# What a method leaves of each data set. `grids` has the steps from it to weighted points.
Source = Quadrature | GammaMixture | Draws | Listed


class Fitted(Struct):
    """`start` is the coarsest level to try for each data set, or SKIP if it has no posterior."""

    source: Source
    start: Array
    tolerance: Real

    @property
    def is_grid(self) -> bool:
        return isinstance(self.source, Quadrature | GammaMixture)

    @property
    def is_surveyed(self) -> bool:
        """Whether it is quadrature for a defined family."""
        return isinstance(self.source, Quadrature) and self.source.problem.start is not None

    @property
    def has_free_shape(self) -> bool:
        """Whether it is quadrature over the shape too."""
        return isinstance(self.source, Quadrature) and not self.source.has_atoms

    def last_resorts(self, steps: Iterable[Step]) -> list[Attempt]:
        """For a plain call, on grids too dear for any answer but one that would be withheld."""
        if not self.has_free_shape:
            return []
        return [Attempt(LAST_LEVEL, step, between=(LENIENCE, _HOPELESS)) for step in steps]

    def only(self, usable: Array) -> "Fitted":
        return replace(self, start=start_where(usable, self.start))

    def draws(self) -> Draws:
        if not isinstance(self.source, Draws) or self.source.diagnostics is None:
            raise ValueError('This needs a sampler of fit: method="ars" or "nuts", and a key.')
        return self.source

    def equal_draws(self) -> Draws:
        """Draws to hand out. They have no weights through which to carry a derivative."""
        if not isinstance(self.source, Draws):
            self.draws()
        assert isinstance(self.source, Draws)
        refuse_derivatives(self.source.problem)
        return self.source.unweighted()

    def attempt(self, plan: Plan, *query: Any) -> Estimate:
        source = self.source
        return refine(
            plan, source, *query, start=self.start, tolerance=self.tolerance, memo=source.memo
        )

    def ask(self, plan: Plan, *query: Any) -> Array:
        return self.trusted(self.attempt(plan, *query))

    def trusted(self, found: Estimate) -> Array:
        """An answer that misses its tolerance becomes NaN, with a warning. One data set keeps it
        while its estimated error is under 0.1%."""
        value, error = found
        unreached = ~(error <= LENIENCE * self.tolerance)
        missed = unreached & (self.start < SKIP)
        if self.source.batch_shape == () and not is_traced(value):
            if np.any(missed):
                warn(missed, _shortfall(np.max(error[missed]), np.max(self.tolerance)))
            unreached &= ~(error <= _STILL_USABLE)
        else:
            warn(missed, "the tolerance was not reached, so they are NaN.")
        extra_axes = (None,) * (value.ndim - unreached.ndim)
        return withhold(value, unreached[(..., *extra_axes)])


def _shortfall(error: float, tolerance: float) -> str:
    if np.isnan(error):
        return "The moment could not be computed: it lies far out in a tail, and may be infinite."
    if error == np.inf:
        return (
            "The result could not be computed: it is undefined, the quantity overflows, "
            "or it lies further out in a tail than the nodes or draws reach."
        )
    outcome = "" if error <= _STILL_USABLE else ", so the result is NaN"
    return (
        f"The estimated relative error is {error:.1g}, above the tolerance of {tolerance:.1g}"
        f"{outcome}. The posterior may be very diffuse, or the function not smooth. "
        "A larger tolerance, or a sampler, may serve."
    )


def integral(fitted: Fitted) -> Estimate:
    """The logarithm of the integral, and the level that the data set was seen to need."""

    def plan(workload: Workload) -> list[Attempt]:
        grids = fitted.source.grids(workload)
        return [
            Attempt(n, Step(_log_total, (summary_step(grid),), (n * (n > min(grids)),), passes=0))
            for n, grid in grids.items()
        ]

    return fitted.attempt(plan)


def _log_total(summary: Summary, level: int) -> Estimate:
    return Estimate((summary.log_total, jnp.asarray(level)), summary.error)
