"""The posterior that `soland` returns."""

from typing import Any

import numpy as np

from iwjax.batching.climb import withhold
from iwjax.batching.direct import directly
from iwjax.batching.rungs import Outcome
from iwjax.model.quantities import BLife, Quantity, QuantityLike, Rate, Reliability, Scale, Shape
from iwjax.model.records import NOT_IDENTIFIED, ExponentiatedInverseWeibull
from iwjax.model.soland_prior import SolandPrior
from iwjax.model.status import Status
from iwjax.numerics.arrays import Array, is_traced
from iwjax.numerics.struct import replace
from iwjax.posterior.cell_formulas import by_formula, has_formula
from iwjax.posterior.cell_moments import cell_moment_ladder
from iwjax.posterior.cells import Cells, View
from iwjax.posterior.engine import MarginalPosterior
from iwjax.posterior.moments import Moment
from iwjax.posterior.posterior import Posterior


class _Alpha(Rate):
    """The rate of the cells' "alpha" view."""


class _Beta(Shape):
    """The shape of the cells' "beta" view."""


_NAMED = {"alpha": _Alpha(), "beta": _Beta(), "gamma": Shape()}
_VIEWS: dict[type, View] = {_Alpha: "alpha", _Beta: "beta"}


class SolandPosterior(Posterior):
    """A `Posterior` whose quantities are "alpha", "beta", "gamma", "rate", "scale", a
    `Reliability` and a `BLife`.

    The data cannot separate alpha from beta: how they share the rate comes from the prior.
    """

    _prior: Any = None

    @property
    def prior(self) -> SolandPrior:  # type: ignore[override]
        """The prior that was used."""
        return self._prior

    @property
    def log_marginal_likelihood(self) -> Array:
        """log ∫ likelihood * prior."""
        return withhold(self._log_integral, self.status != Status.OK)

    @property
    def cell_probabilities(self) -> Array:
        """The posterior probabilities, with a row for each beta and a column for each gamma."""
        cells = self._cells("lifetime")
        table = cells.tables()[0]
        if cells.is_shared():
            table = table * cells.beta_chances()[..., None]
        return withhold(table, (self.status != Status.OK)[..., None, None])

    def _resolve(self, quantity: QuantityLike) -> Quantity:
        if isinstance(quantity, str) and quantity in _NAMED:
            return _NAMED[quantity]
        named = isinstance(quantity, str) and quantity in ("shape", "rate", "scale")
        if named or isinstance(quantity, Reliability | BLife | Rate | Scale | Shape):
            return super()._resolve(quantity)
        raise ValueError(
            'Expected "alpha", "beta", "gamma", "rate", "scale", Reliability(time) or '
            f"BLife(fraction), not {quantity!r}"
        )

    def _cells(self, view: View) -> Cells:
        cells = self._engine.fitted.source
        assert isinstance(cells, Cells)
        return replace(cells, view=view)

    def _marginal(self, quantity: QuantityLike) -> MarginalPosterior:
        resolved = self._resolve(quantity)
        cells = self._cells(_VIEWS.get(type(resolved), "lifetime"))
        fitted = self._engine.fitted._replace(source=cells)
        return MarginalPosterior(replace(self._engine, fitted=fitted), resolved)

    def _moment(self, moment: Moment) -> tuple[Array, Array]:
        cells = self._cells(_VIEWS.get(type(moment.quantity), "lifetime"))
        ladder, known = cell_moment_ladder(cells, moment), None
        if has_formula(cells, moment) and not is_traced(cells, moment):
            value, error = directly(by_formula, cells, moment, cells.a.shape[-1])
            failed = self.status != Status.OK
            ladder, known = ladder[1:], Outcome(withhold(value, failed), withhold(error, failed))
        value = self._engine.ask(ladder, moment, known, data=cells)
        return value, abs(value) == np.inf

    def __repr__(self) -> str:
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        return (
            f"SolandPosterior({self.prior!r}{batch})\n"
            f"{ExponentiatedInverseWeibull.formula}; {NOT_IDENTIFIED}."
        )
