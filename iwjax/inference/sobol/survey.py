"""Finds a density's mode, and looks for mass far from it, in any number of dimensions.

A *profile* follows one coordinate away from the mode, in steps that grow geometrically, and
maximises over the others at each step. So it stays on a ridge however that curves. Each coordinate
has a profile on each side. A second mode shows as a rise along one, and an improper density as one
that fails to fall.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._numerics.linear import diagonal
from iwjax._numerics.newton import Objective, Peak, maximise, nan_as_lowest

STARTS, _ROUNDS = 4, 3  # searches for the mode at once; and surveys, if one finds a higher point
_FIRST_STEP, _TOLERANCE, _NEAR_ENOUGH = 1.5, 1e-4, 0.05  # in standard deviations
# Where a density has levelled off to that tolerance, its standard deviation is over 1,000.
_WIDEST = 300.0
NEGLIGIBLE = 12.0  # a log mass so far below the peak's changes no answer
_LEAST_FALL, _LEAST_RISE = 1e-3, 0.05
_ROUNDED = 1e6  # a depth at which rounding hides whether the density falls


class Profiles(NamedTuple):
    """Every array has a row for each step, with the mode first, and a column for each profile.

    Attributes:
        position: with the coordinates along a last axis.
        height: the log density, less that at the mode. It is NaN where it is not known.
        log_volume: the log width in the other coordinates, less that at the mode. It is NaN where
            the search over them did not converge.
        log_length: the log distance from the mode, in standard deviations.
    """

    position: Array
    height: Array
    log_volume: Array
    log_length: Array

    @classmethod
    def of(
        cls,
        log_density: Objective,
        peak: Peak,
        reach: Array,
        steps: int,
        depth: Real,
        others: Array,
    ) -> "Profiles":
        """Follow each coordinate to the distance `reach`, or until it is `depth` below the peak.

        The rows of `others` are further starts for each step. See `best_start`.
        """
        axes = np.tile(np.eye(len(peak.position)), (2, 1))
        sides = np.repeat([-1.0, 1.0], len(peak.position))
        deviation, reach = axes @ jnp.sqrt((peak.root**2).sum(1)), axes @ reach
        first = jnp.minimum(_FIRST_STEP * deviation, reach / 100)
        distances = jnp.concatenate(
            [0 * first[None], first * (reach / first) ** np.linspace(0, 1, steps)[:, None]]
        )
        # The others first move as they do in the normal approximation.
        direction = sides[:, None] * (axes @ peak.root @ peak.root.T) / deviation[:, None] ** 2
        at_mode = jnp.log(diagonal(peak.root)).sum() - jnp.log(deviation)

        def search(straight_on: Array, across: Array, held: Array) -> Peak:
            start = best_start(log_density, jnp.stack([straight_on, across]), others, held)
            return maximise(log_density, start, 0.03, 15, held)

        def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
            step, last, direction, goes_on, tables = state
            length = (distances[step] - distances[step - 1])[:, None]
            held = (axes > 0) | ~goes_on[:, None]
            found = jax.vmap(search)(
                last + length * direction, last + length * direction * axes, held
            )
            height = jnp.where(
                goes_on & jnp.isfinite(found.height), found.height - peak.height, jnp.nan
            )
            log_volume = jnp.log(jax.vmap(diagonal)(found.root)).sum(1) - at_mode
            row = found.position, height, jnp.where(found.is_found & goes_on, log_volume, jnp.nan)
            tables = [
                jnp.where((np.arange(steps + 1) == step).reshape(-1, *[1] * new.ndim), new, table)
                for new, table in zip(row, tables, strict=True)
            ]
            return (
                step + 1,
                found.position,
                (found.position - last) / length,
                height > -depth,
                tables,
            )

        start = jnp.broadcast_to(peak.position, axes.shape)
        unknown = jnp.broadcast_to(np.r_[0.0, np.full(steps, np.nan)][:, None], distances.shape)
        tables = [jnp.broadcast_to(start, (steps + 1, *axes.shape)), unknown, unknown]
        state = jnp.int32(1), start, direction, jnp.broadcast_to(peak.is_found, sides.shape), tables
        position, height, log_volume = lax.while_loop(
            lambda s: (s[0] <= steps) & s[3].any(), advance, state
        )[-1]
        return cls(position, height, log_volume, jnp.log(jnp.maximum(distances / deviation, 1.0)))

    @property
    def log_mass(self) -> Array:
        """Roughly, the log mass about each step, relative to that about the mode."""
        return self.height + jnp.nan_to_num(self.log_volume) + self.log_length

    def has_second_mode(self) -> Array:
        """Return whether a profile rises again, to a height that may matter."""
        rise = jnp.diff(self.height, axis=0)
        # Between two steps the peak could be as much higher again. But a huge rise, far down, only
        # shows that the search before it lost the ridge.
        matters = self.log_mass[1:] + jnp.minimum(rise, 3 * NEGLIGIBLE) > -NEGLIGIBLE
        return jnp.any((rise > _LEAST_RISE) & matters & ~jnp.isnan(self.log_volume[:-1]))

    def extents(self) -> Array:
        """Return how far below and above the mode each coordinate's mass reaches, in two rows."""
        rows = np.arange(len(self.height))[:, None]
        last = jnp.where(self.log_mass > -NEGLIGIBLE - 3, rows, 0).max(0)
        distance = jnp.abs(self.position - self.position[0])
        own = (distance * np.tile(np.eye(distance.shape[-1]), (2, 1))).sum(-1)
        return jnp.where(rows <= last + 1, own, 0.0).max(0).reshape(2, -1)

    def has_plateau(self) -> Array:
        """Return whether a point away from the mode is nearly as high, so that the mode may be an
        accident of rounding on a ridge that levels off."""
        return jnp.any(self.height[1:] > -_LEAST_FALL)

    def never_falls(self) -> Array:
        """Return whether a profile's marginal density is level or rising where it ends."""
        (end, step), (_, widening) = (
            at_end(x, self.height) for x in (self.height, self.log_volume)
        )
        is_level = jnp.abs(step + jnp.nan_to_num(widening)) < _LEAST_FALL
        rises = (step + widening > 0) & ~jnp.isnan(self.height[-1])
        return jnp.any((is_level | rises) & (end > -_ROUNDED))

    def ends_high(self) -> Array:
        """Return whether a profile still has mass where it ends, and is not falling fast there."""
        end, step = at_end(self.log_mass, self.height)
        return jnp.any((end > -NEGLIGIBLE) & (step > -1))


