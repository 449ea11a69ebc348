"""Soland's posterior for one data set: cells, in each of which z(last record) is gamma."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.nn import logsumexp

from iwjax.model.density import InnerAxis, Problem, Tilt
from iwjax.model.points import Points
from iwjax.model.priors import Discrete
from iwjax.numerics.arrays import Array, namespace
from iwjax.numerics.compiler import stored
from iwjax.numerics.series import cdf_error
from iwjax.numerics.span import log_gamma_span
from iwjax.numerics.struct import static, vector
from iwjax.posterior.weighted import Cloud, Grid, Source

View = Literal["lifetime", "alpha", "beta"]

# Nodes in each cell, and how far below its peak they follow the log density.
_LEVELS = ((40, 22.0), (64, 28.0), (128, 36.0), (288, 60.0))


class Mixture(NamedTuple):
    """With probability exp(log_weight), z(exp(centre)) is Gamma(a, exp(log_b))."""

    log_weight: Array
    a: Array
    log_b: Array
    shape: Array
    centre: Array

    def points(self, u: Array) -> Points:
        return Points(jnp.log(self.shape), self.shape, u, self.centre, -jnp.ones(()))

    def atoms(self) -> Cloud:
        """A point for each cell, which is enough for a function of the shape."""
        return Cloud(self.points(jnp.zeros(())), jnp.exp(self.log_weight))

    def grid(self, level: int) -> Grid:
        """A column of nodes for each cell, for the answers that have no closed form."""
        rows, depth = _LEVELS[level]
        mode = jnp.log(self.a) - self.log_b
        span = lax.stop_gradient(log_gamma_span(mode, self.a, depth))
        u, log_widths = span.nodes(rows)
        offsets = u - mode
        mass = stored(jnp.exp(self.a * (offsets - jnp.expm1(offsets)) + log_widths))
        weight = mass * (jnp.exp(self.log_weight) / mass.sum(0))
        error = lax.stop_gradient(cdf_error(weight))
        axis = InnerAxis(0.0, 1.0, None)
        return Grid(self.points(u), weight, jnp.zeros(()), error, span, axis, None, None)


class Cells(Source):
    """The first three fields have a value for each gamma, or for each beta and gamma in turn.

    The first layout serves a prior that leaves the lifetime's law independent of beta. `view`
    recasts the mixture so that alpha is its rate, or beta its shape.
    """

    is_grid = True

    log_weight: Array = vector()
    a: Array = vector()
    log_b: Array = vector()
    log_last: Array
    beta: Discrete
    gamma: Array = vector()
    view: View = static(default="lifetime")

    def count(self) -> int:
        """The number of components in this view."""
        if self.view == "lifetime":
            return self.a.shape[-1]
        return self.beta.values.shape[-1] * (self.gamma.shape[-1] if self.view == "alpha" else 1)

    def is_shared(self) -> bool:
        """Whether one row of cells serves several values of beta."""
        return self.a.shape[-1] < self.beta.values.shape[-1] * self.gamma.shape[-1]

    def tables(self) -> tuple[Array, Array, Array]:
        """The probability, a and log b, with a column for each gamma."""
        weight = namespace(self).exp(self.log_weight)
        return self._table(weight), self._table(self.a), self._table(self.log_b)

    def _table(self, cells: Array) -> Array:
        columns = self.gamma.shape[-1]
        return cells.reshape(*cells.shape[:-1], cells.shape[-1] // columns, columns)

    def beta_chances(self) -> Array:
        """The prior probabilities of beta."""
        return self.beta.weights / self.beta.weights.sum(-1, keepdims=True)

    def discrete_marginal(self) -> tuple[Array, Array]:
        """The probabilities and the values of beta in its view, and otherwise of gamma."""
        if self.view != "beta":
            return self.tables()[0].sum(-2), self.gamma
        chances = self.beta_chances() if self.is_shared() else self.tables()[0].sum(-1)
        return chances, self.beta.values

    def stretch(self) -> Array:
        """alpha over the rate: beta^gamma."""
        return self.beta.values[..., :, None] ** self.gamma[..., None, :]

    def z_per_gamma(self, log_time: Array) -> Array:
        """In each cell, z at that time over a Gamma(a, 1) variable."""
        xp, ahead = namespace(self, log_time), self.log_last - log_time
        logs = (self.gamma * ahead[..., None])[..., None, :] - self._table(self.log_b)
        return xp.exp(logs)

    def mixture(self) -> Mixture:
        log_weight, a, log_b = map(self._table, (self.log_weight, self.a, self.log_b))
        beta, log_beta_weight = (part[:, None] for part in self.beta.atoms())
        is_shared = self.is_shared()
        if self.view == "beta":
            marginal = log_beta_weight if is_shared else logsumexp(log_weight, 1, keepdims=True)
            table = (marginal, 1.0, 0.0, beta, 0.0)
        elif self.view == "alpha":
            # alpha is the rate when time is measured as beta * t.
            log_weight += stored(log_beta_weight) if is_shared else 0.0
            table = (log_weight, a, log_b, self.gamma, stored(self.log_last + jnp.log(beta)))
        else:
            table = (log_weight, a, log_b, self.gamma, self.log_last)
        mixture = Mixture(*(part.ravel() for part in jnp.broadcast_arrays(*table)))
        return mixture._replace(centre=self.log_last) if self.view == "lifetime" else mixture

    def sizes(self) -> tuple[int, ...]:
        return tuple(rows * self.count() for rows, _ in _LEVELS)

    def weighted(self, problem: Problem, level: int, tilt: Tilt | None = None) -> Grid:
        return self.mixture().grid(level)
