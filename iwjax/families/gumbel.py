"""The law of both Weibull families, under which z(T) is a standard exponential.

So exp(-z) is the survival function if z rises with time, and the CDF if it falls.
"""

import math

import jax
import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.flags import Flag, Yes, either, maybe, pick, surely
from iwjax._numerics.special import (
    exponential_cdf,
    log_gamma_moment,
    log_gumbel_cdf,
    log_neg_log1mexp,
    precise_log_gumbel_cdf,
    safe_log,
)
from iwjax.families.gumbel_likelihood import GumbelLikelihood
from iwjax.families.law import Fraction, Period, Points, Rows
from iwjax.families.standard_law import StandardLaw, log_power_limit

# Past this log z a chance is as good as 0 or 1, and its derivatives stay finite.
_LARGEST_LOG_Z = 200.0
_LINEAR_BELOW = -40.0  # in log z, where 1 - exp(-z) is z to rounding
_LEAST_Z, _LONGEST = 1e-50, 1e200


class Gumbel(StandardLaw):
    rises: Flag

    has_gamma_rate, deviation = True, math.pi / math.sqrt(6)

    @property
    def direction(self) -> Real:
        return pick(self.rises, 1.0, -1.0)

    @property
    def has_linear_hazard(self) -> bool:
        return bool(self.rises)

    def log_pdf(self, log_z: Array) -> Array:
        return log_z - jnp.exp(log_z)

    def log_cdf(self, log_z: Array) -> Array:
        return either(self.rises, lambda: precise_log_gumbel_cdf(log_z), lambda: -jnp.exp(log_z))

    def log_sf(self, log_z: Array) -> Array:
        return either(self.rises, lambda: -jnp.exp(log_z), lambda: precise_log_gumbel_cdf(log_z))

    def sf(self, log_z: Array) -> Array:
        z = jnp.exp(log_z)
        return either(self.rises, lambda: jnp.exp(-z), lambda: -jnp.expm1(-z))

    def log_hazard(self, log_z: Array) -> Array:
        return either(
            self.rises, lambda: log_z, lambda: self.log_pdf(log_z) - precise_log_gumbel_cdf(log_z)
        )

    def log_hazard_limit(self, points: Points, end: int) -> Real:
        return pick(self.rises, log_power_limit(points, end), -jnp.inf)

    def log_moment(self, power: Array) -> tuple[Array, Array]:
        return log_gamma_moment(1.0, power)

    def log_z_at(self, failed: Fraction) -> Array:
        passed, ahead = self._by_z(*failed)
        return jnp.where(passed < _LINEAR_BELOW, passed, safe_log(-ahead))

    def fraction_by(self, points: Points, period: Period, log_time: Array) -> Fraction:
        (near, far), (has_near, has_far) = self._by_z(*period[:2]), self._by_z(*period[2:])
        start = near if maybe(has_near) else None
        log_step, step = self._step(points, start, log_time)
        passed, ahead = log_gumbel_cdf(log_step, step), -step

        def given_far() -> tuple[Array, Array]:
            whole = log_gumbel_cdf(*self._step(points, start, far))
            rest = log_gumbel_cdf(*self._step(points, log_time, far))
            return passed - whole, ahead + rest - whole

        return Fraction(*self._by_z(*either(has_far, given_far, lambda: (passed, ahead))))

    def surviving(self, points: Points, period: Period, log_time: Array) -> Array:
        if maybe(self.rises) or maybe(period.has_upper):
            return super().surviving(points, period, log_time)
        z = self._step(points, None, log_time)[1]
        if not maybe(period.has_lower):
            return 1 - jnp.exp(-z)
        # Where z underflows, the chances of surviving to the two times are as their z are.
        ratio = jnp.exp(-points.shape * jnp.clip(log_time - period.lower, 0.0, _LONGEST))
        at_start = jnp.maximum(self._step(points, None, period.lower)[1], _LEAST_Z)
        return exponential_cdf(jnp.maximum(z, ratio * _LEAST_Z)) * (1 / exponential_cdf(at_start))

    def none_by(self, points: Points, period: Period, log_time: Array, units: Array) -> Array:
        if not surely(self.rises):
            return super().none_by(points, period, log_time, units)
        return jnp.exp(units * self.fraction_by(points, period, log_time).log_q)

    def log_time_by(self, points: Points, period: Period, failed: Fraction) -> Array:
        (near, far), (has_near, has_far) = self._by_z(*period[:2]), self._by_z(*period[2:])
        passed, ahead = self._by_z(*failed)

        def log_step(passed: Array, ahead: Array) -> Array:
            """The step in z is -ahead = -log(1 - e^passed); each is accurate where it is used."""
            return jnp.where(passed < -1, log_neg_log1mexp(-passed), jnp.log(-ahead))

        def given_far() -> Array:
            log_whole, whole = self._step(points, near if maybe(has_near) else None, far)
            in_all = passed + log_gumbel_cdf(log_whole, whole), jnp.logaddexp(ahead, passed - whole)
            return log_step(*in_all)

        from_near = either(has_far, given_far, lambda: log_step(passed, ahead) + 0 * points.u)
        log_z = either(
            has_near, lambda: jnp.logaddexp(from_near, points.log_z(near)), lambda: from_near
        )
        return points.log_time(log_z)

    def likelihood(self, rows: Rows, reversible: bool) -> GumbelLikelihood:
        return GumbelLikelihood.of(rows, self.direction, reversible)

    def is_costly(self, lower: Array, upper: Array) -> Array:
        return (lower != upper) & (upper < jnp.inf if self.rises else lower > 0)

    def _by_z(self, earlier: Yes, later: Yes) -> tuple[Yes | jax.Array, Yes | jax.Array]:
        """A pair in the order of time, put in the order of z; or back again."""
        return pick(self.rises, earlier, later), pick(self.rises, later, earlier)

    def _step(self, points: Points, start: Array | None, end: Array) -> tuple[Array, Array]:
        """z(end) - z(start), after its logarithm."""
        shift = points.shift_to(end)
        if start is not None:
            log_width = jnp.log(jnp.maximum(self.direction * (end - start), 1e-300))
            shift += log_gumbel_cdf(points.log_shape + log_width)
        base = points.u if points.split is None else points.split[0]
        shift = jnp.minimum(shift, _LARGEST_LOG_Z - base)
        return points.u + shift, points.exp_u_plus(shift)
