"""Where a one-dimensional density lives, and nodes that follow its skew."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._numerics.roots import Root, differentiated, find_root, newton, with_slope

LogDensity = Callable[[Array], Array]


def midpoints(size: int) -> np.ndarray:
    """Centres of `size` equal cells of [-1, 1]."""
    return (2 * np.arange(size) + 1) / size - 1


class Span(NamedTuple):
    """The range [mode - left, mode + right], laid over positions in [-1, 1].

    The map is exponential, with the mode at 0: it stretches a long tail and crowds a short one,
    so that a skewed density looks nearly normal as a function of position.
    """

    mode: Array
    left: Array
    right: Array

    def _bend(self) -> tuple[Array, Array]:
        bend = jnp.log(self.right / self.left)
        bend = jnp.where(jnp.abs(bend) < 1e-12, 1e-12, bend)
        return (bend, self.right / jnp.expm1(bend))

    def at(self, position: Array) -> Array:
        bend, unit = self._bend()
        return self.mode + unit * jnp.expm1(bend * position)

    def nodes(self, size: int) -> tuple[Array, Array]:
        """Midpoint-rule nodes along a new first axis, and the logarithms of their cells' widths."""
        position = midpoints(size).reshape(size, *[1] * jnp.ndim(self.left))
        bend, unit = self._bend()
        return self.at(position), jnp.log(2 / size * unit * bend) + bend * position

    def position(self, x: Array) -> Array:
        """The inverse of `at`, held to [-1, 1]."""
        bend, unit = self._bend()
        offset = jnp.clip(x - self.mode, -self.left, self.right)
        return jnp.clip(jnp.log1p(jnp.maximum(offset / unit, 1e-16 - 1)) / bend, -1.0, 1.0)


def rough_position(span: Span, x: Array) -> Array:
    """Nearly `span.position`, by three terms of the logarithm's series in (y - 1) / (y + 1)."""
    mode, left, right = span
    skew, offset = (right - left) / (right + left), jnp.clip(x - mode, -left, right)
    first = offset / (2 * left * right / (left + right) + skew * offset)

    def correction(square: Array) -> Array:
        return 1 + square * (1 / 3 + square * (1 / 5))

    return first * correction((skew * first) ** 2) * (1 / correction(skew**2))


def span_of_points(values: Array, weight: Array, depth: float) -> tuple[Span, Array]:
    """The range of the values whose log weight is within `depth` of the greatest, and the weight
    of the others. Both arguments are tables."""
    least = np.exp(-depth) * weight.max(0).max()
    others = jnp.where(weight > least, jnp.where(jnp.isnan(values), weight, 0.0), weight)
    left_out = others.sum(0).sum()
    middle = jnp.where(others < weight, weight * values, 0.0).sum(0).sum() / (1 - left_out)
    return span_about(middle, values, others != weight), left_out


def span_about(middle: Array, values: Array, counts: Array) -> Span:
    """The range of a table's values, where each `counts`."""
    offsets = jnp.where(counts, values - middle, 0.0)
    return Span(middle, -offsets.min(0).min(), offsets.max(0).max())


def log_gamma_span(mode: Real, curvature: Array, depth: float) -> Span:
    """Where the log of a gamma variable with this mode and curvature is `depth` below its peak.

    The two distances d solve e^d - 1 - d = depth / curvature, here to about 1%.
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
    """The mode of an elementwise log density: `slope` is the curvature, `extra` the height.

    Without a `reach` it takes only a few of Newton's steps, and may stop short.
    """

    def descent(x: Array) -> tuple[Array, Array]:
        height, gradient = with_slope(log_density, x)
        return -gradient, height

    search, extra = (differentiated(descent), guess, scale, tolerance), 0 * guess
    if reach is None:
        mode = newton(*search, extra=extra)
    else:
        mode = find_root(*search, extra=extra, reach=reach, is_gradient=True)
    gain = jnp.where(mode.slope > 0, mode.value**2 / mode.slope / 2, 0.0)
    return mode._replace(extra=mode.extra + jnp.minimum(gain, tolerance**2))


def enclose(
    log_density: LogDensity, mode: Root, depth: float, tolerance: float, reach: Array
) -> tuple[Span, Array]:
    """The span within `depth` of a unimodal density's peak, and whether both ends were found."""
    side = np.array([-1.0, 1.0]).reshape(2, *[1] * jnp.ndim(mode.x))
    target = jnp.sqrt(2 * depth)

    def excess(log_distance: Array) -> tuple[Array, None]:
        drop = mode.extra - log_density(mode.x + side * jnp.exp(log_distance))
        # Against log distance, log drop is straight for normal and exponential tails alike.
        return jnp.log(jnp.maximum(drop, 1e-300) / depth), None

    normal = jnp.log(target) - 0.5 * jnp.log(jnp.clip(mode.slope, 1e-2, 1e300))
    guess = jnp.broadcast_to(normal, (2, *jnp.shape(normal)))
    ends = find_root(differentiated(excess), guess, 2.0, tolerance, reach=800.0)
    distance = jnp.exp(ends.x)
    found = mode.found & (ends.found & (distance < reach)).all(0)
    return Span(mode.x, distance[0], distance[1]), found
