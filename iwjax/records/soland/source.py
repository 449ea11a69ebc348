"""Chooses how each question to Soland's posterior is answered."""

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._runtime import DATA, QUERY, Attempt, Attempts, Step, Use
from iwjax.inference.fitted import AnyVariable, Question, Source
from iwjax.inference.grid.choice import Choice
from iwjax.inference.grid.gamma_mixture import mixture_grids
from iwjax.inference.grid.parametrisation import Kind
from iwjax.inference.marginals.empirical import EmpiricalMarginal
from iwjax.inference.marginals.methods import Method
from iwjax.inference.moments import ExponentialMean, Moment
from iwjax.models.quantities import Parameter
from iwjax.models.variables import Quantity
from iwjax.records.soland import formulas, moments
from iwjax.records.soland.cells import Cells
from iwjax.records.soland.points import CellAxes, as_mixture

# How a variable lies on the grid does not depend on the values of beta.
_AXES = CellAxes.with_beta(np.zeros(()))


class SolandSource(Cells, Source):
    """The cells, as the source of a posterior's answers."""

    @classmethod
    def of(cls, cells: Cells) -> "SolandSource":
        """Return a source with the fields of these cells."""
        return cls(**vars(cells))

    def weighted_points(self) -> Attempts:
        return mixture_grids(self._mixture, self._count)

    def marginal(self, variable: AnyVariable, question: Question) -> Attempts:
        if isinstance(variable, Parameter) and _AXES.kind(variable).is_constant_in_u:
            ordered = Step(_ordered, (DATA,), (variable.name,), self._count, is_formula=True)
            return Method(_ask_ordered).on(Attempts.of(Attempt(0, ordered)), question)
        return Choice(_AXES, None, variable, question).attempts(self.weighted_points())

    def check_density(self, quantity: Quantity) -> None:
        Choice(_AXES, None, quantity, "density").check_density()

    def sums(self, moment: Moment) -> Attempts:
        kind, attempts = _AXES.kind(moment.quantity), []
        if kind.is_constant_in_u:
            attempts.append(Attempt(0, Step(moments.over_cells, is_formula=True)))
            if isinstance(moment, ExponentialMean):
                attempts.append(Attempt(0, Step(moments.over_cells_in_logs, is_formula=True)))
            return Attempts.of(*attempts)

        if (formula := formulas.step_for(moment, self.gamma.shape[-1])) is not None:
            attempts.append(Attempt(0, formula))
        if kind is Kind.RATE or (moment.tilt(1.0).in_logs and kind is not Kind.RELIABILITY):
            step = Step(moments.of_gammas, (self._mixture, QUERY), size=4 * self._count)
            attempts.append(Attempt(0, step))
        for level, grid, use, *_ in self.weighted_points().few:
            if use is Use.ALWAYS:
                step = Step(moments.on_grid, (self._mixture, grid, QUERY), size=grid.size)
                attempts.append(Attempt(level, step))
        return Attempts.of(*attempts)

    @property
    def _count(self) -> int:
        """The number of cells."""
        return self.beta.shape[-1] * self.gamma.shape[-1]

    @property
    def _mixture(self) -> Step:
        """The step to the cells as a `GammaMixture`."""
        return Step(as_mixture, (DATA,), size=self._count, is_formula=True)


def _ordered(cells: Cells, name: str) -> EmpiricalMarginal:
    """Return the marginal of beta or gamma, on the prior's own values.

    Points hold logarithms, from which a quantile would not come back exactly as one of those.
    """
    values, weight = getattr(cells, name), cells.probabilities().sum(1 if name == "beta" else 0)
    order = jnp.argsort(values)
    return EmpiricalMarginal.ordered(values[order], weight[order], 0.0)


def _ask_ordered(
    marginal: EmpiricalMarginal, _: Quantity, asked: Array, question: Question
) -> tuple[Array, Array]:
    return getattr(marginal, question)(asked)
