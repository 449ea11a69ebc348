"""The log-logistic, whose odds of failure are a power of time."""

import math

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._numerics.special import logit, softplus
from iwjax.families.distribution import Fraction
from iwjax.families.location_scale import LocationScale
from iwjax.families.log_location_scale import Symmetric


class Logistic(Symmetric):
    """The log-logistic's formulas: log z is standard logistic, and z is the odds of failure."""

    deviation = math.pi / math.sqrt(3)
    has_heavy_tail = True
    entropy_of_log_z = 2.0
    rough_quantile = staticmethod(logit)

    @staticmethod
    def log_pdf(log_z: Array) -> Array:
        return log_z - 2 * softplus(log_z)

    @staticmethod
    def log_sf(log_z: Array) -> Array:
        return -softplus(log_z)

    @staticmethod
    def log_cdf(log_z: Array) -> Array:
        return -softplus(-log_z)

    @staticmethod
    def sf(log_z: Array) -> Array:
        return 1 / (1 + jnp.exp(jnp.minimum(log_z, 300.0)))

    @staticmethod
    def log_hazard(log_z: Array) -> Array:
        return -softplus(-log_z)

    @staticmethod
    def log_tail(x: Array) -> Array:
        return jnp.where(x > 0, softplus(-x), jnp.log(4.0) - softplus(x))

    def log_hazard_limit(self, end: int) -> Real:
        return self.log_power_limit(end) if end < 0 else -jnp.inf

    @staticmethod
    def log_moment(power: Array) -> tuple[Array, Array]:
        infinite = jnp.abs(power) >= 1
        return -jnp.log(jnp.sinc(jnp.where(infinite, 0.0, power))), infinite

    @classmethod
    def log_z_at(cls, failed: Fraction) -> Array:
        return failed.log_p - failed.log_q


class LogLogistic(LocationScale, init=False):
    """The log-logistic: F(t) = 1 / (1 + (t / scale)^-shape). Its odds are rate * t^shape.

    Args:
        shape: the power of time; or give `sigma`, its reciprocal, by name.
        rate, scale, log_rate, mu: exactly one of them, by name; mu = log(scale). All arguments may
            be arrays.
    """

    _law = Logistic
    formula = "F(t) = 1 / (1 + 1 / (rate * t^shape)) = 1 / (1 + (t / scale)^-shape)"
    parameters = ("shape", "scale")
