"""Follows a posterior along its longest ridge, by Laplace's approximation across it.

One coordinate *leads*. At each of many values of it, the others are maximised over, which gives
their mean and covariance there, and the marginal density of the leading one (Tierney and Kadane,
1986). The result is a map from a standard normal y:

    leading coordinate = its marginal's quantile at Φ(y),    the others = mean + root @ y.

So a ridge may curve, widen, or rise to a second hump, and the posterior of y is still nearly
normal.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri

from iwjax._core.arrays import Array
from iwjax._core.struct import Struct, matrix, vector
from iwjax._numerics.linear import diagonal
from iwjax._numerics.newton import Objective, Peak, maximise
from iwjax.inference.sobol.survey import best_start

_STEPS = 28  # on each side of the mode
_SCORES = np.linspace(-5.0, 5.0, 101)  # the values of y at which the map is tabulated


class Ridge(Struct):
    """The map, as tables with a column for each of `_SCORES`.

    Attributes:
        axis: 1 for the leading coordinate, and 0 for the others.
        mean: the coordinates along the ridge.
        root: the triangular root of the others' covariance there, flattened.
    """

    axis: Array = vector()
    mean: Array = matrix()
    root: Array = matrix()

    @classmethod
    def of(
        cls, log_density: Objective, peak: Peak, axis: Array, extent: Array, others: Array
    ) -> "Ridge":
        """Follow a coordinate from the mode, for the distances `extent` downwards and upwards.

        The rows of `others` are further starts for each step. See `best_start`.
        """
        covariance = peak.root @ (axis @ peak.root)
        deviation = jnp.sqrt(axis @ covariance)
        # The steps are equal near the mode, and grow geometrically beyond it.
        shares = np.linspace(0, 1, _STEPS + 1)[:, None] * np.array([-1.0, 1.0])
        offsets = deviation * jnp.sinh(shares * jnp.arcsinh(extent / deviation))

        def advance(state: tuple[Peak, Array], length: Array) -> tuple[Any, Peak]:
            last, direction = state
            guesses = last.position + length * jnp.stack([direction, axis])
            start = best_start(log_density, guesses, others, axis > 0)
            found = maximise(log_density, start, 0.03, 20, axis > 0)
            is_usable = found.is_found & jnp.isfinite(found.height)
            lost = Peak(guesses[1], last.height - 3.0, last.root, found.is_found)
            found = jax.tree.map(lambda *both: jnp.where(is_usable, *both), found, lost)
            moved = (found.position - last.position) / jnp.where(length == 0, 1.0, length)
            return (found, jnp.where(length == 0, direction, moved)), found

        def follow(lengths: Array) -> Peak:
            return lax.scan(advance, (peak, covariance / deviation**2), lengths)[1]

        sides = jax.vmap(follow)(jnp.diff(offsets, axis=0, prepend=0.0).T)
        path = jax.tree.map(lambda x: jnp.concatenate([x[0, :0:-1], x[1]]), sides)
        log_marginal = path.height + jnp.log(jax.vmap(diagonal)(path.root)).sum(1)
        density = jnp.exp(log_marginal - log_marginal.max()) + 1e-12
        masses = jnp.sqrt(density[1:] * density[:-1]) * jnp.diff(path.position @ axis)
        below = jnp.append(0.0, masses.cumsum()) / masses.sum()
        scores = ndtri(1e-7 + (1 - 2e-7) * below) + 1e-6 * np.arange(len(below))
        # Linear interpolation, as a matrix with a column for each of `_SCORES`.
        passed = jnp.clip((_SCORES - scores[:-1, None]) / jnp.diff(scores)[:, None], 0.0, 1.0)
        tables = path.position, path.root.reshape(len(below), -1)
        return cls(axis, *(x[0, :, None] + jnp.diff(x, axis=0).T @ passed for x in tables))

    def place(self, y: Array) -> tuple[Array, Array]:
        """Map points, which are the columns of y, to coordinates. Also return the log Jacobian."""
        step = _SCORES[1] - _SCORES[0]
        place = (self.axis @ y - _SCORES[0]) / step
        index = jnp.clip(jnp.floor(place), 0, len(_SCORES) - 2).astype(int)
        rise = jnp.diff(self.mean)[:, index]
        root = self.root[:, index] + jnp.diff(self.root)[:, index] * jnp.clip(
            place - index, 0.0, 1.0
        )
        across = (root.reshape(len(y), len(y), -1) * ((1 - self.axis[:, None]) * y)).sum(1)
        widths = root[:: len(y) + 1] * (1 - self.axis[:, None]) + self.axis[:, None] * rise / step
        x = self.mean[:, index] + rise * (place - index) + (1 - self.axis[:, None]) * across
        return x, jnp.log(widths).sum(0)
