"""The range that holds a one-dimensional density's mass, and quadrature nodes on that range.

A *span* runs from the mode out to the point on each side where the log density has fallen by a
given `depth`. For a normal density, a depth of 18 is 6 standard deviations. The two sides of a
skewed density differ in length, so equally spaced nodes would be wasted on the long tail and too
sparse on the short one. The nodes are therefore equally spaced in a *position* p in [-1, 1], with

    x = mode + unit (exp(bend p) - 1),  bend = log(right / left),  unit = right / (exp(bend) - 1).

This sends -1, 0 and 1 to the left end, the mode and the right end, and is linear if the sides are
equal. As a function of p a skewed density looks nearly normal, which suits the midpoint rule.

There are several ways to get a span. `find_mode` and `enclose` search for it with derivatives.
`log_gamma_span` is a formula for the logarithm of a gamma variable. `span_of_points` takes it from
weighted points. The module `zoom` finds it from the density's values alone.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._numerics.roots import Root, differentiated, find_root, newton, with_slope

LogDensity = Callable[[Array], Array]


def midpoints(size: int) -> np.ndarray:
    """Return the centres of `size` equal cells of [-1, 1]."""
    return (2 * np.arange(size) + 1) / size - 1


class Span(NamedTuple):
    """The range [mode - left, mode + right], with its map from positions in [-1, 1].

    Attributes:
        mode: the point at position 0.
        left: the distance from there to the lower end, which must be positive.
        right: the distance to the upper end, likewise.
    """

    mode: Array
    left: Array
    right: Array

    def _bend(self) -> tuple[Array, Array]:
        """Return the map's `bend` and `unit`. The bend is kept from 0, to keep the unit finite."""
        bend = jnp.log(self.right / self.left)
        bend = jnp.where(jnp.abs(bend) < 1e-12, 1e-12, bend)
        return (bend, self.right / jnp.expm1(bend))

    def at(self, position: Array) -> Array:
        """Return the point x at a position."""
        bend, unit = self._bend()
        return self.mode + unit * jnp.expm1(bend * position)

    def nodes(self, size: int) -> tuple[Array, Array]:
        """Return the midpoint rule's nodes along a new first axis, and their log weights.

        A weight is the width in x of the node's cell: 2 / size times the map's derivative.
        """
        position = midpoints(size).reshape(size, *[1] * jnp.ndim(self.left))
        bend, unit = self._bend()
        return self.at(position), jnp.log(2 / size * unit * bend) + bend * position

    def position(self, x: Array) -> Array:
        """Return the position of x, which is the inverse of `at`, clipped to [-1, 1]."""
        bend, unit = self._bend()
        offset = jnp.clip(x - self.mode, -self.left, self.right)
        return jnp.clip(jnp.log1p(jnp.maximum(offset / unit, 1e-16 - 1)) / bend, -1.0, 1.0)


def rough_position(span: Span, x: Array) -> Array:
    """Return an approximation to `span.position(x)` that needs no logarithm.

    The position is a ratio of two logarithms. Each log y is replaced by three terms of its series
    in (y - 1) / (y + 1). The result still increases, and sends the ends and the mode to -1, 1 and
    0.
    """
    mode, left, right = span
    skew, offset = (right - left) / (right + left), jnp.clip(x - mode, -left, right)
    first = offset / (2 * left * right / (left + right) + skew * offset)

    def correction(square: Array) -> Array:
        return 1 + square * (1 / 3 + square * (1 / 5))

    return first * correction((skew * first) ** 2) * (1 / correction(skew**2))


def span_of_points(values: Array, weight: Array, depth: float) -> tuple[Span, Array]:
    """Return the span of a table of weighted values, and the total weight left out of it.

    It leaves out NaN, and values whose log weight is more than `depth` below the greatest. It is
    centred on the weighted mean of the rest. The weights must sum to 1.
    """
    least = np.exp(-depth) * weight.max(0).max()
    others = jnp.where(weight > least, jnp.where(jnp.isnan(values), weight, 0.0), weight)
    left_out = others.sum(0).sum()
    middle = jnp.where(others < weight, weight * values, 0.0).sum(0).sum() / (1 - left_out)
    return span_about(middle, values, others != weight), left_out


