"""Explores a defined family's density, which promises neither one mode nor light tails.

The survey first climbs to the peak. It then tabulates the log density, here called the *height*, at
distances from the peak that grow geometrically: *along* the ridge of modes, with a column for each
value of the outer parameter, and *across* it within each column. In that table:

- A rise on the way out shows a second mode, however narrow the modes are.
- A height that is level or rising at the edge shows an improper posterior.
- A height that is falling there, but is not yet negligible, shows a ridge too long for a grid.

The survey also gives later searches their starting point.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.status import Status
from iwjax._core.struct import replace
from iwjax._numerics.span import Span
from iwjax._runtime import Estimate
from iwjax.inference.grid.density import MOST_ORDER, START_DEPTH, Density, Slices

# Steps on each side, and how far they go, in the logarithms of the two parameters.
_ALONG, _ACROSS = (14, 60.0), (11, 100.0)
_NEGLIGIBLE = 20.0  # a height this far below the peak does not matter
# A smaller change of height between two steps counts as no fall, or as no rise.
_LEAST_FALL, _LEAST_RISE = 1e-3, 0.05
# The most passes of the climb, and the tolerance of a column's mode in standard deviations.
_MOST_PASSES, _TOLERANCE = 8, 0.05
_ROUNDED = 1e6  # a depth at which rounding hides whether the density falls
_LARGEST_LOG = 710.0  # about the logarithm of the largest float
SURVEY_COLUMNS = 2 * _ALONG[0] + 1


class Survey(NamedTuple):
    """What a survey found.

    Attributes:
        start: the outer coordinate's span within `START_DEPTH` of the peak.
        peak: the greatest log density that was seen.
        has_second_mode: the density rises again away from its peak.
        never_falls: the density is level or rising at an edge of the table.
        falls_slowly: it is not negligible at an edge, it ends rising, or its peak is not finite.
        has_moments: both parameters have moments of every order up to ± `MOST_ORDER`.
    """

    start: Span
    peak: Array
    has_second_mode: Array
    never_falls: Array
    falls_slowly: Array
    has_moments: Array

    def status(self) -> Array:
        """Return the status for the gravest trouble that was found."""
        troubles = {
            Status.IMPROPER: self.never_falls,
            Status.RIDGE: self.falls_slowly,
            Status.SECOND_MODE: self.has_second_mode,
        }
        return jnp.select(list(troubles.values()), list(map(int, troubles)), int(Status.OK))


class _Ridge(NamedTuple):
    """The mode of each of the survey's columns.

    Attributes:
        outer: the column's outer coordinate.
        inner: the inner coordinate of its mode.
        height: the log density there.
        deviation: the standard deviation that the curvature there implies.
        is_found: the search for the mode converged.
    """

    outer: Array
    inner: Array
    height: Array
    deviation: Array
    is_found: Array

    @classmethod
    def of(cls, density: Density, span: Span, is_rough: bool) -> "_Ridge":
        """Find the modes of columns that go outwards from the middle of this span."""
        outer = span.mode + _outwards(span.left / 2, span.right / 2, *_ALONG)
        mode = _slices(density, outer).mode(_TOLERANCE, is_rough=is_rough)
        is_found = mode.value**2 <= _TOLERANCE**2 * mode.slope
        height = jnp.where(mode.extra < jnp.inf, mode.extra, -jnp.inf)
        return cls(outer, mode.x, height, lax.rsqrt(jnp.clip(mode.slope, 1e-2, 1e12)), is_found)

    def across(self) -> Array:
        """Return the table's inner coordinates, with each column's mode in the middle row."""
        first = jnp.minimum(1.5 * self.deviation, 1.0)
        return self.inner + _outwards(first, first, *_ACROSS)

    def log_mass(self, heights: Array) -> Array:
        """Return each column's rough log mass from its greatest height.

        The unit of width is that of the middle column.
        """
        return heights + jnp.log(self.deviation / self.deviation[len(self.deviation) // 2])

    def peak(self) -> Span:
        """Return the peak's span, from a parabola through the top column and its neighbours."""
        best = jnp.clip(self.height.argmax(), 1, len(self.outer) - 2)
        x, y = (lax.dynamic_slice_in_dim(each, best - 1, 3) for each in (self.outer, self.height))
        gaps = jnp.diff(x)
        # The clip is for a sudden drop, beside which a parabola would say nothing of the peak.
        slopes = jnp.clip(jnp.nan_to_num(jnp.diff(y)), -50, 50) / gaps
        curvature = jnp.maximum(2 * (slopes[0] - slopes[1]) / gaps.sum(), 1.0)
        shift = jnp.clip(slopes[0] / curvature - gaps[0] / 2, -gaps[0] / 2, gaps[1] / 2)
        reach = jnp.sqrt(2 * START_DEPTH / curvature)
        return Span(jnp.clip(x[1] + shift, -_ALONG[1], _ALONG[1]), reach, reach)


