"""The Weibull and the inverse Weibull, in which z(T) is a standard exponential variable.

So log z has Gumbel's smallest extreme value distribution. For the Weibull z rises with time, and
exp(-z) is the survival function. For the inverse Weibull z falls, and exp(-z) is the CDF.

To serve both, the formulas here put things in the order of z and not of time. The end of a period
with the smaller z is `near`, and the other is `far`. Of the log probabilities on the two sides of a
time, that of a smaller z is `passed`, and that of a larger z is `ahead`. The exponential has no
memory, so conditioning on a period needs only differences in z, which are called *steps*.
"""

import abc
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real, Tree
from iwjax._numerics.special import (
    exponential_cdf,
    log_gamma_moment,
    log_gumbel_cdf,
    log_neg_log1mexp,
    precise_log_gumbel_cdf,
    safe_log,
)
from iwjax.families.distribution import Fraction, Period
from iwjax.families.log_location_scale import LogLocationScale

# Past this log z a probability is as good as 0 or 1, and its derivatives stay finite.
_LARGEST_LOG_Z = 200.0
_LINEAR_BELOW = -40.0  # in log z, where 1 - exp(-z) is z to rounding
_LEAST_Z, _LONGEST = 1e-50, 1e200


class Gumbel(LogLocationScale, abc.ABC):
    """The formulas that the Weibull and the inverse Weibull share."""

    deviation = math.pi / math.sqrt(6)
    mean_log_z, entropy_of_log_z = -np.euler_gamma, 1 + np.euler_gamma

    @staticmethod
    def log_pdf(log_z: Array) -> Array:
        return log_z - jnp.exp(log_z)

    @staticmethod
    def log_moment(power: Array) -> tuple[Array, Array]:
        return log_gamma_moment(1.0, power)

    @classmethod
    def log_z_at(cls, failed: Fraction) -> Array:
        passed, ahead = cls._by_z(*failed)
        return jnp.where(passed < _LINEAR_BELOW, passed, safe_log(-ahead))

    def fraction_by(self, period: Period, log_time: Array) -> Fraction:
        near, far = self._near_and_far(period)
        log_step, step = self._step(near, log_time)
        passed, ahead = log_gumbel_cdf(log_step, step), -step
        if far is not None:
            whole = log_gumbel_cdf(*self._step(near, far))
            rest = log_gumbel_cdf(*self._step(log_time, far))
            passed, ahead = passed - whole, ahead + rest - whole
        return Fraction(*self._by_z(passed, ahead))

    def log_time_by(self, period: Period, failed: Fraction) -> Array:
        (near, far), (passed, ahead) = self._near_and_far(period), self._by_z(*failed)
        if far is not None:
            log_whole, whole = self._step(near, far)
            passed, ahead = (
                passed + log_gumbel_cdf(log_whole, whole),
                jnp.logaddexp(ahead, passed - whole),
            )
        # The step in z is -ahead = -log(1 - e^passed); each is accurate where it is used.
        log_z = jnp.where(passed < -1, log_neg_log1mexp(-passed), jnp.log(-ahead))
        return self.log_time(log_z if near is None else jnp.logaddexp(log_z, self.log_z(near)))

    @classmethod
    def _by_z(cls, earlier: Tree, later: Tree) -> tuple[Tree, Tree]:
        """Reorder a pair from the order of time to that of z. The map is its own inverse."""
        return (earlier, later) if cls.direction > 0 else (later, earlier)

    def _near_and_far(self, period: Period) -> tuple[Any, Any]:
        """Return the ends of a period in the order of z, with None for an open one."""
        lower, upper, has_lower, has_upper = period
        return self._by_z(lower if has_lower else None, upper if has_upper else None)

    def _step(self, start: Array | None, end: Array) -> tuple[Array, Array]:
        """Return the step z(end) - z(start), as its logarithm and as a plain number.

        Both arguments are log times. A `start` of None stands for the time at which z is 0.
        """
        shift = self.shift_to(end)
        if start is not None:
            log_width = jnp.log(jnp.maximum(self.direction * (end - start), 1e-300))
            shift += log_gumbel_cdf(self.log_shape + log_width)
        base = self.u if self.split is None else self.split[0]
        shift = jnp.minimum(shift, _LARGEST_LOG_Z - base)
        return self.u + shift, self.exp_u_plus(shift)


class WeibullDistribution(Gumbel):
    """The Weibull's formulas: S(t) = exp(-z)."""

    @staticmethod
    def log_cdf(log_z: Array) -> Array:
        return precise_log_gumbel_cdf(log_z)

    @staticmethod
    def log_sf(log_z: Array) -> Array:
        return -jnp.exp(log_z)

    @staticmethod
    def sf(log_z: Array) -> Array:
        return jnp.exp(-jnp.exp(log_z))

    @staticmethod
    def log_hazard(log_z: Array) -> Array:
        return log_z

    def log_hazard_limit(self, end: int) -> Real:
        return self.log_power_limit(end)

    def none_by(self, period: Period, log_time: Array, units: Array) -> Array:
        return jnp.exp(units * self.fraction_by(period, log_time).log_q)


class InverseWeibullDistribution(Gumbel):
    """The inverse Weibull's formulas: F(t) = exp(-z)."""

    direction = -1.0
    has_heavy_tail = True

    @staticmethod
    def log_cdf(log_z: Array) -> Array:
        return -jnp.exp(log_z)

    @staticmethod
    def log_sf(log_z: Array) -> Array:
        return precise_log_gumbel_cdf(log_z)

    @staticmethod
    def sf(log_z: Array) -> Array:
        return -jnp.expm1(-jnp.exp(log_z))

    @staticmethod
    def log_hazard(log_z: Array) -> Array:
        log_z = jnp.minimum(log_z, 700)  # the hazard falls like exp(-z), and must stay finite
        return Gumbel.log_pdf(log_z) - precise_log_gumbel_cdf(log_z)

    def surviving(self, period: Period, log_time: Array) -> Array:
        if period.has_upper:
            return super().surviving(period, log_time)
        z = self._step(None, log_time)[1]
        if not period.has_lower:
            return 1 - jnp.exp(-z)
        # Where z underflows, 1 - exp(-z) is z, so the answer is the ratio of z at the two times.
        ratio = jnp.exp(-self.shape * jnp.clip(log_time - period.lower, 0.0, _LONGEST))
        at_start = jnp.maximum(self._step(None, period.lower)[1], _LEAST_Z)
        return exponential_cdf(jnp.maximum(z, ratio * _LEAST_Z)) * (1 / exponential_cdf(at_start))
