"""Each family's formulas in NumPy and SciPy, for the slow integration.

They take x and v, the logarithms of the shape and the rate; of a defined family, those of its
first and last parameters.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from scipy import special

OfRate = Callable[[ndarray], ndarray]


def _log1mexp(x: ndarray) -> ndarray:
    return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def _log_ratio(high: float, low: float) -> float:
    """The ratio itself keeps more digits of a narrow range, and can overflow for a wide one."""
    return np.log(high / low) if high < 2 * low else np.log(high) - np.log(low)


class Gumbel(NamedTuple):
    sign: int

    def log_densities(self, x: ndarray, log_times: ndarray, counts: ndarray) -> OfRate:
        """Their sum over the failures, for a column of x."""
        exponents = self.sign * np.exp(x) * log_times
        log_sum = special.logsumexp(exponents, 1, counts, keepdims=True) if len(counts) else -np.inf
        constant = ((x + exponents - log_times) * counts).sum(1, keepdims=True)
        return lambda v: constant + counts.sum() * v - np.exp(v + log_sum)

    def log_chance(self, x: ndarray, v: ndarray, low: float, high: float) -> ndarray:
        """log P(low < T <= high)."""
        near, far = (low, high) if self.sign > 0 else (high, low)
        power = self.sign * np.exp(x)
        z_near = np.exp(v + power * np.log(near)) if 0 < near < np.inf else 0 * v
        if not 0 < far < np.inf:
            return -z_near
        share = -np.expm1(-np.exp(x) * _log_ratio(high, low)) if 0 < near < np.inf else 1.0
        log_step = v + power * np.log(far) + np.log(share)
        return np.where(log_step < -40, log_step, np.log(-np.expm1(-np.exp(log_step)))) - z_near

    def log_life(self, x: ndarray, v: ndarray, fraction: float | None) -> ndarray:
        """Of a B-life, or of the scale."""
        z = 1.0 if fraction is None else -np.log(1 - fraction if self.sign > 0 else fraction)
        return self.sign * (np.log(z) - v) * np.exp(-x)

    def log_mean(self, x: ndarray, v: ndarray) -> ndarray:
        argument = np.maximum(1 + self.sign * np.exp(-x), 0.0)
        return self.log_life(x, v, None) + special.gammaln(argument)


class Symmetric(NamedTuple):
    log_pdf: OfRate
    log_cdf: OfRate
    quantile: OfRate
    log_mgf: OfRate
    sign: int = 1

    def log_densities(self, x: ndarray, log_times: ndarray, counts: ndarray) -> OfRate:
        rows = list(zip(log_times, counts, strict=True))
        return lambda v: sum(
            (n * (x - y + self.log_pdf(v + np.exp(x) * y)) for y, n in rows), 0 * v
        )

    def log_chance(self, x: ndarray, v: ndarray, low: float, high: float) -> ndarray:
        a, b = v + np.exp(x) * np.log(low or 1.0), v + np.exp(x) * np.log(high)
        if low == 0 or high == np.inf:
            return self.log_cdf(b) if low == 0 else self.log_cdf(-a)
        width = np.exp(x) * _log_ratio(high, low)
        larger, smaller = self.log_cdf(np.minimum(b, -a)), self.log_cdf(np.minimum(a, -b))
        is_narrow = width * (1 + np.abs(a)) < 1e-5
        narrow = self.log_pdf(a + width / 2) + np.log(width)
        return np.where(is_narrow, narrow, larger + _log1mexp(larger - smaller))

    def log_life(self, x: ndarray, v: ndarray, fraction: float | None) -> ndarray:
        return (self.quantile(0.5 if fraction is None else fraction) - v) * np.exp(-x)

    def log_mean(self, x: ndarray, v: ndarray) -> ndarray:
        return self.log_life(x, v, None) + self.log_mgf(np.exp(-x))


class Powered(NamedTuple):
    """S(t), or if it `is_reversed` F(t), is exp(-e^v G(t)). The three functions take the first
    parameter, and give G, the logarithm of |G'|, and the inverse of G."""

    g: Callable[[ndarray, ndarray], ndarray]
    log_slope: Callable[[ndarray, ndarray], ndarray]
    inverse: Callable[[ndarray, ndarray], ndarray]
    is_reversed: bool = False
    sign: int = 0

    def log_densities(self, x: ndarray, log_times: ndarray, counts: ndarray) -> OfRate:
        times, first = np.exp(log_times), np.exp(x)
        total, constant = ((f(times, first) * counts).sum(1, keepdims=True) for f in self[:2])
        return lambda v: constant + counts.sum() * v - np.exp(v) * total

    def log_chance(self, x: ndarray, v: ndarray, low: float, high: float) -> ndarray:
        near, far = (high, low) if self.is_reversed else (low, high)
        passed = np.exp(v) * self.g(near, np.exp(x)) if 0 < near < np.inf else 0 * v
        if not 0 < far < np.inf:
            return -passed
        return _log1mexp(np.exp(v) * self.g(far, np.exp(x)) - passed) - passed

    def log_life(self, x: ndarray, v: ndarray, fraction: float) -> ndarray:
        level = -np.log(fraction if self.is_reversed else 1 - fraction) * np.exp(-v)
        return np.log(self.inverse(level, np.exp(x)))


Model = Gumbel | Symmetric | Powered
MODELS: dict[str, Model] = {
    "Weibull": Gumbel(1),
    "InverseWeibull": Gumbel(-1),
    "LogNormal": Symmetric(
        lambda z: -(z**2 + np.log(2 * np.pi)) / 2,
        special.log_ndtr,
        special.ndtri,
        lambda s: s**2 / 2,
    ),
    "LogLogistic": Symmetric(
        lambda z: z + 2 * special.log_expit(-z),
        special.log_expit,
        special.logit,
        lambda s: special.gammaln(1 + s) + special.gammaln(np.maximum(1 - s, 0.0)),
    ),
    "Chen": Powered(
        lambda t, b: np.expm1(t**b),
        lambda t, b: np.log(b) + (b - 1) * np.log(t) + t**b,
        lambda g, b: np.log1p(g) ** (1 / b),
    ),
    "Gompertz": Powered(
        lambda t, b: np.expm1(b * t) / b, lambda t, b: b * t, lambda g, b: np.log1p(b * g) / b
    ),
    "BurrXII": Powered(
        lambda t, c: np.logaddexp(0, c * np.log(t)),
        lambda t, c: np.log(c / t) + special.log_expit(c * np.log(t)),
        lambda g, c: np.exp((g + _log1mexp(g)) / c),
    ),
    "GeneralizedExponential": Powered(
        lambda t, lam: -_log1mexp(lam * t),
        lambda t, lam: np.log(lam) - lam * t - _log1mexp(lam * t),
        lambda g, lam: -_log1mexp(g) / lam,
        is_reversed=True,
    ),
}


def model_of(family: type) -> Model:
    return MODELS[family.__name__]


def sign_of(family: Any) -> int:
    """Return 1 if the rate multiplies t^shape, -1 if t^-shape, and 0 for a defined family."""
    return model_of(family if isinstance(family, type) else type(family)).sign
