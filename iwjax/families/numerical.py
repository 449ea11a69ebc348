"""What a distribution gets numerically, if it has no formula for its moments or its limits.

A moment is the integral of a power of the quantile over the probability, which is summed by the
double exponential rule.
"""

import abc
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax.families.distribution import Distribution, Fraction

# A moment is a sum over these logits of the fraction failed, p. A weight is the step between
# positions, 1 / 16, times the derivative of p in the position.
_POSITIONS = np.linspace(-6.5, 6.5, 209)
_LOGITS = 2 * np.sinh(_POSITIONS)
_LOG_WEIGHTS = np.log(2 * np.cosh(_POSITIONS) / 16) - np.logaddexp(0, [_LOGITS, -_LOGITS]).sum(0)
# At so many values of the parameters, a moment's quantiles are found in turn, to bound the memory.
_MANY_POINTS = 1024


def probability_rule(every: int = 1) -> tuple[Fraction, np.ndarray]:
    """Return the nodes and log weights of the rule for an integral over a probability.

    It may be thinned to `every` so many nodes.
    """
    logits = _LOGITS[::every]
    failed = Fraction(-np.logaddexp(0, -logits), -np.logaddexp(0, logits))
    return failed, _LOG_WEIGHTS[::every] + math.log(every)


class Numerical(Distribution, abc.ABC):
    """A distribution whose moments are sums over its quantiles."""

    def log_hazard_at(self, log_time: Real) -> Array:
        return self.log_pdf_at(log_time) - self.log_sf_at(log_time)

    def log_hazard_limit(self, end: int) -> Real:
        """Estimate the limit from two extreme times. It is ±inf if they give different hazards."""
        far, near = (self.log_hazard_at(x) - x for x in (end * 60.0, end * 50.0))
        return jnp.where(jnp.abs(far - near) > 1e-6, jnp.sign(far - near) * jnp.inf, far)

    def entropy(self) -> Array:
        """Sum over quantiles. The integrand grows slowly, so few nodes are needed."""
        is_needed = np.abs(_LOGITS[::4]) < 45
        nodes = jax.tree.map(lambda x: x[is_needed], probability_rule(4))

        def add(total: Any, node: tuple[Fraction, Array]) -> tuple[Any, None]:
            log_time = self.log_time_at(node[0])
            return total + jnp.exp(node[1]) * (log_time - self.log_pdf_at(log_time)), None

        return lax.scan(add, jnp.zeros(self.axes), nodes)[0]

    def log_moment_at(self, order: Real) -> tuple[Array, Array]:
        """Sum the moment over quantiles, leaving out those beyond the range of float64.

        The logarithm is NaN unless the first and last terms are negligible. The moment is taken to
        be infinite if one of those is the largest term.
        """
        axes = jnp.broadcast_shapes(self.axes, jnp.shape(order))
        failed, log_weights = jax.tree.map(
            lambda x: x.reshape(-1, *[1] * len(axes)), probability_rule()
        )
        if math.prod(self.axes) < _MANY_POINTS:
            log_times = self.log_time_at(failed)
        else:
            log_times = lax.map(self.log_time_at, failed)
        is_known = jnp.isfinite(log_times)
        terms = jnp.where(
            is_known, order * jnp.where(is_known, log_times, 0.0) + log_weights, -1e300
        )
        total, ranks = jax.nn.logsumexp(terms, 0), jnp.cumsum(is_known, 0)
        is_end = is_known & ((ranks == 1) | (ranks == ranks[-1]))
        at_ends = jnp.where(is_end, terms, -jnp.inf).max(0)
        return jnp.where(at_ends < total - 25, total, jnp.nan), at_ends >= terms.max(0)