def best_start(log_density: Objective, near: Array, others: Array, held: Array) -> Array:
    """Return the highest of the rows of `near` and `others`, with the `held` coordinates of `near`.

    A ridge can fork, and the branch that is being followed can fall away. The `others`, which are
    a model's own guesses, then lead to the higher branch.
    """
    starts = jnp.concatenate([near, jnp.where(held, near[0], others)])
    return starts[nan_as_lowest(log_density(starts.T)).argmax()]


def at_end(table: Array, known: Array) -> tuple[Array, Array]:
    """Return each column's value in the last row where `known` is not NaN, and its last change."""
    rows = np.arange(len(table))[:, None]
    last = jnp.where(jnp.isnan(known), 0, rows).max(0)
    end, before = (jnp.where(rows == last - back, table, 0.0).sum(0) for back in (0, 1))
    return end, jnp.where(last > 0, end - before, jnp.nan)


class Survey(NamedTuple):
    """The highest mode that was found, and what lies around it.

    Attributes:
        is_highest: it is a mode, and no point that was seen is higher.
        extents: see `Profiles.extents`.
    """

    peak: Peak
    is_highest: Array
    has_second_mode: Array
    never_falls: Array
    ends_high: Array
    has_plateau: Array
    extents: Array

    @classmethod
    def of_only_mode(cls, peak: Peak) -> "Survey":
        """Return the findings for a density that is known to have one mode at most.

        If it has none, a search still ends where the density has levelled off, at a huge width.
        """
        is_mode, no = peak.is_found & (diagonal(peak.root) < _WIDEST).all(), jnp.bool_(False)
        return cls(peak, is_mode, no, no, no, no, jnp.zeros((2, len(peak.position))))


