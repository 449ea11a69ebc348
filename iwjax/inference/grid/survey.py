"""A look over the whole plane, for a family that promises neither one mode nor thin tails.

Heights are taken along the ridge and across it, at distances from the peak that grow
geometrically. So a second mode shows as a rise on the way out, however narrow the modes are.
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
_NEGLIGIBLE = 20.0  # below the peak
_LEAST_FALL, _LEAST_RISE = 1e-3, 0.05
_MOST_PASSES, _TOLERANCE = 8, 0.05
_ROUNDED = 1e6  # a depth at which rounding hides whether the density falls
_LARGEST_LOG = 710.0
SURVEY_COLUMNS = 2 * _ALONG[0] + 1


class Survey(NamedTuple):
    """`peak` is the greatest log density that was seen. See `GridProblem` for the first and last."""

    start: Span
    peak: Array
    has_second_mode: Array
    never_falls: Array
    falls_slowly: Array
    has_moments: Array

    def status(self) -> Array:
        troubles = {
            Status.IMPROPER: self.never_falls,
            Status.RIDGE: self.falls_slowly,
            Status.SECOND_MODE: self.has_second_mode,
        }
        return jnp.select(list(troubles.values()), list(map(int, troubles)), int(Status.OK))


class _Ridge(NamedTuple):
    """For each column: its mode, and the height and the standard deviation there."""

    outer: Array
    inner: Array
    height: Array
    spread: Array
    is_found: Array

    @classmethod
    def of(cls, density: Density, span: Span, is_rough: bool) -> "_Ridge":
        outer = span.mode + _outwards(span.left / 2, span.right / 2, *_ALONG)
        mode = _slices(density, outer).mode(_TOLERANCE, is_rough=is_rough)
        is_found = mode.value**2 <= _TOLERANCE**2 * mode.slope
        height = jnp.where(mode.extra < jnp.inf, mode.extra, -jnp.inf)
        return cls(outer, mode.x, height, lax.rsqrt(jnp.clip(mode.slope, 1e-2, 1e12)), is_found)

    def across(self) -> Array:
        """Inner coordinates for each column, with its mode in the middle."""
        first = jnp.minimum(1.5 * self.spread, 1.0)
        return self.inner + _outwards(first, first, *_ACROSS)

    def log_mass(self, heights: Array) -> Array:
        """Of each column, from its greatest height, with the middle one's width as the unit."""
        return heights + jnp.log(self.spread / self.spread[len(self.spread) // 2])

    def peak(self) -> Span:
        """From a parabola through the highest column and its neighbours."""
        best = jnp.clip(self.height.argmax(), 1, len(self.outer) - 2)
        x, y = (lax.dynamic_slice_in_dim(each, best - 1, 3) for each in (self.outer, self.height))
        gaps = jnp.diff(x)
        # Beside a cliff, a parabola would say nothing of the peak.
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
    """Offsets along a new first axis, with 0 in the middle and these two beside it."""
    share = np.linspace(0, 1, steps).reshape(-1, *[1] * jnp.ndim(left))
    below, above = (near * jnp.exp(share * jnp.log(farthest / near)) for near in (left, right))
    return jnp.concatenate([-below[::-1], 0 * above[:1], above])


def survey(density: Density, is_rough: bool) -> Estimate:
    """Survey one density. A rough survey that sees any trouble has the error 1, and otherwise 0."""
    span, ridge, is_settled = _climb(density, is_rough)
    heights = _slices(density, ridge.outer).log_density(ridge.across())
    peak = _nan_as_lowest(heights).max()
    heights -= peak
    along = _along(ridge, heights, density.prior.has_atoms)
    mass = ridge.log_mass(along)
    found = Survey(
        span,
        peak,
        has_second_mode=_rises(heights) | _rises(along),
        never_falls=_is_open(_telling(heights)) | _is_open(mass),
        falls_slowly=_is_high(heights) | _is_high(mass) | _ends_rising(mass) | ~jnp.isfinite(peak),
        has_moments=_has_moments(ridge, heights, along, density.prior.has_atoms),
    )
    is_sure = is_settled & (ridge.is_found | ~(heights > -_NEGLIGIBLE).any(0)).all()
    is_clear = is_sure & (found.status() == Status.OK)
    return Estimate(found, jnp.where(is_clear | (not is_rough), 0.0, 1.0))


def tilted_tails(density: Density) -> tuple[Array, Array]:
    """Whether the tilted density fails to fall on the way out from the surveyed one's peak; and
    whether, short of that, it has mass that a grid could miss."""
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
    is_open = _is_open(_telling(heights)) | _is_open(mass) | _is_open(greatest)
    # A life is known only within the range of floats, and its power levels off past that. By then
    # the integrand itself, and not just the life, is more than a float times its central value.
    assert density.tilt is not None
    is_past_floats = jnp.any(heights > _LARGEST_LOG) & density.tilt.in_logs
    return is_open | is_past_floats, is_unknown


def has_far_peak(heights: Array, peak: Array) -> Array:
    """Whether mass that matters lies beyond a valley, along the first axis, where a grid stops."""
    rim = jnp.minimum(*(lax.cummax(jnp.asarray(heights), reverse=way) for way in (False, True)))
    is_valley = (heights > -jnp.inf) & (heights < peak - 1.5 * _NEGLIGIBLE)
    return jnp.any(is_valley & (rim > peak - _NEGLIGIBLE / 1.5))


def _climb(density: Density, is_rough: bool) -> tuple[Span, _Ridge, Array]:
    """Lays the columns about the peak again, until it stays where it is."""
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


def _along(ridge: _Ridge, heights: Array, has_atoms: bool) -> Array:
    """Each column's greatest height, or NaN where that is in doubt and negligible."""
    top = _nan_as_lowest(heights).max(0)
    return jnp.where((ridge.is_found | (top > -_NEGLIGIBLE)) & (not has_atoms), top, jnp.nan)


def _has_moments(ridge: _Ridge, heights: Array, along: Array, has_atoms: bool) -> Array:
    """Whether the tails stay negligible under any power of either parameter up to `MOST_ORDER`."""
    middle = len(ridge.inner) // 2
    distance = jnp.abs(ridge.across() - ridge.inner[middle])
    if not has_atoms:
        distance = jnp.maximum(distance, jnp.abs(ridge.outer - ridge.outer[middle]))
    tilted, on_ridge = heights + MOST_ORDER * distance, along + MOST_ORDER * distance[_ACROSS[0]]
    matters = (heights < -2 * _NEGLIGIBLE) & (tilted > -_NEGLIGIBLE)
    return ~(matters.any() | _is_high(tilted) | _is_high(on_ridge) | _ends_rising(on_ridge))


def _telling(heights: Array) -> Array:
    """Far along the ridge a column may be too wide to fall, and yet count for nothing."""
    columns = heights.shape[1]
    is_central = np.abs(np.arange(columns) - columns // 2) <= 2
    return jnp.where(is_central | (heights > -3 * _NEGLIGIBLE).any(0), heights, jnp.nan)


def _rises(heights: Array) -> Array:
    """Away from the top, to a peak that may matter: between steps it could be as high again."""
    top = _nan_as_lowest(heights).argmax(0)
    is_after = np.arange(len(heights) - 1).reshape(-1, *[1] * top.ndim) >= top
    rise = jnp.where(is_after, 1, -1) * jnp.diff(heights, axis=0)
    bound = jnp.maximum(heights[1:], heights[:-1]) + rise
    return jnp.any((rise > _LEAST_RISE) & (rise < _ROUNDED) & (bound > -_NEGLIGIBLE))


def _last_step(heights: Array) -> tuple[Array, Array, Array]:
    """Each way out from the middle: its last known height, the step to it, and whether that is
    the end of the way. Far out a formula overflows or cancels, which says nothing."""
    middle = len(heights) // 2
    ways = jnp.stack([heights[middle::-1], heights[middle:]], axis=1)
    places = np.arange(len(ways)).reshape(-1, *[1] * heights.ndim)
    last = jnp.where(ways > -jnp.inf, places, 0).max(0)
    end, before = (jnp.where(places == last - back, ways, 0.0).sum(0) for back in (0, 1))
    return end, jnp.where(last > 0, end - before, jnp.nan), last == middle


def _is_open(heights: Array) -> Array:
    end, step, is_end = _last_step(heights)
    fails = (jnp.abs(step) < _LEAST_FALL) | (is_end & (step > 0)) | (end == jnp.inf)
    return jnp.any(fails & (end > -_ROUNDED))


def _ends_rising(heights: Array) -> Array:
    end, step, _ = _last_step(heights)
    return jnp.any((step > 0) & (end > -_ROUNDED))


def _is_high(heights: Array) -> Array:
    """At the end of the way; or where nothing more is known, and it has not begun to fall fast."""
    end, step, is_end = _last_step(heights)
    return jnp.any((end > -_NEGLIGIBLE) & (is_end | (step > -1)))
