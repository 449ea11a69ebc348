"""A piecewise exponential density under lines that each bound a log density from above."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax._core.arrays import Array, Real


class Lines(NamedTuple):
    """Lines through (x, height), along the last axis."""

    x: Array
    height: Array
    slope: Array

    def at(self, x: Array) -> Array:
        return self.height + self.slope * (x - self.x)

    def take(self, index: Array | slice | tuple[Array, Array]) -> "Lines":
        return Lines(*(column[index] for column in self))


class Envelope(NamedTuple):
    """Piece j follows line j, and falls at `decay` from the height `top` at its end `anchor`.

    `share` is the part of an untruncated exponential that lies within the piece, and `before`
    the chance of the pieces before it. It is NaN if the total mass is not finite.
    """

    anchor: Array
    top: Array
    decay: Array
    share: Array
    before: Array

    @classmethod
    def under(cls, lines: Lines, lower: Array, upper: Array) -> "Envelope":
        """For lines in order of x, which may repeat.

        Each line is a bound everywhere, so a misplaced crossing costs only efficiency.
        """
        left, right = lines.take(slice(-1)), lines.take(slice(1, None))
        spacing = right.x - left.x
        ahead = (right.at(left.x) - left.height) / (left.slope - right.slope)
        crossings = left.x + jnp.clip(jnp.where(jnp.isnan(ahead), 0.0, ahead), 0.0, spacing)
        starts, ends = jnp.append(lower, crossings), jnp.append(crossings, upper)

        rises, width = lines.slope > 0, jnp.maximum(ends - starts, 0.0)
        anchor = jnp.where(rises, ends, starts)
        # A level line gets a slope that is far below rounding over its whole width.
        steepness = jnp.maximum(jnp.abs(lines.slope), 1e-30 / jnp.maximum(width, 1e-270))
        top, share = lines.at(anchor), -jnp.expm1(-steepness * width)
        chances = jax.nn.softmax(top + jnp.log(share) - jnp.log(steepness))
        decay = jnp.where(rises, -steepness, steepness)
        return cls(anchor, top, decay, share, jnp.cumsum(chances) - chances)

    def is_proper(self) -> Array:
        return jnp.isfinite(self.before).all() & jnp.isfinite(self.anchor).all()

    def invert(self, which: Array, where: Array) -> tuple[Array, Array, Array]:
        """From two vectors of uniforms: pieces, points in them, and the log envelope there."""
        piece = choose(self.before, which)
        fall = -jnp.log1p(-where * self.share[piece])
        return piece, self.anchor[piece] + fall / self.decay[piece], self.top[piece] - fall


def choose(before: Array, uniforms: Array) -> Array:
    """Draws from a short list, given the chance of the entries before each."""
    return (before[1:, None] <= uniforms).sum(0, dtype=jnp.int32)


def rounding_slack(*magnitudes: Array) -> Real:
    """How far rounding alone may put a log density on the wrong side of a bound."""
    return 1e-6 + 1e-11 * sum(jnp.abs(magnitude) for magnitude in magnitudes)
