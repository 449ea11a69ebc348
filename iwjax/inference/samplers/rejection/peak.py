"""Finds the peak of a unimodal log density and its width, from values alone and at any scale.

Each pass evaluates a row of equally spaced points, and moves to the highest. The spacing grows if
that point is at an end of the row or the row is nearly level, and shrinks if the density falls
steeply beside it.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array

_SIDE = 8
_OFFSETS = np.arange(-_SIDE, _SIDE + 1.0)
_MAX_PASSES = 120
_State = tuple[Array, Array, Array, Array]


def find_peak(log_density: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
    """Return a point near the peak, and a distance within which the log density falls by under 1.

    On at least one side it falls further within a few such distances. Derivatives are of no use
    here: they overflow where the density is very steep, and say nothing at a kink. If there is no
    peak, the result means nothing.
    """

    def look(state: _State) -> _State:
        centre, spacing, _, passes = state
        heights = log_density(centre + spacing * _OFFSETS)
        heights = jnp.where(jnp.isfinite(heights), heights, -np.finfo(float).max)
        best = jnp.where(heights.max() > heights[_SIDE], heights.argmax(), _SIDE)
        is_near = heights[best] - heights < 1
        too_narrow = (best % (2 * _SIDE) == 0) | (is_near[0] & is_near[-1])
        too_wide = ~(is_near.at[best - 1].get(mode="clip") & is_near.at[best + 1].get(mode="clip"))
        factor = jnp.where(too_narrow, _SIDE, jnp.where(too_wide, 1 / _SIDE, 1.0))
        return centre + spacing * (best - _SIDE), spacing * factor, factor != 1, passes + 1

    start: _State = (guess, jnp.maximum(1.0, jnp.abs(guess)) / _SIDE, jnp.bool_(True), jnp.int32(0))
    peak, width, *_ = lax.while_loop(lambda s: s[2] & (s[3] < _MAX_PASSES), look, start)
    return peak, width
