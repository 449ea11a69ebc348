"""The posterior distribution of one variable, for each data set of a batch."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Real, is_traced, namespace
from iwjax._core.checks import as_number, as_probability
from iwjax._core.keys import Keys
from iwjax._core.struct import Struct, Vector, broadcast, replace
from iwjax._runtime import QUERY, Attempt, Attempts, Step
from iwjax.inference.fitted import AnyVariable, Fitted, Question
from iwjax.inference.samplers.draws import draws_of
from iwjax.models.predictions.survivor_time import SurvivorTime
from iwjax.models.predictions.survivors import Survivors
from iwjax.models.variables import Quantity
from iwjax.posterior.prediction.simulation import simulated

Side = Literal["both", "lower", "upper"]


def equal_tails(level: Real) -> tuple[Real, Real]:
    """Return the probabilities below the two ends of an interval with equal tails."""
    return (1 - level) / 2, (1 + level) / 2


class MarginalPosterior(Struct):
    """A variable together with a fit, which answers questions about the variable's distribution.

    `Posterior` and `Predictive` pass their questions here, and document the arguments.
    """

    fitted: Fitted
    variable: AnyVariable

    def cdf(self, value: ArrayLike) -> Array:
        return self._ask("probability", as_number(value, "value"))

    def density(self, value: ArrayLike) -> Array:
        if isinstance(self.variable, Quantity):
            self.fitted.source.check_density(self.variable)
        return self._ask("density", as_number(value, "value"))

    def quantile(self, p: ArrayLike) -> Array:
        return self.quantiles(as_probability(p, "p")[..., None])[..., 0][()]

    def quantiles(self, p: Array) -> Array:
        """Return the quantiles at the probabilities along p's last axis, in one pass."""
        return self._ask("quantiles", Vector(p))

    def interval(self, level: ArrayLike, hpd: bool, side: Side) -> tuple[Array, Array]:
        mass = as_probability(level, "level")
        if side not in ("both", "lower", "upper") or (hpd and side != "both"):
            raise ValueError(
                f'side must be "both", or without hpd "lower" or "upper", not {side!r}'
            )
        if side != "both":
            return self._one_sided(mass, side)
        if hpd:
            ends = self._ask("shortest", mass)
        else:
            ends = self.quantiles(namespace(mass).stack(equal_tails(mass), axis=-1))
        return ends[..., 0][()], ends[..., 1][()]

    def draw(self, key: Any) -> Array:
        """Simulate a predicted variable once for each of a sampler's draws of the parameters."""
        draws = draws_of(self.fitted, of_fit=False).unweighted()
        step = Step(simulated, (draws.cloud, QUERY, QUERY + 1), size=draws.count)
        query = self.variable, Keys.of(key, self.batch_shape)
        return draws.by_chain(
            replace(self.fitted, source=draws).ask(Attempts.of(Attempt(0, step)), *query)
        )

    def spread(self) -> "MarginalPosterior":
        """Give every leaf all the batch axes if traced, so that a user's `vmap` can return it."""
        return broadcast(self, self.batch_shape) if is_traced(self) else self

    def _one_sided(self, mass: Array, side: Side) -> tuple[Array, Array]:
        """Return the interval between a one-sided bound and the far end of the variable's range."""
        bound = self.quantile(1 - mass if side == "lower" else mass)
        bottom, top = self.variable.support()
        edge = top if side == "lower" else bottom
        edge = namespace(bound, edge).where(bound != bound, np.nan, edge)[()]
        return (bound, edge) if side == "lower" else (edge, bound)

    def _ask(self, question: Question, argument: Any) -> Array:
        """Put a question to the fit. The answer is NaN where it cannot be trusted."""
        variable = self.variable
        if isinstance(variable, Survivors | SurvivorTime) and not is_traced(self, argument):
            variable = variable.compacted()
        return self.fitted.ask(self.fitted.source.marginal(variable, question), variable, argument)
