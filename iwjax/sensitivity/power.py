"""Power-scaling (Kallioinen, Paananen, Bürkner and Vehtari, 2024), by exact derivatives."""

import dataclasses
import statistics
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.closure import Closure
from iwjax._core.struct import replace
from iwjax._core.text import table
from iwjax.posterior.labels import label
from iwjax.posterior.posterior import Posterior, check_posterior
from iwjax.priors.marginals import Discrete, Gamma, LogDensity, LogNormal, Marginal, Normal
from iwjax.priors.prior import Prior
from iwjax.sensitivity.slopes import value_and_slopes

THRESHOLD = 0.05
# The distance depends on the range that it is taken over. This is that of 4,000 draws.
_SCORES = np.linspace(-3.6, 3.6, 19)
_CHANCES = np.array([statistics.NormalDist().cdf(score) for score in _SCORES])
_TOLERANCE = 1e-4


@dataclasses.dataclass(frozen=True)
class PowerScaling:
    """The result of `power_scaling`, with axes (*batch, quantities). Print it for a table.

    `prior` and `likelihood` are the cumulative Jensen-Shannon distances that the posterior moves
    as each one's power doubles, at the present rate. `prior_shift` and `likelihood_shift` are
    the signed moves of its mean, in standard deviations. All are of the quantity's logarithm.
    """

    quantities: tuple[str, ...]
    prior: np.ndarray
    likelihood: np.ndarray
    prior_shift: np.ndarray
    likelihood_shift: np.ndarray

    @property
    def diagnosis(self) -> np.ndarray:
        """ "conflict" if both distances reach 0.05, "strong prior" if only the prior's, or "ok"."""
        moved = self.prior >= THRESHOLD
        cases = [
            np.isnan(self.prior + self.likelihood),
            moved & (self.likelihood >= THRESHOLD),
            moved,
        ]
        return np.select(cases, ["unknown", "conflict", "strong prior"], "ok")

    def __str__(self) -> str:
        if self.prior.ndim > 1:
            return f"PowerScaling of {self.prior.shape[:-1]} data sets: see its arrays."
        return table(*self._cells())

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        lines = [
            [
                name,
                f"{self.prior[i]:.3f} ({self.prior_shift[i]:+.2f} sd)",
                f"{self.likelihood[i]:.3f} ({self.likelihood_shift[i]:+.2f} sd)",
                self.diagnosis[i],
            ]
            for i, name in enumerate(self.quantities)
        ]
        return ["quantity", "prior", "likelihood", "diagnosis"], lines


def power_scaling(posterior: Posterior, quantities: Iterable[Any] | None = None) -> PowerScaling:
    """How far each quantity's posterior moves as the prior or the likelihood gains weight.

    If both move it, they pull against each other. A part of the prior that is a pure power, as
    the default's are, prefers no value, and is left as it is.

    Args:
        posterior: from `fit`, for one data set or a batch.
        quantities: by default the shape, unless it is fixed or discrete, and the scale.
    """
    check_posterior(posterior)
    if quantities is None:
        quantities = posterior._free_parameters()
    is_one = isinstance(quantities, str) or not isinstance(quantities, Iterable)
    asked = [quantities] if is_one else list(quantities)
    p = _CHANCES.reshape(-1, *[1] * len(posterior.batch_shape))

    def coordinates(post: Posterior) -> Array:
        def of(quantity: Any) -> Array:
            values = post.quantile(quantity, p)
            return jnp.log(values) if post._resolve(quantity).is_positive else values

        return jnp.stack(list(map(of, asked)), -1)

    def changed(steps: Array) -> Array:
        prior_power, power = 2**steps
        looser = posterior._within(_TOLERANCE)
        return coordinates(
            looser._at(posterior.sample, _raised(posterior.prior, prior_power), power)
        )

    values, slopes = value_and_slopes(changed, np.zeros(2))
    distances, shifts = _movement(values[..., None], slopes, p[..., None, None])
    return PowerScaling(
        tuple(map(label, asked)), *np.moveaxis(distances, -1, 0), *np.moveaxis(shifts, -1, 0)
    )


def _movement(quantiles: Array, slopes: Array, p: Array) -> tuple[np.ndarray, np.ndarray]:
    """From quantiles at `_SCORES`, along the first axis, and their derivatives."""
    mass = np.exp(-(_SCORES**2) / 2).reshape(p.shape)
    mass /= mass.sum()
    mean = (mass * quantiles).sum(0)
    deviation = np.sqrt((mass * (quantiles - mean) ** 2).sum(0))
    lengths = np.gradient(quantiles, axis=0, edge_order=2)
    ends_halved = np.r_[0.5, np.ones(len(p) - 2), 0.5].reshape(p.shape)

    # A CDF P that changes by d moves by a squared distance of ∫ d² / P over 8 log 2 ∫ P.
    def squared_distance(tail: Array) -> Array:
        change = (mass / lengths * slopes) ** 2 / tail
        return (change * lengths).sum(0) / (8 * np.log(2) * (ends_halved * tail * lengths).sum(0))

    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.sqrt(np.maximum(squared_distance(p), squared_distance(1 - p)))
        return distance, (mass * slopes).sum(0) / deviation


def _raised(prior: Prior, power: Array) -> Prior:
    raised = prior._with({name: _raised_part(part, power) for name, part in prior._parts.items()})
    arity = len(prior._marginals)
    return replace(raised, joint=prior.joint and _times(prior.joint, power, arity))


def _raised_part(part: Marginal, power: Array) -> Marginal:
    match part:
        case Gamma():
            a = jnp.where(part.b > 0, 1 + power * (part.a - 1), part.a)
            return replace(part, a=a, b=jnp.where(part.b > 0, power * part.b, 0.0))
        case LogNormal():
            mu = part.mu + part.sigma**2 * (1 / power - 1)
            return replace(part, mu=mu, sigma=part.sigma / jnp.sqrt(power))
        case Normal():
            return replace(part, sigma=part.sigma / jnp.sqrt(power))
        case Discrete():
            return replace(part, weights=part.weights**power)
        case LogDensity():
            return replace(part, function=_times(part.function, power, 1))
    return part


def _times(function: Closure, factor: Array, arity: int) -> Closure:
    return Closure.of(lambda *values: factor * function(*values), arity, function.source)
