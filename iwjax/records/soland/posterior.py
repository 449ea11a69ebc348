"""The posterior that `soland` returns."""

from typing import Any, cast

import numpy as np

from iwjax._core.arrays import Array, Mask, is_traced
from iwjax._core.derivatives import withhold
from iwjax._core.status import Status
from iwjax._core.struct import replace
from iwjax._runtime import SKIP, Attempt, Attempts, Estimate, Step, batched, refine
from iwjax.inference.expectation import better
from iwjax.inference.fitted import Fitted
from iwjax.inference.moments import ExponentialMean, Mean, Moment
from iwjax.models.quantities import BLife, QuantityLike, Reliability, as_quantity
from iwjax.models.variables import Quantity
from iwjax.posterior.posterior import Posterior
from iwjax.records.listed import Itself, OwnParameter
from iwjax.records.model import NOT_IDENTIFIED, ExponentiatedInverseWeibull
from iwjax.records.soland import cells, formulas
from iwjax.records.soland.moments import moment_of
from iwjax.records.soland.prior import SolandPrior

# The posterior of each of the model's own parameters, from the cells.
_SOURCES = {"alpha": cells.of_stretched_lifetime, "beta": cells.of_beta, "gamma": cells.of_gamma}


class SolandPosterior(Posterior):
    """A `Posterior` whose quantities are "alpha", "beta", "gamma", "rate", "scale", a
    `Reliability` and a `BLife`.

    The data cannot separate alpha from beta: how they share the rate comes from the prior.
    """

    _cells: cells.Cells
    _log_marginal: Array

    @property
    def prior(self) -> SolandPrior:  # type: ignore[override]
        """The prior that was used."""
        return self._prior

    @property
    def log_marginal_likelihood(self) -> Array:
        """log ∫ likelihood * prior."""
        return withhold(self._log_marginal, self.status != Status.OK)

    @property
    def cell_probabilities(self) -> Array:
        """The posterior probabilities, with a row for each beta and a column for each gamma."""
        table = batched(cells.probabilities, self._cells, is_formula=True)
        return withhold(table, (self.status != Status.OK)[..., None, None])

    def _resolve(self, quantity: QuantityLike) -> Quantity:
        name = ("gamma" if quantity == "shape" else quantity) if isinstance(quantity, str) else None
        if name in _SOURCES:
            return OwnParameter(name)
        if name in ("rate", "scale") or isinstance(quantity, Reliability | BLife):
            return as_quantity(quantity, self.family)
        raise ValueError(
            'Expected "alpha", "beta", "gamma", "rate", "scale", Reliability(time) or '
            f"BLife(fraction), not {quantity!r}"
        )

    def _view(self, quantity: Quantity) -> tuple[Fitted, Quantity]:
        if not isinstance(quantity, OwnParameter):
            return self._fitted, quantity
        source = batched(_SOURCES[quantity.name], self._cells, is_formula=True)
        within = as_quantity("rate", self.family) if quantity.name == "alpha" else Itself()
        return replace(self._fitted, source=source), within

    def _moment(self, moment: Moment) -> tuple[Array, Mask]:
        found, unsettled = self._by_formula(moment), cast(Array, np.True_)
        if found is not None:
            unsettled = ~(found.error <= self._fitted.tolerance) & (self._fitted.start < SKIP)
        if found is None or is_traced(unsettled) or unsettled.any():
            fitted, quantity = self._view(moment.quantity)
            other = moment_of(fitted.only(unsettled), replace(moment, quantity=quantity))
            found = other if found is None else better(found, other)
        value = self._fitted.trusted(found)
        return value, abs(value) == np.inf

    def _by_formula(self, moment: Moment) -> Estimate | None:
        is_mean, is_reliability = isinstance(moment, Mean), isinstance(moment.quantity, Reliability)
        is_alpha = isinstance(moment.quantity, OwnParameter) and moment.quantity.name == "alpha"
        is_linex = isinstance(moment, ExponentialMean) and not moment.in_logs
        if not ((is_alpha or is_reliability) and (is_mean or is_linex)):
            return None
        args: list[Any] = [
            self._cells,
            *([] if is_alpha else [cast(Reliability, moment.quantity).time]),
            *[-moment.tilt(1.0).power] * is_linex,
        ]
        options = (formulas.terms_needed(args[-1]),) if is_linex and not is_alpha else ()
        size = 8 * self._cells.gamma.shape[-1]
        step = Step(
            formulas.FORMULAS[is_alpha, is_linex],
            tuple(range(len(args))),
            options,
            size,
            is_formula=True,
        )
        return refine(Attempts.of(Attempt(0, step)), *args, start=self._fitted.start)

    def __repr__(self) -> str:
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        return (
            f"SolandPosterior({self.prior!r}{batch})\n"
            f"{ExponentiatedInverseWeibull.formula}; {NOT_IDENTIFIED}."
        )
