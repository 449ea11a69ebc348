"""The time of failure k among survivors whose ages or right-truncation limits differ.

Failure k comes within a further time h exactly when at least k survivors fail within h. So its CDF
is the upper tail of the number that fail, whose distribution `survivors.py` gives.
"""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.struct import replace, static
from iwjax._numerics.roots import differentiated, find_root
from iwjax._numerics.special import logit
from iwjax.families.distribution import Fraction
from iwjax.models.model import Model, Points
from iwjax.models.predictions.future_time import PredictedTime
from iwjax.models.predictions.survivors import Survivors

_ROUGH_RESIDUAL, _EXACT_RESIDUAL = 0.1, 1e-5  # in logits; the last Newton step squares them
_FIRST_STEP, _REACH = 2.0, 700.0  # in log time


class SurvivorTime(PredictedTime):
    """The time of failure k among these survivors, on a clock that now reads `lower`.

    The survivors differ, so there is no true pivot. The `pivot` is that of as many units that are
    all alike; it holds k, and gives starting points for searches.

    Attributes:
        is_first: k is 1 throughout the batch, so that the CDF is 1 less a product.
    """

    survivors: Survivors
    is_first: bool = static()

    def compacted(self) -> Self:
        """Return the same variable, with its survivors in few rows."""
        return replace(self, survivors=self.survivors.compacted())

    def under(self, model: Model, columns: dict[str, Array]) -> Self:
        return replace(self, survivors=self.survivors.under(model, columns))

    @property
    def has_atom(self) -> bool:
        return self.survivors.model is not None and self.survivors.model.is_defective

    def survivors_by(self, log_time: Array) -> Survivors:
        """Return the survivors, with the horizon that ends at this time."""
        return replace(self.survivors, horizon=jnp.maximum(jnp.exp(log_time) - self.lower, 0.0))

    def conditional_cdf(self, points: Points, log_time: Array) -> Array:
        survivors = self.survivors_by(log_time)
        if self.is_first:
            return -jnp.expm1(survivors.total(points, lambda log_q: log_q))
        return 1 - survivors.failures(points).cdf(self.pivot.k - 1)

    def rough_log_time(self, points: Points, pivot: Fraction) -> Array:
        """Return the log time by which the pivot's share of the survivors is expected to fail."""

        def share_failed(log_time: Array) -> Array:
            expected = self.survivors_by(log_time).total(points, lambda log_q: -jnp.expm1(log_q))
            return expected / self.survivors.count.sum()

        p = jnp.broadcast_to(jnp.exp(pivot.log_p), points.axes)
        oldest = jnp.where(self.survivors.count > 0, self.survivors.age, 0.0).max()
        guess = self.lower + p * jnp.where(oldest > 0, oldest, 1.0)
        found = self._reaching(share_failed, p, jnp.log(guess), _ROUGH_RESIDUAL)
        # That share need not have failed by the upper bound, where the coordinate is infinite.
        return jnp.minimum(found, jnp.log(0.1 * self.lower + 0.9 * self.upper))

    def conditional_log_quantile(self, points: Points, p: Array) -> Array:
        """Return the log time at which `conditional_cdf` is p, for each of the points."""
        guess = self.rough_log_time(points, self.pivot.at(self.pivot.cumulants()[0]))
        return self._reaching(lambda x: self.conditional_cdf(points, x), p, guess, _EXACT_RESIDUAL)

    def _reaching(
        self, cdf: Callable[[Array], Array], p: Array, guess: Array, residual: float
    ) -> Array:
        """Search for the log time at which each element of `cdf` reaches p.

        If that is beyond the search's reach, the result is a bound on the way to it.
        """

        def excess(coordinate: Array) -> tuple[Array, None]:
            return logit(cdf(self.log_value(coordinate))) - logit(p), None

        inside = jnp.fmin(guess, jnp.log((self.lower + self.upper) / 2))
        start = self.coordinate_of_log(inside)
        root = find_root(differentiated(excess), start, _FIRST_STEP, residual, reach=_REACH)
        return self.log_value(root.x)
