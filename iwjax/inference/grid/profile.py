"""Profile-likelihood intervals for one or two parameters.

The interval of a quantity is its range over the region in which the log-likelihood is within a
given `drop` of its maximum. The ends lie on the contour that bounds the region. There are three
ways to find them:

- `shape_range`, for the shape: solve for where the ridge has fallen by `drop`.
- `tangent_range`, the fast way: solve for where the quantity's own contours touch that contour.
- `profile_range`, the general way: search around the contour for the quantity's extremes.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.derivatives import implicit, with_derivatives_of, without_derivatives
from iwjax._numerics.roots import Root, differentiated, find_root
from iwjax.inference.grid.density import Density, Slices
from iwjax.inference.problem import Maximum
from iwjax.models.variables import Quantity

_SIDES = np.array([-1.0, 1.0])
# The search around a contour tries this many angles in each pass, over an ever narrower arc.
_ANGLES = 16
_PASSES = 7
# A contour that has not closed this far from the maximum, in log shape, is taken never to close.
_REACH = 25.0
_NEWTON_STEPS, _LONGEST_STEP, _LAST_STEP = 20, 1.0, 1e-6  # the last two in standard errors


def tangent_range(
    density: Density, maximum: Maximum, quantity: Quantity, drop: Array
) -> tuple[Array, Array]:
    """Return the quantity's coordinate at the two tangent points, and whether both were found.

    At such a point the log-likelihood has fallen by `drop`, and its gradient is parallel to the
    quantity's. Newton's method solves these two equations, starting from the ends of Wald's
    interval. If the likelihood is log-concave and the quantity's contours are straight, the two
    points are its extremes.
    """

    def coordinate(offset: Array) -> Array:
        return quantity.coordinate(maximum.points(offset))

    def height_and_coordinate(offset: Array) -> tuple[Array, Array]:
        points = maximum.points(offset)
        height = density.log_likelihood(*maximum.moved(offset))
        return (jnp.stack([height, quantity.coordinate(points)]),) * 2

    def equations(offset: Array) -> tuple[Array, tuple[Array, Array]]:
        """Return the two residuals, and as a by-product the fall per step up the quantity."""
        (height_gradient, gradient), (height, _) = jax.jacfwd(height_and_coordinate, has_aux=True)(
            offset
        )
        gradient /= jnp.hypot(*gradient)
        # The square root of the fall is nearly linear in the offset, which suits Newton's method.
        distance = jnp.sqrt(2 * (maximum.height - height)) - jnp.sqrt(2 * drop)
        values = jnp.stack(
            [distance, height_gradient[0] * gradient[1] - height_gradient[1] * gradient[0]]
        )
        return values, (values, -height_gradient @ gradient)

    def newton_step(offset: Array) -> tuple[Array, Array]:
        ((a, b), (c, d)), ((f, g), outward) = jax.jacfwd(equations, has_aux=True)(offset)
        return jnp.stack([b * g - d * f, c * f - a * g]) / (a * d - b * c), outward

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, outward = jax.vmap(newton_step)(state[0])
        lengths = jnp.hypot(*steps.T)
        steps *= jnp.minimum(_LONGEST_STEP / lengths, 1.0)[:, None]
        return state[0] + steps, lengths.max(), outward, state[3] + 1

    gradient = jax.jacfwd(coordinate)(jnp.zeros(2))
    wald = _SIDES[:, None] * jnp.sqrt(2 * drop) * gradient / jnp.hypot(*gradient)
    start: tuple[Array, ...] = wald, jnp.ones(()), jnp.zeros(2), jnp.int32(0)
    ends, length, outward, _ = lax.while_loop(
        lambda state: (state[1] > _LAST_STEP) & (state[3] < _NEWTON_STEPS), advance, start
    )
    return jax.vmap(coordinate)(ends), (length <= _LAST_STEP) & (_SIDES * outward > 0).all()


def shape_range(density: Density, maximum: Maximum, drop: Array) -> Array:
    """Return the least and greatest log shape on the contour, or ±inf where it does not close."""
    ends, closed = _shape_ends(density, maximum, maximum.height - drop)
    return jnp.where(closed, ends, _SIDES * jnp.inf)


def profile_range(density: Density, maximum: Maximum, quantity: Quantity, drop: Array) -> Array:
    """Return the least and greatest value of a quantity's coordinate on the contour."""
    floor = maximum.height - drop
    still = without_derivatives((density, maximum, quantity, floor))
    if density.prior.has_atoms:
        log_shape = density.atom_slices().terms.log_shape
        values = _on_contour(density, quantity, floor, jnp.repeat(log_shape, 2), _SIDES)
        return jnp.sort(values)

    ends, _ = _shape_ends(still[0], still[1], still[3])

    def contour(angle: Array) -> tuple[Array, Array]:
        """Return the contour's point at an angle, as its log shape and its side of the ridge."""
        low, high = without_derivatives(ends)
        return low + (high - low) * (1 + jnp.cos(angle)) / 2, jnp.where(
            jnp.sin(angle) < 0, -1.0, 1.0
        )

    def narrow(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        """Try angles around the best so far for each end, and shrink the arc."""
        best, reach = state
        angles = best + reach * (2 * np.arange(_ANGLES)[:, None] + 1 - _ANGLES) / _ANGLES
        values = _SIDES * _on_contour(still[0], still[2], still[3], *contour(angles))
        index = jnp.where(jnp.isnan(values), -jnp.inf, values).argmax(0)
        chosen = index, np.arange(2)
        return (angles[chosen], reach * 3 / _ANGLES), _SIDES * values[chosen]

    start: tuple[Array, Array] = jnp.zeros(2), jnp.float64(np.pi)
    (angle, _), extremes = lax.scan(narrow, start, length=_PASSES)
    # At an extreme, moving along the contour changes nothing: the angle needs no derivative.
    values = with_derivatives_of(
        _on_contour, extremes[-1], density, quantity, floor, *contour(angle)
    )
    return jnp.where(jnp.abs(values) > 1e6, jnp.sign(values) * jnp.inf, values)


def _shape_ends(density: Density, maximum: Maximum, floor: Array) -> tuple[Array, Array]:
    """Return the log shapes at which the ridge falls to `floor`, and whether each was found.

    One that was not found is put at the distance `_REACH`.
    """

    def excess(distance: Array, density: Density, floor: Array, best: Array) -> Array:
        slices = density.slices_at(best + _SIDES * jnp.exp(distance), 0.0)
        return floor - slices.log_density(without_derivatives(slices).mode(1e-7).x)

    guess = jnp.full(2, jnp.log(jnp.minimum(2 * without_derivatives(maximum.root[0, 0]), 1.0)))
    root = _solve(excess, guess, 1e-7, density, floor, without_derivatives(maximum.position[0]))
    closed = root.found & (root.x < np.log(_REACH))
    distance = jnp.exp(jnp.where(closed, root.x, np.log(_REACH)))
    return without_derivatives(maximum.position[0]) + _SIDES * distance, closed


def _on_contour(
    density: Density, quantity: Quantity, floor: Array, log_shape: Array, side: Array
) -> Array:
    """Return the quantity's coordinate where the log-likelihood falls to `floor` along u.

    For each log shape, `side` is -1 for the point below the mode and 1 for that above.
    """
    slices = density.slices_at(log_shape, 0.0)
    mode = without_derivatives(slices).mode(1e-7)
    depth = jnp.maximum(mode.extra - without_derivatives(floor), 1e-12)

    def excess(
        log_distance: Array, slices: Slices, floor: Array, ridge: Array, side: Array, depth: Array
    ) -> Array:
        return (floor - slices.log_density(ridge + side * jnp.exp(log_distance))) / depth

    guess = jnp.log(2 * depth / jnp.maximum(mode.slope, 1e-2)) / 2
    root = _solve(excess, guess, 1e-6, slices, floor, mode.x, side, depth)
    distance = jnp.exp(jnp.where(depth > 1e-10, root.x, guess))
    return jnp.broadcast_to(
        quantity.coordinate(slices.points(mode.x + side * distance)), side.shape
    )


def _solve(excess: Callable[..., Array], guess: Array, tolerance: float, *given: Any) -> Root:
    """Return the root of `excess(x, *given)`, with implicit derivatives in what is given."""
    still = without_derivatives(given)
    root = find_root(
        differentiated(lambda x: (excess(x, *still), None)), guess, 1.0, tolerance, reach=20.0
    )

    return root._replace(x=implicit(excess, root.x, *given))
