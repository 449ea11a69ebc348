"""The envelope of rejection sampling: a piecewise exponential density.

Each of several lines bounds a log density from above, so their minimum does too. Its exponential is
a row of truncated exponential *pieces*, from which it is easy to draw.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax._core.arrays import Array, Real


class Lines(NamedTuple):
    """Straight lines, each through (x, height) with a slope. They run along the last axis."""

    x: Array
    height: Array
    slope: Array

    def at(self, x: Array) -> Array:
        """Return each line's height at x."""
        return self.height + self.slope * (x - self.x)

    def take(self, index: Array | slice | tuple[Array, Array]) -> "Lines":
        """Return the lines at this index."""
        return Lines(*(column[index] for column in self))


class Envelope(NamedTuple):
    """A piecewise exponential density, whose piece j follows line j.

    Attributes:
        anchor: the end of each piece at which it is highest.
        top: the log envelope there.
        decay: the rate at which the log envelope falls as x increases.
        share: the fraction of the untruncated exponential that lies within the piece.
        before: the probability of the pieces before it. NaN if the total mass is not finite.
    """

    anchor: Array
    top: Array
    decay: Array
    share: Array
    before: Array

    @classmethod
    def under(cls, lines: Lines, lower: Array, upper: Array) -> "Envelope":
        """Return the envelope between `lower` and `upper`, under lines sorted by x.

        Lines may repeat. Each is a bound everywhere, so a misplaced crossing costs only efficiency.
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
        probabilities = jax.nn.softmax(top + jnp.log(share) - jnp.log(steepness))
        decay = jnp.where(rises, -steepness, steepness)
        return cls(anchor, top, decay, share, jnp.cumsum(probabilities) - probabilities)

    def is_proper(self) -> Array:
        """Return whether the envelope has a finite mass, so that it can be drawn from."""
        return jnp.isfinite(self.before).all() & jnp.isfinite(self.anchor).all()

    def invert(self, which: Array, where: Array) -> tuple[Array, Array, Array]:
        """Turn two vectors of uniforms into pieces, points in them, and the log envelope there."""
        piece = choose(self.before, which)
        fall = -jnp.log1p(-where * self.share[piece])
        return piece, self.anchor[piece] + fall / self.decay[piece], self.top[piece] - fall


def choose(before: Array, uniforms: Array) -> Array:
    """Turn uniforms into indices of a short list, given the probability before each entry."""
    return (before[1:, None] <= uniforms).sum(0, dtype=jnp.int32)


def rounding_slack(*magnitudes: Array) -> Real:
    """Return how far rounding in terms of these sizes may carry a log density past a bound."""
    return 1e-6 + 1e-11 * sum(jnp.abs(magnitude) for magnitude in magnitudes)
