"""An oracle for posteriors of a few parameters, which shares no code with iwjax.

It is population Monte Carlo. A mixture of Student t's is fitted to weighted points again and again,
with the target tempered at first. The last mixture then weighs many plain random points.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

LogDensity = Callable[[np.ndarray], np.ndarray]  # of points that are columns
_COMPONENTS, _FREEDOM, _FITTED, _ROUNDS = 16, 4.0, 8000, 25


class Mixture(NamedTuple):
    centres: np.ndarray
    roots: np.ndarray

    def draw(self, random: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return points, equally many from each component, and the log density up to a constant."""
        count, dimensions = self.centres.shape
        z = random.normal(size=(count, dimensions, size // count))
        z /= np.sqrt(random.chisquare(_FREEDOM, (count, 1, size // count)) / _FREEDOM)
        x = np.concatenate(self.centres[..., None] + self.roots @ z, axis=1)
        density = np.zeros(x.shape[1])
        for centre, root in zip(self.centres, self.roots, strict=True):
            distance = ((np.linalg.inv(root) @ (x - centre[:, None])) ** 2).sum(0)
            density += (1 + distance / _FREEDOM) ** (-(_FREEDOM + dimensions) / 2) / np.prod(
                np.diag(root)
            )
        return x, np.log(density)

    @classmethod
    def fitted(cls, random: np.random.Generator, x: np.ndarray, weight: np.ndarray) -> "Mixture":
        """Put a component on the neighbours of each of some points, and a wide one on them all."""
        x = x[:, random.choice(len(weight), 2000, p=weight)]
        whole = np.linalg.cholesky(np.cov(x) + 1e-12 * np.eye(len(x)))
        white = np.linalg.solve(whole, x)
        # Half of the centres favour the tails.
        far = np.argsort(-((white - np.median(white, 1)[:, None]) ** 2).sum(0))[:200]
        seeds = np.r_[
            random.choice(2000, _COMPONENTS // 2), random.choice(far, _COMPONENTS // 2 - 1)
        ]
        near = [x[:, np.argsort(((white - white[:, [i]]) ** 2).sum(0))[:300]] for i in seeds]
        roots = [np.linalg.cholesky(1.5 * np.cov(own) + 1e-4 * np.cov(x)) for own in near]
        return cls(
            np.array([x.mean(1), *(own.mean(1) for own in near)]), np.array([2 * whole, *roots])
        )


class Weighted(NamedTuple):
    """Points, which are columns, and their weights."""

    x: np.ndarray
    weight: np.ndarray

    def quantiles(self, values: np.ndarray, p: np.ndarray) -> np.ndarray:
        return np.quantile(values, p, weights=self.weight, method="inverted_cdf")

    def tail_error(self, values: np.ndarray, end: float) -> float:
        """Return the standard error of the probability below a value."""
        below = values <= end
        terms = self.weight * (below - self.weight @ below)
        return float(np.sqrt((terms**2).sum() + self.weight.max() ** 2))


def weighted(log_density: LogDensity, start: np.ndarray, size: int = 400_000) -> Weighted:
    """Return weighted points of a density whose mass is within some units of `start`."""
    random = np.random.default_rng(0)

    def log_weights(mixture: Mixture, size: int) -> tuple[np.ndarray, np.ndarray]:
        x, log_proposal = mixture.draw(random, size)
        with np.errstate(all="ignore"):
            heights = np.concatenate(
                [log_density(part) for part in np.array_split(x, size // 4000, 1)]
            )
        return x, np.where(heights < np.inf, heights, -np.inf) - log_proposal

    def excess(power: float, logs: np.ndarray) -> float:
        return 1 / (special.softmax(power * logs) ** 2).sum() - 400

    mixture, settled = Mixture(start[None], 2 * np.eye(len(start))[None]), 0
    for _ in range(_ROUNDS):
        x, logs = log_weights(mixture, _FITTED)
        power = 0.8
        if excess(power, logs) < 0:
            power = (
                optimize.brentq(excess, 1e-300, power, (logs,), 1e-6)
                if excess(1e-300, logs) > 0
                else 1e-300
            )
        mixture, settled = (
            Mixture.fitted(random, x, special.softmax(power * logs)),
            settled + (power == 0.8),
        )
        if settled == 5:
            break
    x, logs = log_weights(mixture, size)
    weight = special.softmax(logs)
    return Weighted(x[:, weight > 1e-14], weight[weight > 1e-14] / weight[weight > 1e-14].sum())
