"""Finding a density's span from its values alone, a vector of points at a time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._numerics.span import Span

_OVERHANG = 1.1
_MOST_GROWTH = 4.0
_USUAL_PASSES, _MOST_PASSES = 16, 30


def zoom(
    log_density: Callable[[Array], Array],
    start: Span,
    depth: float,
    size: int,
    slack: float,
) -> Span:
    """Redraw a span from the heights along it, until it moves by less than the share `slack`.

    Nothing is promised of the result: whoever integrates over it checks its ends.
    """
    positions = np.linspace(-_OVERHANG, _OVERHANG, size)

    def redraw(state: tuple[Span, Array, Array]) -> tuple[Span, Array, Array]:
        span, _, passes = state
        nodes = span.at(positions)
        heights = log_density(nodes)
        heights = jnp.where(heights < jnp.inf, jnp.maximum(heights, -1e300), -1e300)
        top, peak = _peak(heights)
        drops = jnp.maximum(peak - heights, 0.0)
        mode = span.at(positions[0] + top * (positions[1] - positions[0]))
        sides = jnp.stack([mode - nodes[::-1], nodes - mode]), jnp.stack([drops[::-1], drops])
        # One that has not settled swings about a cliff, and must stop at a node past it.
        least_share = jnp.where(passes < _USUAL_PASSES, 0.25, 1.0)
        ends = jax.vmap(_end, (0, 0, None, None))(*sides, depth, least_share)
        new = Span(mode, ends[0], ends[1])
        moved = jnp.maximum(
            jnp.abs(new.mode - new.left - span.mode + span.left) / new.left,
            jnp.abs(new.mode + new.right - span.mode - span.right) / new.right,
        )
        return new, moved, passes + 1

    def unsettled(state: tuple[Span, Array, Array]) -> Array:
        return (state[1] > slack) & (state[2] < _MOST_PASSES)

    return lax.while_loop(unsettled, redraw, (start, jnp.float64(np.inf), jnp.int32(0)))[0]


def _peak(heights: Array) -> tuple[Array, Array]:
    """The fractional index and the height of the top of a parabola through the best three."""
    best = heights.argmax()
    inner = jnp.clip(best, 1, len(heights) - 2)
    fall_left, fall_right = heights[inner] - heights[inner - 1], heights[inner] - heights[inner + 1]
    is_inside = (best == inner) & (fall_left + fall_right > 0)
    shift = jnp.where(is_inside, (fall_left - fall_right) / (fall_left + fall_right) / 2, 0.0)
    # A parabola says little about a peak much narrower than the spacing.
    shift *= jnp.where(fall_left + fall_right > 30, 0.2, 1.0)
    gain = jnp.minimum(shift * (fall_left - fall_right) / 4, 2.0)
    return best + shift, heights[best] + jnp.where(is_inside, gain, 0.0)


def _end(distances: Array, drops: Array, depth: float, least_share: Array) -> Array:
    """How far from the mode, along increasing `distances`, the drop passes `depth` for good. It
    is at least `least_share` of the way from the node before."""
    size = len(drops)
    last = jnp.where(drops < depth, np.arange(size), 0).max()
    inside = jnp.minimum(last, size - 2)
    near, far = distances[inside], distances[inside + 1]
    near_drop, far_drop = drops[inside], drops[inside + 1]

    # The square root of the drop is straight for a normal density.
    start, start_root = jnp.maximum(near, 0.0), jnp.where(near > 0, jnp.sqrt(near_drop), 0.0)
    share = (jnp.sqrt(depth) - start_root) / (jnp.sqrt(far_drop) - start_root)
    between = start + (far - start) * jnp.clip(share, least_share, 1.0)

    slope = (far_drop - near_drop) / (far - near)
    longest = _MOST_GROWTH * jnp.maximum(far, (distances[-1] - distances[0]) / 4)
    beyond = jnp.where(slope > 0, jnp.minimum(far + (depth - far_drop) / slope, longest), longest)
    return jnp.where(last == size - 1, beyond, between)