def _slices(density: Density, outer: Array) -> Slices:
    return density.atom_slices() if density.prior.has_atoms else density.slices(outer)


def _nan_as_lowest(heights: Array) -> Array:
    return jnp.where(jnp.isnan(heights), -jnp.inf, heights)


def _outwards(left: Array, right: Array, steps: int, farthest: float) -> Array:
    """Return geometrically growing offsets on both sides of 0, along a new first axis.

    The nearest are -`left` and `right`, and the last on each side is at the distance `farthest`.
    """
    share = np.linspace(0, 1, steps).reshape(-1, *[1] * jnp.ndim(left))
    below, above = (near * jnp.exp(share * jnp.log(farthest / near)) for near in (left, right))
    return jnp.concatenate([-below[::-1], 0 * above[:1], above])


def survey(density: Density, is_rough: bool) -> Estimate:
    """Return the `Survey` of a density, with an error that says whether to repeat it.

    The error is 1 if a rough survey saw any trouble or did not converge, and otherwise 0.
    """
    span, ridge, is_settled = _climb(density, is_rough)
    heights = _slices(density, ridge.outer).log_density(ridge.across())
    peak = _nan_as_lowest(heights).max()
    heights -= peak
    along = _ridge_heights(ridge, heights, density.prior.has_atoms)
    mass = ridge.log_mass(along)
    found = Survey(
        span,
        peak,
        has_second_mode=_rises(heights) | _rises(along),
        never_falls=_never_falls(_relevant(heights)) | _never_falls(mass),
        falls_slowly=_is_high(heights) | _is_high(mass) | _ends_rising(mass) | ~jnp.isfinite(peak),
        has_moments=_has_moments(ridge, heights, along, density.prior.has_atoms),
    )
    is_sure = is_settled & (ridge.is_found | ~(heights > -_NEGLIGIBLE).any(0)).all()
    is_clear = is_sure & (found.status() == Status.OK)
    return Estimate(found, jnp.where(is_clear | (not is_rough), 0.0, 1.0))


