"""The parameters of a family with a location and a scale in log time, under all their names."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float, namespace
from iwjax._core.checks import as_positive, enforce, finite
from iwjax._core.struct import replace, static
from iwjax.families.family import Family
from iwjax.families.log_location_scale import Law, LogLocationScale
from iwjax.families.parameters import Parameters, Support


class LocationScale(Family, init=False):
    """The base of the families whose CDF depends on time only through one variable, z.

        log z(t) = log rate ± shape * log t = ±(log t - mu) / sigma

    The sign is minus for the inverse Weibull only. Beside the shape, a distribution keeps whichever
    of the rate, the scale, the log rate and mu it was given, so that this value comes back exactly.
    The others are computed from it on demand.
    """

    _law: ClassVar[Law]
    _supports = {
        name: Support.REAL if name in ("log_rate", "mu") else Support.POSITIVE
        for name in ("shape", "rate", "scale", "log_rate", "mu", "sigma")
    }
    _names = ("shape", "rate")
    parameters: ClassVar[tuple[str, ...]] = ("shape", "rate")

    shape: Array
    _level: Array  # the value of the parameter that `_given` names
    _given: str = static()

    def __init__(
        self,
        shape: ArrayLike | None = None,
        *,
        rate: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        log_rate: ArrayLike | None = None,
        mu: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
    ) -> None:
        levels = {"rate": rate, "scale": scale, "log_rate": log_rate, "mu": mu}
        given = [name for name, value in levels.items() if value is not None]
        if len(given) != 1:
            raise ValueError(
                f"Give exactly one of rate=, scale=, log_rate= and mu=. {self.formula}"
            )
        if sigma is not None and shape is not None:
            raise ValueError(f"Give shape or sigma, but not both. {self.formula}")
        name = given[0]
        level = (as_float if name in ("log_rate", "mu") else as_positive)(levels[name], name)
        enforce([finite(level, name)])
        power = as_positive(shape, "shape") if sigma is None else 1 / as_positive(sigma, "sigma")
        self._set(shape=power[()], _level=level[()], _given=name)
        _ = self.batch_shape

    @classmethod
    def _from_parameters(cls, parameters: Parameters) -> Self:
        return cls._unchecked(Support.POSITIVE.constrain(parameters["shape"]), parameters["rate"])

    @classmethod
    def _unchecked(cls, shape: Array, log_rate: Array) -> Self:
        """Make a distribution without checking its parameters, which may be NaN."""
        return replace(cls(1.0, log_rate=0.0), shape=shape, _level=log_rate)

    def _parameters(self) -> Parameters:
        return {"shape": Support.POSITIVE.unconstrain(self.shape), "rate": self.log_rate}

    def _distribution(self) -> LogLocationScale:
        return self._law(self._parameters()["shape"], self.shape, self.log_rate, np.zeros(()))

    def _arguments(self) -> dict[str, Array]:
        if self._given == "mu":
            return {"mu": self.mu, "sigma": self.sigma}
        level = self._given if self._given in ("rate", "scale") else "log_rate"
        return {"shape": self.shape, level: getattr(self, level)}

    @property
    def log_rate(self) -> Array:
        """The logarithm of the rate, which stays finite where the rate underflows."""
        if self._given == "log_rate":
            return self._level
        if self._given == "rate":
            return namespace(self).log(self._level)
        return -self._law.direction * self.shape * self.mu

    @property
    def rate(self) -> Array:
        """The value of z at the time 1. It can underflow or overflow where `log_rate` does not."""
        return self._level if self._given == "rate" else namespace(self).exp(self.log_rate)

    @property
    def scale(self) -> Array:
        """The time at which z is 1."""
        return self._level if self._given == "scale" else namespace(self).exp(self.mu)

    @property
    def mu(self) -> Array:
        """The location of log time: the logarithm of the scale."""
        if self._given in ("mu", "scale"):
            return self._level if self._given == "mu" else namespace(self).log(self._level)
        return -self._law.direction * self.log_rate / self.shape

    @property
    def sigma(self) -> Array:
        """The scale of log time: 1 / shape."""
        return 1 / self.shape
