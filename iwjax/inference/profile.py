"""Profile-likelihood intervals, as a quantity's extremes around one contour of the likelihood."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.inference.maximum import Maximum
from iwjax.model.density import Density
from iwjax.model.priors import Atoms
from iwjax.model.quantities import Quantity, Shape
from iwjax.numerics.arrays import Array
from iwjax.numerics.roots import solve

_SIDES = np.array([-1.0, 1.0])
_ANGLES = 16
_PASSES = 7
# A contour still open this far from the maximum, in log shape, is taken to be open for good.
_REACH = 25.0


def profile_range(density: Density, maximum: Maximum, quantity: Quantity, drop: Array) -> Array:
    """The least and greatest coordinate where the log-likelihood is `drop` below its maximum."""
    floor = maximum.height - drop
    still = lax.stop_gradient((density, maximum, quantity, floor))
    if isinstance(density.shape_prior, Atoms):
        log_shape = density.atom_slices().terms.log_shape
        values = _on_contour(density, quantity, floor, jnp.repeat(log_shape, 2), _SIDES)
        return jnp.sort(values)

    ends, closed = _shape_range(density, maximum, floor)
    if isinstance(quantity, Shape):
        return jnp.where(closed, ends, _SIDES * jnp.inf)

    def contour(angle: Array) -> tuple[Array, Array]:
        """The contour as a closed curve: log shape, and the side of the ridge."""
        low, high = lax.stop_gradient(ends)
        return low + (high - low) * (1 + jnp.cos(angle)) / 2, jnp.where(
            jnp.sin(angle) < 0, -1.0, 1.0
        )

    def narrow(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        best, reach = state
        angles = best + reach * (2 * np.arange(_ANGLES)[:, None] + 1 - _ANGLES) / _ANGLES
        values = _SIDES * _on_contour(still[0], still[2], still[3], *contour(angles))
        index = jnp.where(jnp.isnan(values), -jnp.inf, values).argmax(0)
        return (angles[index, np.arange(2)], reach * 3 / _ANGLES), None

    (angle, _), _ = lax.scan(narrow, (jnp.zeros(2), jnp.float64(np.pi)), length=_PASSES)
    # At an extreme, moving along the contour changes nothing: the angle needs no derivative.
    values = _on_contour(density, quantity, floor, *contour(angle))
    return jnp.where(jnp.abs(values) > 1e6, jnp.sign(values) * jnp.inf, values)


def _shape_range(density: Density, maximum: Maximum, floor: Array) -> tuple[Array, Array]:
    def excess(distance: Array) -> tuple[Array, None]:
        log_shape = lax.stop_gradient(maximum.log_shape) + _SIDES * jnp.exp(distance)
        slices = density.slices_at(log_shape, 0.0)
        mode = lax.stop_gradient(slices).mode(1e-7)
        return floor - slices.log_density(mode.x), None

    guess = jnp.full(2, jnp.log(jnp.minimum(2 * maximum.outer_spread, 1.0)))
    root = solve(excess, guess, 1.0, 1e-7, reach=20.0)
    closed = root.found & (root.x < np.log(_REACH))
    distance = jnp.exp(jnp.where(closed, root.x, np.log(_REACH)))
    return lax.stop_gradient(maximum.log_shape) + _SIDES * distance, closed


def _on_contour(
    density: Density, quantity: Quantity, floor: Array, log_shape: Array, side: Array
) -> Array:
    """The coordinate where the likelihood falls to `floor`, on one side of each shape's mode."""
    slices = density.slices_at(log_shape, 0.0)
    mode = lax.stop_gradient(slices).mode(1e-7)
    depth = jnp.maximum(mode.extra - lax.stop_gradient(floor), 1e-12)

    def excess(log_distance: Array) -> tuple[Array, None]:
        return (floor - slices.log_density(mode.x + side * jnp.exp(log_distance))) / depth, None

    guess = jnp.log(2 * depth / jnp.maximum(mode.slope, 1e-2)) / 2
    root = solve(excess, guess, 1.0, 1e-6, reach=20.0)
    distance = jnp.exp(jnp.where(depth > 1e-10, root.x, guess))
    return jnp.broadcast_to(
        quantity.coordinate(slices.points(mode.x + side * distance)), side.shape
    )