def tilted_tails(density: Density) -> tuple[Array, Array]:
    """Judge the tails of a surveyed density once it is tilted, for the existence of a moment.

    Returns:
        Whether the tilted density fails to fall on the way out from the untilted one's peak, so
            that the moment is infinite; and whether it has mass that a grid could miss.
    """
    assert density.start is not None
    ridge = _Ridge.of(replace(density, tilt=None), density.start, is_rough=False)
    heights = _slices(density, ridge.outer).log_density(ridge.across())
    heights -= heights[_ACROSS[0], heights.shape[1] // 2]
    along = jnp.where(ridge.is_found & (not density.prior.has_atoms), heights[_ACROSS[0]], jnp.nan)
    mass = ridge.log_mass(along)
    top = _nan_as_lowest(along).max(initial=0.0)
    is_unknown = _rises(along - top) | _is_high(mass - top) | _ends_rising(mass)
    # The tilt may grow fastest away from the ridge.
    greatest = ridge.log_mass(jnp.where(jnp.isnan(along), jnp.nan, _nan_as_lowest(heights).max(0)))
    is_unknown |= has_far_peak(_nan_as_lowest(greatest), jnp.zeros(())) | _ends_rising(greatest)
    is_open = _never_falls(_relevant(heights)) | _never_falls(mass) | _never_falls(greatest)
    # A life is computed only within the range of floats, so its power seems to level off beyond
    # that. Such a moment counts as infinite if the integrand itself has by then grown from its
    # central value by more than the largest float.
    assert density.tilt is not None
    is_past_floats = jnp.any(heights > _LARGEST_LOG) & density.tilt.in_logs
    return is_open | is_past_floats, is_unknown


def has_far_peak(heights: Array, peak: Array) -> Array:
    """Return whether, along the first axis, mass that matters lies beyond a deep valley.

    A grid would stop at the valley, and miss that mass.
    """
    rim = jnp.minimum(*(lax.cummax(jnp.asarray(heights), reverse=way) for way in (False, True)))
    is_valley = (heights > -jnp.inf) & (heights < peak - 1.5 * _NEGLIGIBLE)
    return jnp.any(is_valley & (rim > peak - _NEGLIGIBLE / 1.5))


def _climb(density: Density, is_rough: bool) -> tuple[Span, _Ridge, Array]:
    """Move the columns to the peak until it stays put. Return its span, the ridge, and success."""
    start = Span(density.likely_outer(), jnp.float64(0.6), jnp.float64(0.6))
    if density.prior.has_atoms:
        return start, _Ridge.of(density, start, is_rough), jnp.bool_(True)

    def again(state: tuple[Span, _Ridge, Array, Array]) -> tuple[Span, _Ridge, Array, Array]:
        old, _, _, passes = state
        ridge = _Ridge.of(density, old, is_rough)
        new = ridge.peak()
        stays = (jnp.abs(new.mode - old.mode) < 1.5 * new.left) & (old.left < 3 * new.left)
        return new, ridge, stays, passes + 1

    blank = _Ridge(*jnp.zeros((4, SURVEY_COLUMNS)), jnp.zeros(SURVEY_COLUMNS, bool))  # type: ignore[call-arg]
    first: tuple[Span, _Ridge, Array, Array] = start, blank, jnp.bool_(False), jnp.int32(0)
    return lax.while_loop(lambda s: ~s[2] & (s[3] < _MOST_PASSES), again, first)[:3]


def _ridge_heights(ridge: _Ridge, heights: Array, has_atoms: bool) -> Array:
    """Return each column's greatest height.

    It is NaN for a negligible column whose mode was not found, and throughout if the columns are
    atoms, which form no ridge.
    """
    top = _nan_as_lowest(heights).max(0)
    return jnp.where((ridge.is_found | (top > -_NEGLIGIBLE)) & (not has_atoms), top, jnp.nan)


def _has_moments(ridge: _Ridge, heights: Array, along: Array, has_atoms: bool) -> Array:
    """Return whether the tails stay negligible under either parameter's powers to `MOST_ORDER`."""
    middle = len(ridge.inner) // 2
    distance = jnp.abs(ridge.across() - ridge.inner[middle])
    if not has_atoms:
        distance = jnp.maximum(distance, jnp.abs(ridge.outer - ridge.outer[middle]))
    tilted, on_ridge = heights + MOST_ORDER * distance, along + MOST_ORDER * distance[_ACROSS[0]]
    matters = (heights < -2 * _NEGLIGIBLE) & (tilted > -_NEGLIGIBLE)
    return ~(matters.any() | _is_high(tilted) | _is_high(on_ridge) | _ends_rising(on_ridge))


def _relevant(heights: Array) -> Array:
    """Return the heights with NaN in the negligible columns away from the middle.

    Such a column may be too wide to fall within the table, and yet count for nothing.
    """
    columns = heights.shape[1]
    is_central = np.abs(np.arange(columns) - columns // 2) <= 2
    return jnp.where(is_central | (heights > -3 * _NEGLIGIBLE).any(0), heights, jnp.nan)


def _rises(heights: Array) -> Array:
    """Return whether the heights rise, on the way out from their top, to a peak that may matter.

    Between two steps, the true peak is allowed to be higher by as much again as the rise.
    """
    top = _nan_as_lowest(heights).argmax(0)
    is_after = np.arange(len(heights) - 1).reshape(-1, *[1] * top.ndim) >= top
    rise = jnp.where(is_after, 1, -1) * jnp.diff(heights, axis=0)
    bound = jnp.maximum(heights[1:], heights[:-1]) + rise
    return jnp.any((rise > _LEAST_RISE) & (rise < _ROUNDED) & (bound > -_NEGLIGIBLE))


def _last_step(heights: Array) -> tuple[Array, Array, Array]:
    """Describe the end of each of the two ways out from the middle of the first axis.

    Far out a formula overflows or cancels, so a height of NaN or -inf counts as unknown.

    Returns:
        The last known height, the change from the one before, and whether it is at the edge.
    """
    middle = len(heights) // 2
    ways = jnp.stack([heights[middle::-1], heights[middle:]], axis=1)
    places = np.arange(len(ways)).reshape(-1, *[1] * heights.ndim)
    last = jnp.where(ways > -jnp.inf, places, 0).max(0)
    end, before = (jnp.where(places == last - back, ways, 0.0).sum(0) for back in (0, 1))
    return end, jnp.where(last > 0, end - before, jnp.nan), last == middle


def _never_falls(heights: Array) -> Array:
    """Return whether either way out ends level, infinite, or rising at the table's edge."""
    end, step, is_end = _last_step(heights)
    fails = (jnp.abs(step) < _LEAST_FALL) | (is_end & (step > 0)) | (end == jnp.inf)
    return jnp.any(fails & (end > -_ROUNDED))


def _ends_rising(heights: Array) -> Array:
    """Return whether either way out is rising at its last known height."""
    end, step, _ = _last_step(heights)
    return jnp.any((step > 0) & (end > -_ROUNDED))


def _is_high(heights: Array) -> Array:
    """Return whether either way out ends at a height that is not negligible.

    If the known heights end before the table's edge, a steep last fall is given the benefit of the
    doubt.
    """
    end, step, is_end = _last_step(heights)
    return jnp.any((end > -_NEGLIGIBLE) & (is_end | (step > -1)))
