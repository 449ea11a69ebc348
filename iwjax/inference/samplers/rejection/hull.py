"""Adaptive rejection sampling (Gilks and Wild, 1992), a block of proposals at a time.

Tangents bound a concave log density from above, and form the *hull* from which proposals are drawn.
Chords between the touching points bound it from below, and form the *squeeze*. A proposal under the
squeeze is accepted without evaluating the density. Any other needs the density, and its tangent
then joins the hull, so that both bounds tighten.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask
from iwjax._numerics.roots import with_slope
from iwjax._numerics.span import LogDensity
from iwjax._numerics.window import Window
from iwjax.inference.samplers.rejection.collect import BLOCK, Proposals, fault_where, running_count
from iwjax.inference.samplers.rejection.envelope import Envelope, Lines, rounding_slack
from iwjax.inference.samplers.rejection.peak import find_peak

CAPACITY = 40  # the most tangents in a hull
_EVALUATIONS_IN_BLOCK = 12
_START_DROP = 0.7  # the first tangent on each side is at least this far below the peak, if possible
# A tangent further than this below the peak would lose too many digits on its way up.
_DEEPEST = 1e6
# Distances from the peak, in its widths, among which the starting points are chosen. The next
# `_PROBES` of them check concavity, since proposals would never reach a distant second mode.
_DISTANCES = 1.4 ** np.arange(56.0)
_PROBES = 20


class Hull(NamedTuple):
    """The state of the sampler.

    Attributes:
        tangents: `CAPACITY` tangents in the order found. Those not found yet repeat the first.
        size: how many have been found.
        evaluations: how many proposals have needed the density.
        lower: the lower end of the support.
        upper: its upper end.
    """

    tangents: Lines
    size: Array
    evaluations: Array
    lower: Array
    upper: Array


def _tangents(log_density: LogDensity, x: Array) -> Lines:
    return Lines(x, *with_slope(log_density, x))


def _is_finite(lines: Lines) -> Array:
    return jnp.isfinite(lines.height) & jnp.isfinite(lines.slope)


def _exceeds(points: Lines, bounds: Lines) -> Mask:
    """Return whether any point lies above any of the lines, by more than rounding."""
    x, height = points.x[..., None], points.height[..., None]
    slack = rounding_slack(height, bounds.height, bounds.slope * x, bounds.slope * bounds.x)
    return (height > bounds.at(x) + slack).any()


def first_hull(
    log_density: LogDensity, lower: Array, upper: Array, guess: Array
) -> tuple[Hull, Array]:
    """Return a hull of three tangents, at the mode and on each side of it, and a `Fault`.

    `log_density` must be elementwise. The search runs through a `Window`, whose Jacobian moves a
    mode on the boundary inside.
    """
    window = Window.between(lower, upper)

    def free_density(free: Array) -> Array:
        return log_density(window.inside(free)) + window.log_jacobian(free)

    peak, width = find_peak(free_density, jnp.clip(guess, lower, upper))
    # A row for each side, from the peak outward.
    free = peak + width * np.outer([-1.0, 1.0], np.append(0.0, _DISTANCES))
    seen = _tangents(log_density, window.inside(free))
    heights = seen.height + window.log_jacobian(free)
    drop, steps = heights[0, 0] - heights, np.arange(free.shape[1])
    usable = _is_finite(seen) & (drop < _DEEPEST)
    shallow = (usable & (drop < _START_DROP)).astype(int).cumprod(1).sum(1)
    ends = jnp.where(usable & (steps <= shallow[:, None]), steps, 0).max(1)
    start = seen.take((np.array([0, 0, 1]), jnp.append(0, ends)))

    probed = (steps <= ends[:, None] + _PROBES) & (seen.x > lower) & (seen.x < upper)
    probes = seen._replace(
        height=jnp.where(probed & (seen.height < jnp.inf), seen.height, -jnp.inf)
    )
    not_concave = _exceeds(probes, start)
    slots = np.where(np.arange(CAPACITY) < 3, np.arange(CAPACITY), 0)
    hull = Hull(start.take(slots), jnp.int32(3), jnp.int32(0), lower, upper)
    return hull, fault_where(~_is_finite(start).all(), not_concave)


def propose(log_density: LogDensity, key: jax.Array, hull: Hull) -> tuple[Proposals, Hull]:
    """Return one block of proposals, and the hull with the tangents that they added."""
    tangents = _in_order(hull.tangents)
    envelope = Envelope.under(tangents, hull.lower, hull.upper)
    uniforms = jax.random.uniform(key, (3, BLOCK), np.float64)
    piece, x, ceiling = map(jnp.asarray, envelope.invert(uniforms[0], uniforms[1]))
    level = ceiling + jnp.log1p(-uniforms[2])
    squeezed = level <= _squeeze(tangents, piece, x)

    # The block ends with the last proposal that can be evaluated. Ending just before the next
    # such proposal would depend on its value, and bias the draws toward the squeeze.
    doubtful_so_far = running_count(~squeezed)
    tried = doubtful_so_far - ~squeezed < _EVALUATIONS_IN_BLOCK
    doubtful = (doubtful_so_far <= np.arange(_EVALUATIONS_IN_BLOCK)[:, None]).sum(1)
    real = doubtful < BLOCK
    new = _tangents(log_density, x.at[doubtful].get(mode="fill", fill_value=0.0))
    new = new._replace(height=jnp.where(real, new.height, -jnp.inf))
    passed = level.at[doubtful].get(mode="clip") < new.height
    accepted = tried & squeezed.at[doubtful].set(passed, mode="drop")

    usable = _is_finite(new) & (new.height > tangents.height.max() - _DEEPEST)
    as_bounds = new._replace(height=jnp.where(usable, new.height, jnp.inf))
    # A log-concave density cannot be 0 between two points where it is positive.
    hole = real & (new.height == -jnp.inf) & (new.x > tangents.x[0]) & (new.x < tangents.x[-1])
    not_concave = _exceeds(new, tangents) | _exceeds(tangents, as_bounds) | hole.any()
    proper = envelope.is_proper()
    fault = fault_where(~proper | ~(new.height < jnp.inf).all(), proper & not_concave)
    return Proposals(x, accepted, jnp.sum(tried), fault), _extended(
        hull, new, usable, jnp.sum(real)
    )


def _in_order(lines: Lines) -> Lines:
    """Return the lines sorted by x. For so few, counting is much faster than XLA's sort."""
    x, index = lines.x, np.arange(CAPACITY)
    rank = ((x[:, None] < x) | ((x[:, None] == x) & (index[:, None] < index))).sum(0)
    return Lines(*(jnp.zeros_like(column).at[rank].set(column) for column in lines))


def _squeeze(tangents: Lines, piece: Array, x: Array) -> Array:
    """Return the chord under each x, which is next to tangent `piece`, or -inf beyond the last."""
    chords = jnp.diff(tangents.height) / jnp.diff(tangents.x)
    chords = jnp.concatenate([np.array([np.inf]), chords, np.array([-np.inf])])
    near = tangents.take(piece)
    return near._replace(slope=chords[piece + (x > near.x)]).at(x)


def _extended(hull: Hull, new: Lines, usable: Array, evaluations: Array) -> Hull:
    """Return the hull with the `usable` new tangents added, as far as it has room."""
    slots = jnp.where(usable, hull.size + running_count(usable) - 1, CAPACITY)
    return hull._replace(
        tangents=jax.tree.map(lambda old, x: old.at[slots].set(x, mode="drop"), hull.tangents, new),
        size=jnp.minimum(hull.size + usable.sum(dtype=jnp.int32), CAPACITY),
        evaluations=hull.evaluations + evaluations.astype(jnp.int32),
    )
