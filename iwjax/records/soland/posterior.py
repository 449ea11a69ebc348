"""The posterior that `soland` returns."""

from typing import Any, cast

import numpy as np

from iwjax._core.arrays import Array, Mask
from iwjax._core.derivatives import withhold
from iwjax._core.status import Status
from iwjax._core.struct import replace
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.inference.moments import Moment
from iwjax.models.quantities import BLife, Parameter, QuantityLike, Reliability
from iwjax.models.variables import Quantity
from iwjax.records.posterior import RecordPosterior
from iwjax.records.soland.cells import Cells, posterior_cells
from iwjax.records.soland.prior import SolandPrior
from iwjax.records.soland.source import SolandSource


class SolandPosterior(RecordPosterior):
    """The result of `soland`: an exact `Posterior`.

    Its quantities are "alpha", "beta", "gamma", "rate", "scale", a `Reliability` and a `BLife`.
    The data cannot separate alpha from beta: how they share the rate comes from the prior.
    """

    _discrete_names = ("beta", "gamma", "shape")

    @property
    def prior(self) -> SolandPrior:  # type: ignore[override]
        """The prior that was used."""
        return self._prior

    @property
    def log_marginal_likelihood(self) -> Array:
        """log ∫ likelihood * prior."""
        return withhold(self._cells.log_marginal, self.status != Status.OK)

    @property
    def cell_probabilities(self) -> Array:
        """The posterior probabilities, with a row for each beta and a column for each gamma."""
        table = batched(Cells.probabilities, self._cells, is_formula=True)
        return withhold(table, (self.status != Status.OK)[..., None, None])

    @property
    def _cells(self) -> Cells:
        return cast(Cells, self._fitted.source)

    def _resolve(self, quantity: QuantityLike) -> Quantity:
        name = ("gamma" if quantity == "shape" else quantity) if isinstance(quantity, str) else None
        if name in ("alpha", "beta", "gamma", "rate", "scale"):
            return Parameter(name)
        if isinstance(quantity, Reliability | BLife):
            return super()._resolve(quantity)
        raise ValueError(
            'Expected "alpha", "beta", "gamma", "rate", "scale", Reliability(time) or '
            f"BLife(fraction), not {quantity!r}"
        )

    def _moment(self, moment: Moment) -> tuple[Array, Mask]:
        value = self._fitted.ask(self._fitted.source.sums(moment), moment)
        return value, abs(value) == np.inf

    def _with_inputs(
        self, sample: Sample, prior: Any, power: Array | None = None
    ) -> "SolandPosterior":
        """Return this posterior as a function of the prior, by computing its cells again."""
        assert power is None
        source = SolandSource.of(posterior_cells(sample, prior))
        return replace(self, _prior=prior, _fitted=replace(self._fitted, source=source))

    def __repr__(self) -> str:
        return self._described(repr(self.prior))
