"""The time of a future failure or record, given the parameters.

It lies in a window of time. With p the chance of failing by that time, given the window, p has a
law that is free of the parameters: Beta(k, m - k + 1) for the k-th of m units, and that of a
product of k uniforms, in p or in 1 - p, for the k-th record to come.
"""

import jax
import jax.numpy as jnp

from iwjax.model.points import Points
from iwjax.model.quantities import Variable
from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import stored
from iwjax.numerics.elementary import expm1, whole_power
from iwjax.numerics.span import Span, Window, log_gamma_span
from iwjax.numerics.special import log_gumbel_cdf, log_neg_log1mexp, safe_log
from iwjax.numerics.struct import Struct, static
from iwjax.numerics.tails import Plan, at_least, poisson_head

# log p and log(1 - p)
Pivot = tuple[Array, Array]


class OrderLaw(Struct):
    k: Array
    m: Array
    plan: Plan = static()
    few_units: bool = static(default=False)  # whether `whole_power` takes m

    def cdf(self, log_p: Array, log_q: Array) -> Array:
        return at_least(self.k, self.m, log_p, log_q, self.plan)

    def pivot(self, logit: Array) -> Pivot:
        return jax.nn.log_sigmoid(logit), jax.nn.log_sigmoid(-logit)

    def rule(self, size: int, depth: float) -> tuple[Pivot, Array]:
        """Nodes and weights, placed in logit p: the difference of two log-gamma variables."""
        a, b = self.k, self.m - self.k + 1
        first, second = log_gamma_span(jnp.log(a), a, depth), log_gamma_span(jnp.log(b), b, depth)
        left, right = jnp.hypot(first.left, second.right), jnp.hypot(first.right, second.left)
        logit, log_width = stored(stored(Span(first.mode - second.mode, left, right)).nodes(size))
        log_p, log_q = stored(self.pivot(logit))
        return (log_p, log_q), jax.nn.softmax(a * log_p + b * log_q + log_width)


class RecordLaw(Struct):
    k: Array
    descends: bool = static()

    def cdf(self, log_p: Array, log_q: Array) -> Array:
        return poisson_head(self.k, -log_p) if self.descends else 1 - poisson_head(self.k, -log_q)

    def pivot(self, log_gamma: Array) -> Pivot:
        beyond, before = -jnp.exp(log_gamma), log_gumbel_cdf(log_gamma)
        return (beyond, before) if self.descends else (before, beyond)

    def rule(self, size: int, depth: float) -> tuple[Pivot, Array]:
        log_gamma, log_width = log_gamma_span(jnp.log(self.k), self.k, depth).nodes(size)
        log_weight = self.k * log_gamma - jnp.exp(log_gamma) + log_width
        return self.pivot(log_gamma), jax.nn.softmax(log_weight)


class Passage(Variable):
    """`lower` and `upper` are times; None saves the work for an end known to be open."""

    law: OrderLaw | RecordLaw
    lower: Array | None
    upper: Array | None
    sign: int = static()

    @property
    def is_linear(self) -> bool:
        """Whether, given the pivot, log time is linear in u."""
        return self.lower is None and self.upper is None

    def _window(self) -> Window:
        lower = -jnp.inf if self.lower is None else safe_log(self.lower)
        return Window.between(lower, jnp.inf if self.upper is None else safe_log(self.upper))

    def log_value(self, coordinate: Array) -> Array:
        return coordinate if self.is_linear else self._window().inside(coordinate)

    def coordinate_of(self, value: Array) -> Array:
        lower, upper = self.support()
        inside = self.coordinate_of_log(safe_log(value))
        return jnp.select([value <= lower, value >= upper], [-jnp.inf, jnp.inf], inside)

    def coordinate_of_log(self, log_time: Array) -> Array:
        return log_time if self.is_linear else self._window().free(log_time)

    def support(self) -> tuple[Array, Array]:
        return (
            0.0 if self.lower is None else self.lower,
            jnp.inf if self.upper is None else self.upper,
        )

    def _ends(self) -> tuple[Array | None, Array | None]:
        """Log times of the window's ends, the one with the smaller z first."""
        window = self._window()
        ends = (
            None if self.lower is None else window.lower,
            None if self.upper is None else window.upper,
        )
        return ends if self.sign > 0 else (ends[1], ends[0])

    def _step(self, points: Points, start: Array | None, end: Array) -> tuple[Array, Array]:
        """z(end) - z(start), after its logarithm."""
        shift = points.shift_to(end)
        if start is not None:
            log_width = jnp.log(jnp.maximum(self.sign * (end - start), 1e-300))
            shift += log_gumbel_cdf(points.log_shape + log_width)
        # Past this the step is as good as infinite, and its derivatives stay finite.
        most = 200.0 - (points.u if points.split is None else points.split[0])
        shift = jnp.minimum(shift, most)
        return points.u + shift, points.exp_u_plus(shift)

    def conditional_cdf(self, points: Points, log_time: Array) -> Array:
        near, far = self._ends()
        log_step, step = self._step(points, near, log_time)
        law, of_all = self.law, "last" if self.sign > 0 else "first"
        if far is None and isinstance(law, OrderLaw) and law.few_units and law.plan == of_all:
            # A few products take the place of a logarithm and an exponential.
            all_passed = whole_power(-expm1(-step), law.m)
            return all_passed if self.sign > 0 else 1 - all_passed
        passed, ahead = log_gumbel_cdf(log_step, step), -step
        if far is not None:
            whole = log_gumbel_cdf(*self._step(points, near, far))
            passed -= whole
            ahead += log_gumbel_cdf(*self._step(points, log_time, far)) - whole
        return law.cdf(*((passed, ahead) if self.sign > 0 else (ahead, passed)))

    def log_time(self, points: Points, pivot: Pivot) -> Array:
        """The inverse of the fraction in `conditional_cdf`."""
        near, far = self._ends()
        passed, ahead = pivot if self.sign > 0 else pivot[::-1]
        if far is not None:
            log_whole, whole = self._step(points, near, far)
            ahead = jnp.logaddexp(ahead, passed - whole)
            passed = passed + log_gumbel_cdf(log_whole, whole)
        # The step in z is -ahead = -log(1 - e^passed); each form is accurate where it is used.
        log_z = jnp.where(passed < -1, log_neg_log1mexp(-passed), jnp.log(-ahead))
        if near is not None:
            log_z = jnp.logaddexp(log_z, points.log_z(near))
        return points.log_time(log_z)
