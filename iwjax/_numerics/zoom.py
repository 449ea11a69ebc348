"""Finding a density's span (see `span`) from its values alone, with no derivatives.

Each pass evaluates the log density at a few nodes across the current span, and a little beyond it,
and fits a new span to those values:

- The mode is the top of a parabola through the highest node and its two neighbours.
- Each end is where the log density has fallen by `depth`. It is interpolated if two nodes lie on
  either side of that point, and extrapolated if the outermost node is still too high.

So the span moves, shrinks or grows towards the mass, and the passes stop when its ends settle. All
the nodes of a pass are evaluated in one call, which suits a density that is itself an integral.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._numerics.span import Span

# The nodes run to this position, a little beyond the span's ends at ±1.
_OVERHANG = 1.1
# The largest factor by which extrapolation may lengthen a side in one pass.
_MOST_GROWTH = 4.0
_USUAL_PASSES, _MOST_PASSES = 16, 30


def zoom(
    log_density: Callable[[Array], Array],
    start: Span,
    depth: float,
    size: int,
    slack: float,
) -> Span:
    """Return the span of a density, found by repeatedly refitting a first guess.

    The result is not guaranteed to hold the mass: the caller must check the density at its ends.

    Args:
        log_density: maps a vector of points to the log density at each. NaN counts as no mass.
        start: the first guess.
        depth: how far the log density falls from the mode to each end.
        size: the number of nodes in each pass.
        slack: stop when each end moves by at most this fraction of its distance from the mode.
    """
    positions = np.linspace(-_OVERHANG, _OVERHANG, size)

    def refit(state: tuple[Span, Array, Array]) -> tuple[Span, Array, Array]:
        span, _, passes = state
        nodes = span.at(positions)
        heights = log_density(nodes)
        heights = jnp.where(heights < jnp.inf, jnp.maximum(heights, -1e300), -1e300)
        top, peak = _peak(heights)
        drops = jnp.maximum(peak - heights, 0.0)
        mode = span.at(positions[0] + top * (positions[1] - positions[0]))
        sides = jnp.stack([mode - nodes[::-1], nodes - mode]), jnp.stack([drops[::-1], drops])
        # A span that is still unsettled after the usual passes is oscillating about a sudden drop
        # in the density. From then on, each end is put at the first node beyond the drop.
        least_fraction = jnp.where(passes < _USUAL_PASSES, 0.25, 1.0)
        ends = jax.vmap(_end, (0, 0, None, None))(*sides, depth, least_fraction)
        new = Span(mode, ends[0], ends[1])
        moved = jnp.maximum(
            jnp.abs(new.mode - new.left - span.mode + span.left) / new.left,
            jnp.abs(new.mode + new.right - span.mode - span.right) / new.right,
        )
        return new, moved, passes + 1

    def unsettled(state: tuple[Span, Array, Array]) -> Array:
        return (state[1] > slack) & (state[2] < _MOST_PASSES)

    first: tuple[Span, Array, Array] = start, jnp.float64(np.inf), jnp.int32(0)
    return lax.while_loop(unsettled, refit, first)[0]


@jax.jit  # so that all kernels share its tracing
def _peak(heights: Array) -> tuple[Array, Array]:
    """Return the fractional index and the height of the peak, by a parabola through three nodes.

    If the highest node is the first or the last, that node is the peak.
    """
    best = heights.argmax()
    inner = jnp.clip(best, 1, len(heights) - 2)
    fall_left, fall_right = heights[inner] - heights[inner - 1], heights[inner] - heights[inner + 1]
    is_inside = (best == inner) & (fall_left + fall_right > 0)
    shift = jnp.where(is_inside, (fall_left - fall_right) / (fall_left + fall_right) / 2, 0.0)
    # A parabola says little about a peak much narrower than the spacing.
    shift *= jnp.where(fall_left + fall_right > 30, 0.2, 1.0)
    gain = jnp.minimum(shift * (fall_left - fall_right) / 4, 2.0)
    return best + shift, heights[best] + jnp.where(is_inside, gain, 0.0)


@jax.jit  # so that all kernels share its tracing
def _end(distances: Array, drops: Array, depth: float, least_fraction: Array) -> Array:
    """Return the distance from the mode at which the log density last falls through `depth`.

    Args:
        distances: the nodes' signed distances from the mode towards this end, in increasing order.
        drops: how far the log density at each node is below the peak.
        depth: the drop that defines the end.
        least_fraction: an interpolated end lies at least this far from one node to the next.
    """
    size = len(drops)
    last = jnp.where(drops < depth, np.arange(size), 0).max()
    inside = jnp.minimum(last, size - 2)
    near, far = distances[inside], distances[inside + 1]
    near_drop, far_drop = drops[inside], drops[inside + 1]

    # Interpolate in the square root of the drop, which is linear in distance for a normal density.
    start, start_root = jnp.maximum(near, 0.0), jnp.where(near > 0, jnp.sqrt(near_drop), 0.0)
    fraction = (jnp.sqrt(depth) - start_root) / (jnp.sqrt(far_drop) - start_root)
    between = start + (far - start) * jnp.clip(fraction, least_fraction, 1.0)

    # If even the last node is too high, extrapolate the drop linearly, up to a limit.
    derivative = (far_drop - near_drop) / (far - near)
    longest = _MOST_GROWTH * jnp.maximum(far, (distances[-1] - distances[0]) / 4)
    beyond = jnp.where(
        derivative > 0, jnp.minimum(far + (depth - far_drop) / derivative, longest), longest
    )
    return jnp.where(last == size - 1, beyond, between)
