"""The distribution of a family that is known by one function: its log survival function or log CDF.

That function is called the *tail* here. The density comes from differentiating it, and a quantile
from a search for the time at which it has a given value.
"""

import jax.numpy as jnp

from iwjax._core.arrays import Array, Axes, Real
from iwjax._core.closure import Closure
from iwjax._core.derivatives import implicit, without_derivatives
from iwjax._core.struct import Struct, static
from iwjax._numerics.roots import differentiated, find_root, with_slope
from iwjax._numerics.special import log1mexp, log_neg_log1mexp, safe_log
from iwjax.families.distribution import Fraction
from iwjax.families.numerical import Numerical
from iwjax.families.parameters import Parameters, Support

_LAST = 700.0  # the largest log time whose exponential is safely within float64


class Formulas(Struct):
    """The functions that `define` was given.

    Each takes a time, or a probability, and then the parameters.

    Attributes:
        log_tail: log(1 - F) if `is_survival`, and otherwise log F.
        logpdf, quantile: the log density and the inverse of F, or None where not given.
        supports: each parameter's name and range, in order.
        moving: the parameters on which the range of possible times depends.
    """

    log_tail: Closure
    logpdf: Closure | None
    quantile: Closure | None
    is_survival: bool = static()
    supports: tuple[tuple[str, Support], ...] = static()
    moving: tuple[str, ...] = static(default=())


class DefinedDistribution(Numerical):
    """A defined family's formulas, at some values of its parameters."""

    formulas: Formulas
    parameters: Parameters

    @property
    def axes(self) -> Axes:
        return jnp.broadcast_shapes(*map(jnp.shape, self.parameters.values()))

    def parameter(self, name: str) -> Array:
        return self.parameters[name]

    def values(self) -> list[Array]:
        """Return the parameters as the user's functions take them."""
        return [support.constrain(self.parameters[n]) for n, support in self.formulas.supports]

    def tail(self, log_time: Real) -> Array:
        """Return the function that defines the family, log(1 - F) or log F, at this log time."""
        return self.formulas.log_tail(jnp.exp(log_time), *self.values())

    def _in_order(self, tail: Array, other: Array) -> tuple[Array, Array]:
        """Reorder the defined tail and the other as (log F, log S). The map is its own inverse."""
        return (other, tail) if self.formulas.is_survival else (tail, other)

    def fraction_at(self, log_time: Real) -> Fraction:
        tail = _flat_at_ends(self.tail(log_time))
        return Fraction(*self._in_order(tail, _flat_at_ends(log1mexp(-tail))))

    def log_sf_at(self, log_time: Real) -> Array:
        tail = self.tail(log_time)
        return _flat_at_ends(tail if self.formulas.is_survival else jnp.log(-jnp.expm1(tail)))

    def _tail_and_log_derivative(self, log_time: Real) -> tuple[Array, Array]:
        """Return the tail, and the log of the absolute value of its derivative in log time."""
        tail, derivative = with_slope(lambda x: self.tail(x), jnp.asarray(log_time))
        return tail, jnp.log(-derivative if self.formulas.is_survival else derivative)

    def log_pdf_at(self, log_time: Real) -> Array:
        if self.formulas.logpdf is not None:
            return self.formulas.logpdf(jnp.exp(log_time), *self.values()) + log_time
        tail, log_derivative = self._tail_and_log_derivative(log_time)
        # The derivative can overflow just before the tail does.
        return jnp.where(
            (tail == -jnp.inf) | (log_derivative == jnp.inf), -jnp.inf, tail + log_derivative
        )

    def log_hazard_at(self, log_time: Real) -> Array:
        if self.formulas.is_survival:
            return self._tail_and_log_derivative(log_time)[1]
        return self.log_pdf_at(log_time) - self.fraction_at(log_time).log_q

    def score(self, tail: Array) -> Array:
        """Map the tail to a number that rises with time, and is nearly linear in log time."""
        return jnp.log(-tail) if self.formulas.is_survival else -jnp.log(-tail)

    def log_time_at(self, failed: Fraction) -> Array:
        """Search for the log time at which the tail has the wanted `score`.

        The result is ±inf where the time is beyond the range of float64. Its derivatives come from
        the implicit function theorem, and not from the search.
        """
        tail, other = self._in_order(*failed)
        wanted = jnp.where(other < -1, log_neg_log1mexp(-other), jnp.log(-tail))
        wanted = wanted if self.formulas.is_survival else -wanted
        guess = jnp.zeros(jnp.broadcast_shapes(self.axes, jnp.shape(wanted)))
        if self.formulas.quantile is not None:
            # The user's quantile takes p itself, which rounds near 1, so it only starts the search.
            p = jnp.minimum(jnp.exp(failed.log_p), 1 - 1e-15)
            given = safe_log(self.formulas.quantile(p, *self.values()))
            guess = without_derivatives(jnp.where(jnp.abs(given) < _LAST, given, 0.0))
        still = without_derivatives((self, wanted))
        equation = differentiated(lambda x: (_excess(x, *still), None))
        root = find_root(equation, guess, 2.0, 1e-8, reach=2 * _LAST)
        is_near = jnp.abs(root.x) < _LAST
        is_inside = root.found & is_near & (root.slope > 0) & (root.slope < jnp.inf)
        inside = implicit(_excess, jnp.where(is_inside, root.x, 0.0), self, wanted)
        outside = jnp.where(is_near, root.x, jnp.sign(root.x) * jnp.inf)
        outside = jnp.where(jnp.isinf(wanted), wanted, outside)
        is_known = ~jnp.isnan(wanted + sum(self.parameters.values()))
        return jnp.where(is_known, jnp.where(is_inside, inside, outside), jnp.nan)


def _flat_at_ends(log_probability: Array) -> Array:
    """Give a probability that has rounded to 0 or 1 the derivative 0, where a formula gives 0 / 0.

    Otherwise one far point, of no weight, would make the derivative of a whole sum NaN.
    """
    below_one = jnp.where(log_probability >= 0, 0.0, log_probability)
    return jnp.where(log_probability == -jnp.inf, -jnp.inf, below_one)


def _excess(log_time: Array, distribution: DefinedDistribution, wanted: Array) -> Array:
    """Return the score at this log time less the wanted score. Its root is the quantile."""
    return distribution.score(distribution.tail(jnp.clip(log_time, -_LAST, _LAST))) - wanted