def best_of(log_density: Objective, guesses: Array, count: int) -> Array:
    """Cut the guesses, which are rows, into `count` groups, and return the highest of each."""
    heights = nan_as_lowest(log_density(guesses.T)).reshape(count, -1)
    return guesses.reshape(count, -1, guesses.shape[-1])[np.arange(count), heights.argmax(1)]


def _mode_from(log_density: Objective, kinks: np.ndarray | None, start: Array) -> Peak:
    """Search for a mode.

    A search can stall on a density that is not quite smooth, such as one with a numerical integral.
    For such a density, `kinks` is given, and a stalled search is accepted near enough to the mode.
    The coordinates that it marks are then held where they are, with a standard deviation of 1.
    """
    peak = maximise(log_density, start, _TOLERANCE)
    if kinks is None:
        return peak
    return maximise(log_density, peak.position, _NEAR_ENOUGH, 10, kinks & ~peak.is_found)


def climb(log_density: Objective, guesses: Array, count: int, kinks: np.ndarray | None) -> Peak:
    """Search from the best `count` guesses, and return the highest mode that is found."""
    starts, search = best_of(log_density, guesses, count), partial(_mode_from, log_density, kinks)
    if count == 1:
        return search(starts[0])
    peaks = jax.vmap(search)(starts)
    is_mode = jax.vmap(Survey.of_only_mode)(peaks).is_highest
    best = jnp.where(is_mode, peaks.height, -jnp.inf).argmax()
    return jax.tree.map(lambda leaf: leaf[best], peaks)


def survey(
    log_density: Objective,
    guesses: Array,
    is_real: np.ndarray,
    depth: Real,
    kinks: np.ndarray | None,
) -> Survey:
    """Climb from the best of the `guesses`, which are rows, and take the profiles of the result."""

    def again(state: tuple[Survey, Array, Array]) -> tuple[Survey, Array, Array]:
        _, starts, rounds = state
        peaks = jax.vmap(partial(_mode_from, log_density, kinks))(starts)
        heights = nan_as_lowest(peaks.height)
        # Of the searches that tie, one that has converged.
        best = (heights + jnp.where(peaks.is_found, 1e-6 * (1 + jnp.abs(heights)), 0.0)).argmax()
        peak = jax.tree.map(lambda leaf: leaf[best], peaks)
        profiles = Profiles.of(log_density, peak, reach_of(peak, is_real, 60.0), 14, depth, firsts)
        is_apart = (jnp.abs(peaks.position - peak.position) > jnp.sqrt((peak.root**2).sum(1))).any(
            1
        )
        has_other = jnp.any(peaks.is_found & is_apart & (heights > peak.height - NEGLIGIBLE))
        seen = nan_as_lowest(profiles.height).ravel()
        is_highest = peak.is_found & (seen.max() <= 1e-6 * (1 + jnp.abs(peak.height)))
        troubles = (
            has_other | profiles.has_second_mode(),
            profiles.never_falls(),
            profiles.ends_high(),
            profiles.has_plateau(),
            profiles.extents(),
        )
        higher = profiles.position.reshape(len(seen), -1)[seen.argmax()]
        rounds = jnp.where(is_highest | ~peak.is_found, _ROUNDS, rounds + 1)
        return Survey(peak, is_highest, *troubles), jnp.broadcast_to(higher, starts.shape), rounds

    firsts, no = best_of(log_density, guesses, STARTS), jnp.bool_(False)
    blank = Survey.of_only_mode(Peak(firsts[0], jnp.zeros(()), jnp.zeros((len(is_real),) * 2), no))
    first: tuple[Survey, Array, Array] = blank, firsts, jnp.int32(0)
    return lax.while_loop(lambda s: s[2] < _ROUNDS, again, first)[0]


def reach_of(peak: Peak, is_real: np.ndarray, of_logarithm: float) -> Array:
    """Return how far to follow each coordinate. A real parameter has no natural unit."""
    deviation = jnp.sqrt((peak.root**2).sum(1))
    return jnp.where(is_real, 1e6 * deviation, jnp.maximum(of_logarithm, 20 * deviation))
