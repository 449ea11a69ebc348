"""Distributions with a location and a scale in log time.

Each is a standard distribution of log z, where log z(t) = log rate ± shape log t. For the Weibull,
z is the cumulative hazard. A subclass gives the standard distribution, whose density must be
log-concave.
"""

import abc
from typing import ClassVar, Self, TypeAlias

import jax.numpy as jnp

from iwjax._core.arrays import Array, Axes, Real
from iwjax._core.struct import replace
from iwjax.families.distribution import Distribution, Fraction, Period

Law: TypeAlias = type["LogLocationScale"]  # a subclass: a family, with no values of parameters


class LogLocationScale(Distribution, abc.ABC):
    """A distribution in which log z(t) = u + direction * shape * (log t - centre).

    With `centre` among the observed log times, u is nearly independent of the shape in the
    posterior, and nothing overflows where the rate would.

    Attributes:
        log_shape, shape: the shape in both forms, so that neither is computed twice.
        u: log z at the centre. With a centre of 0 it is the log rate.
        centre: the log time from which others are measured.
        split: on a grid where e^u = exp(base) * factor, with a base for each column and a factor
            for each row, the pair (base, factor). It saves an exponential at every node.
    """

    log_shape: Array
    shape: Array
    u: Array
    centre: Real
    split: tuple[Array, Array] | None = None

    direction: ClassVar[float] = 1.0  # -1 if z falls with time
    deviation: ClassVar[float]  # the standard deviation of log z
    mean_log_z: ClassVar[float] = 0.0
    entropy_of_log_z: ClassVar[float]
    is_symmetric: ClassVar[bool] = False  # whether log z and -log z have one distribution
    has_heavy_tail: ClassVar[bool] = False  # whether the mean is infinite for a shape of 1 or less

    @staticmethod
    @abc.abstractmethod
    def log_pdf(log_z: Array) -> Array:
        """Return the log density of log z."""

    @staticmethod
    @abc.abstractmethod
    def log_cdf(log_z: Array) -> Array:
        """Return log F at the time that has this log z."""

    @staticmethod
    @abc.abstractmethod
    def log_sf(log_z: Array) -> Array:
        """Return log (1 - F) at the time that has this log z."""

    @staticmethod
    @abc.abstractmethod
    def sf(log_z: Array) -> Array:
        """Return 1 - F at the time that has this log z."""

    @staticmethod
    @abc.abstractmethod
    def log_hazard(log_z: Array) -> Array:
        """Return `log_pdf - log_sf`, without their cancellation."""

    @staticmethod
    @abc.abstractmethod
    def log_moment(power: Array) -> tuple[Array, Array]:
        """Return log E[z(T)^power], and whether that is infinite instead."""

    @classmethod
    @abc.abstractmethod
    def log_z_at(cls, failed: Fraction) -> Array:
        """Return log z at the time by which this fraction of all units has failed."""

    @property
    def axes(self) -> Axes:
        return jnp.broadcast_shapes(*map(jnp.shape, (self.shape, self.u, self.centre)))

    def parameter(self, name: str) -> Array:
        match name:
            case "shape":
                return self.log_shape
            case "sigma":
                return -self.log_shape
            case "rate" | "log_rate":
                return self.log_z(0.0)
            case "scale" | "mu":
                return self.log_time(0.0)
        raise KeyError(name)

    def shift_to(self, log_time: Real) -> Array:
        """Return log z(t) - u."""
        return self.shape * (self.direction * (log_time - self.centre))

    def log_z(self, log_time: Real) -> Array:
        """Return log z at this time."""
        return self.u + self.shift_to(log_time)

    @property
    def inverse_shape(self) -> Array:
        """The derivative of log time in log z. It stays finite where a tiny shape underflows."""
        return self.direction / jnp.maximum(self.shape, 1e-130)

    def log_time(self, log_z: Real) -> Array:
        """Return the inverse of `log_z`."""
        return self.centre + self.inverse_shape * (log_z - self.u)

    def about(self, centre: Array) -> Self:
        """Return the same distribution with another centre."""
        return replace(self, u=self.log_z(centre), centre=centre, split=None)

    def exp_u_plus(self, shift: Array) -> Array:
        """Return exp(u + shift), for a shift that depends on the shape alone."""
        if self.split is None:
            return jnp.exp(self.u + shift)
        return jnp.multiply(*self.factors_of_exp(shift))

    def factors_of_exp(self, shift: Array) -> tuple[Array, ...]:
        """Return the factors of `exp_u_plus` for the columns and the rows, if e^u is split."""
        return () if self.split is None else (jnp.exp(self.split[0] + shift), self.split[1])

    def fraction_at(self, log_time: Real) -> Fraction:
        log_z = self.log_z(log_time)
        return Fraction(self.log_cdf(log_z), self.log_sf(log_z))

    def log_sf_at(self, log_time: Real) -> Array:
        return self.log_sf(self.log_z(log_time))

    def log_time_at(self, failed: Fraction) -> Array:
        return self.log_time(self.log_z_at(failed))

    def log_pdf_at(self, log_time: Real) -> Array:
        return self.log_shape + self.log_pdf(self.log_z(log_time))

    def log_hazard_at(self, log_time: Real) -> Array:
        return self.log_shape + self.log_hazard(self.log_z(log_time))

    def log_hazard_limit(self, end: int) -> Real:
        return -jnp.inf

    def log_power_limit(self, end: int) -> Array:
        """Return `log_hazard_limit` for a hazard that tends to shape * rate * t^(shape - 1)."""
        return jnp.where(self.shape == 1, self.log_z(0.0), jnp.sign(self.shape - 1) * end * jnp.inf)

    def entropy(self) -> Array:
        return self.entropy_of_log_z - self.log_shape + self.log_time(self.mean_log_z)

    def log_moment_at(self, order: Real) -> tuple[Array, Array]:
        power = order * self.inverse_shape
        logarithm, infinite = self.log_moment(power)
        return logarithm - power * self.log_z(0.0), infinite


class Symmetric(LogLocationScale, abc.ABC):
    """A distribution in which log z is symmetric about 0, so that one tail serves for both."""

    is_symmetric = True

    @staticmethod
    @abc.abstractmethod
    def log_tail(x: Array) -> Array:
        """Return `log_sf(x) - log_pdf(max(x, 0))`, which stays moderate far out."""

    @staticmethod
    @abc.abstractmethod
    def rough_quantile(p: Array) -> Array:
        """Return a cheap approximation to the quantile of log z."""

    @classmethod
    def log_pdf_change(cls, x: Array, step: Array) -> Array:
        """Return `log_pdf(x + step) - log_pdf(x)`. A subclass may avoid the cancellation."""
        return cls.log_pdf(x + step) - cls.log_pdf(x)

    def surviving(self, period: Period, log_time: Array) -> Array:
        if period.has_lower or period.has_upper:
            return super().surviving(period, log_time)
        return self.sf(self.log_z(log_time))
