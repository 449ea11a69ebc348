"""The log-normal, whose hazard rises and then falls."""

import math

import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array
from iwjax._numerics import normal
from iwjax._numerics.special import rough_normal_quantile
from iwjax.families.distribution import Fraction
from iwjax.families.location_scale import LocationScale
from iwjax.families.log_location_scale import Symmetric


class Gaussian(Symmetric):
    """The log-normal's formulas: log z is standard normal."""

    deviation = 1.0
    entropy_of_log_z = math.log(2 * math.pi * math.e) / 2
    log_pdf = staticmethod(normal.log_pdf)  # type: ignore[assignment]
    log_sf = staticmethod(normal.log_sf)
    log_tail = staticmethod(normal.log_tail)
    rough_quantile = staticmethod(rough_normal_quantile)

    @staticmethod
    def log_cdf(log_z: Array) -> Array:
        return normal.log_sf(-log_z)

    @staticmethod
    def sf(log_z: Array) -> Array:
        return lax.erfc(jnp.clip(log_z, -40.0, 40.0) * math.sqrt(0.5)) / 2

    @staticmethod
    def log_hazard(log_z: Array) -> Array:
        return -(jnp.where(log_z > 0, 0.0, log_z) ** 2) / 2 - normal.log_tail(log_z)

    @staticmethod
    def log_moment(power: Array) -> tuple[Array, Array]:
        return power**2 / 2, jnp.zeros(jnp.shape(power), bool)

    @classmethod
    def log_z_at(cls, failed: Fraction) -> Array:
        is_early = failed.log_p < failed.log_q
        return jnp.where(is_early, -1, 1) * normal.beyond(jnp.where(is_early, *failed))

    @classmethod
    def log_pdf_change(cls, x: Array, step: Array) -> Array:
        return -step * (x + step / 2)


class LogNormal(LocationScale, init=False):
    """The log-normal: F(t) = Φ((log t - mu) / sigma).

    Its shape is 1 / sigma, and its scale is exp(mu), the median.

    Args:
        mu, sigma: the mean and the standard deviation of log time, by name. All may be arrays.
        shape: in place of sigma.
        scale, rate, log_rate: in place of mu. The rate is scale^-shape.
    """

    _law = Gaussian
    formula = "F(t) = Phi(shape * log(t / scale)) = Phi((log t - mu) / sigma)"
    parameters = ("mu", "sigma")