def span_about(middle: Array, values: Array, counts: Array) -> Span:
    """Return the span, centred on `middle`, of those values in a table where `counts` is true."""
    offsets = jnp.where(counts, values - middle, 0.0)
    return Span(middle, -offsets.min(0).min(), offsets.max(0).max())


def log_gamma_span(mode: Real, curvature: Array, depth: float) -> Span:
    """Return the span of the logarithm of a gamma variable, given its mode and curvature.

    The curvature of that log density at its mode is the gamma's shape parameter. At an offset d
    from the mode it has fallen by curvature * (e^d - 1 - d). The ends are the two offsets at which
    that equals `depth`. They are approximated to about 1%, by a few fixed-point steps from the
    normal approximation.
    """
    drop = depth / curvature
    normal = jnp.sqrt(2 * drop)
    left = drop + normal / (1 + normal * (2 / 3 + normal / 8) / (1 + normal / 8))
    left = drop - jnp.expm1(-left)
    return Span(
        cast(Array, mode), left, jnp.log1p(drop + jnp.log1p(drop + jnp.log1p(drop + normal)))
    )


def find_mode(
    log_density: LogDensity, guess: Array, scale: Array, tolerance: float, reach: Array | None
) -> Root:
    """Find the mode of each of an array of log densities, as the root of its derivative.

    The search gives up at the distance `reach` from the guess. If that is None, it takes only a few
    Newton steps, and may stop short. See `find_root` for `scale` and `tolerance`.

    Returns:
        A `Root` whose `x` is the mode, `slope` the curvature (minus the second derivative), and
            `extra` the log density at the mode.
    """

    def descent(x: Array) -> tuple[Array, Array]:
        height, gradient = with_slope(log_density, x)
        return -gradient, height

    search, extra = (differentiated(descent), guess, scale, tolerance), 0 * guess
    if reach is None:
        mode = newton(*search, extra=extra)
    else:
        mode = find_root(*search, extra=extra, reach=reach, is_gradient=True)
    # The height is that before the last Newton step. Add what the step gains on a parabola.
    gain = jnp.where(mode.slope > 0, mode.value**2 / mode.slope / 2, 0.0)
    return mode._replace(extra=mode.extra + jnp.minimum(gain, tolerance**2))


def enclose(
    log_density: LogDensity, mode: Root, depth: float, tolerance: float, reach: Array
) -> tuple[Span, Array]:
    """Return the span of a unimodal density, and whether its mode and both ends were found.

    The search for each end starts where a normal density with the same curvature would have it.

    Args:
        log_density: an elementwise function.
        mode: the result of `find_mode`.
        depth: how far the log density falls from the mode to each end.
        tolerance: the relative error allowed in that fall.
        reach: an end further than this from the mode counts as not found.
    """
    side = np.array([-1.0, 1.0]).reshape(2, *[1] * jnp.ndim(mode.x))
    target = jnp.sqrt(2 * depth)

    def excess(log_distance: Array) -> tuple[Array, None]:
        drop = mode.extra - log_density(mode.x + side * jnp.exp(log_distance))
        # Log drop is linear in log distance for normal and exponential tails alike, so on these
        # scales Newton's method needs few steps.
        return jnp.log(jnp.maximum(drop, 1e-300) / depth), None

    normal = jnp.log(target) - 0.5 * jnp.log(jnp.clip(mode.slope, 1e-2, 1e300))
    guess = jnp.broadcast_to(normal, (2, *jnp.shape(normal)))
    ends = find_root(differentiated(excess), guess, 2.0, tolerance, reach=800.0)
    distance = jnp.exp(ends.x)
    found = mode.found & (ends.found & (distance < reach)).all(0)
    return Span(mode.x, distance[0], distance[1]), found
