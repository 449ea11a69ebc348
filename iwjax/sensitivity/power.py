"""Power-scaling (Kallioinen, Paananen, Bürkner and Vehtari, 2024), by exact derivatives.

Raise the prior, or the likelihood, to a power near 1, and measure how far a quantity's posterior
moves. The paper reweights draws. Here the posterior's quantiles are differentiated in the base-2
logarithm of each power, and the distance between the two CDFs is taken to first order.
"""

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
from iwjax.priors.marginals import Beta, Discrete, Gamma, LogDensity, LogNormal, Marginal, Normal
from iwjax.priors.prior import Prior
from iwjax.sensitivity.derivatives import value_and_derivatives

THRESHOLD = 0.05
# The normal scores of the quantiles that are compared. The distance depends on the range that it is
# taken over, and this is the range of 4,000 draws.
_SCORES = np.linspace(-3.6, 3.6, 19)
_PROBABILITIES = np.array([statistics.NormalDist().cdf(score) for score in _SCORES])
_TOLERANCE = 1e-4
# In standard deviations. Few Sobol points lie near the outermost quantiles, which count little.
_SOBOL_TOLERANCE = 0.3


@dataclasses.dataclass(frozen=True)
class PowerScaling:
    """The result of `power_scaling`, with axes (*batch, quantities). Print it for a table.

    Each figure is a first-order change as a power doubles. It is that of the quantity's logarithm,
    if the quantity is positive.

    Attributes:
        quantities: the labels of the last axis.
        prior, likelihood: the cumulative Jensen-Shannon distance that the posterior moves.
        prior_shift, likelihood_shift: the signed move of its mean, in standard deviations.
    """

    quantities: tuple[str, ...]
    prior: np.ndarray
    likelihood: np.ndarray
    prior_shift: np.ndarray
    likelihood_shift: np.ndarray

    @property
    def diagnosis(self) -> np.ndarray:
        """The verdict for each quantity.

        It is "conflict" if both distances reach 0.05, "strong prior" if only the prior's does,
        "unknown" if either is missing, and otherwise "ok".
        """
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
    """Return how far each quantity's posterior moves as the prior or the likelihood gains weight.

    If both move it, they pull against each other. A part of the prior that is a pure power, as
    the default's are, prefers no value, and is left as it is.

    Args:
        posterior: from `fit`, for one data set or a batch.
        quantities: by default the shape, unless it is fixed or discrete, and the scale. In a
            defined family, every parameter that is neither.
    """
    check_posterior(posterior)
    if quantities is None:
        quantities = posterior._free_parameters()
    is_one = isinstance(quantities, str) or not isinstance(quantities, Iterable)
    asked = [quantities] if is_one else list(quantities)
    p = _PROBABILITIES.reshape(-1, *[1] * len(posterior.batch_shape))

    def coordinates(post: Posterior) -> Array:
        def of(quantity: Any) -> Array:
            values = post.quantile(quantity, p)
            return jnp.log(values) if post._resolve(quantity).is_positive else values

        return jnp.stack(list(map(of, asked)), -1)

    is_sobol = posterior._fitted.source.method == "sobol"
    looser = posterior._within(_SOBOL_TOLERANCE if is_sobol else _TOLERANCE)

    def changed(steps: Array) -> Array:
        prior_power, power = 2**steps
        return coordinates(
            looser._with_inputs(posterior.sample, _raised(posterior.prior, prior_power), power)
        )

    values, derivatives = value_and_derivatives(changed, np.zeros(2))
    distances, shifts = _movement(values[..., None], derivatives, p[..., None, None])
    return PowerScaling(
        tuple(map(label, asked)), *np.moveaxis(distances, -1, 0), *np.moveaxis(shifts, -1, 0)
    )


def _movement(quantiles: Array, derivatives: Array, p: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance that a distribution moves, and the shift of its mean.

    Args:
        quantiles: those at the probabilities `p`, along the first axis.
        derivatives: how fast each quantile moves.
    """
    mass = np.exp(-(_SCORES**2) / 2).reshape(p.shape)
    mass /= mass.sum()
    mean = (mass * quantiles).sum(0)
    deviation = np.sqrt((mass * (quantiles - mean) ** 2).sum(0))
    lengths = np.gradient(quantiles, axis=0, edge_order=2)
    ends_halved = np.r_[0.5, np.ones(len(p) - 2), 0.5].reshape(p.shape)

    # A CDF P that changes by d moves by a squared distance of ∫ d² / P over 8 log 2 ∫ P.
    def squared_distance(tail: Array) -> Array:
        change = (mass / lengths * derivatives) ** 2 / tail
        return (change * lengths).sum(0) / (8 * np.log(2) * (ends_halved * tail * lengths).sum(0))

    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.sqrt(np.maximum(squared_distance(p), squared_distance(1 - p)))
        return distance, (mass * derivatives).sum(0) / deviation


def _raised(prior: Prior, power: Array) -> Prior:
    """Return the prior raised to a power."""
    raised = prior._with({name: _raised_part(part, power) for name, part in prior._parts.items()})
    arity = len(prior._marginals)
    return replace(raised, joint=prior.joint and _times(prior.joint, power, arity))


def _raised_part(part: Marginal, power: Array) -> Marginal:
    """Return the prior whose density is proportional to this one's, raised to a power.

    A uniform or a fixed part is its own power. A gamma with b = 0 is left as it is.
    """
    match part:
        case Gamma():
            a = jnp.where(part.b > 0, 1 + power * (part.a - 1), part.a)
            return replace(part, a=a, b=jnp.where(part.b > 0, power * part.b, 0.0))
        case Beta():
            a = jnp.where(part.a > 0, 1 + power * (part.a - 1), 0.0)
            return replace(part, a=a, b=1 + power * (part.b - 1))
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
    """Return a log density times a factor, which raises the density to that power."""
    return Closure.of(lambda *values: factor * function(*values), arity, function.source)
