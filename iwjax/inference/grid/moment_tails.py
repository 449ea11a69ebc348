"""Judges whether a posterior expectation exists, from the tails of its integrand.

A user's function, a hazard or an exponential can outgrow the posterior beyond a deep valley, where
no search for a mode would go. So the integrand is tabulated: at shapes from far below the likely
one to far above it, and for each shape at growing distances from the mode in u. The integral is
infinite if the integrand fails to fall at an edge of that table. A defined family's formula cannot
be followed so far, and there `survey.py` judges the tails instead.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.struct import replace
from iwjax.inference.grid.density import Density
from iwjax.inference.grid.existence import LEAST_FALL, PROBES, diverges, probe_slices
from iwjax.inference.grid.parametrisation import Kind
from iwjax.inference.grid.survey import has_far_peak, tilted_tails
from iwjax.models.model import Points
from iwjax.models.variables import ExtendedFunction, Function, Quantity, Tilt

_STEPS = 24  # on each side of a column's mode
TABLE_SIZE = (2 * _STEPS + 1) * len(PROBES)
_FAR = 300.0  # the last step goes at least this far, in u and in log time
_NEGLIGIBLE = 20.0  # below a peak, in log density
_ROUNDED = 1e9  # a size of log density at which rounding can hide a fall


class Tails(NamedTuple):
    """What the tails of an integrand show.

    Attributes:
        rises: the integral diverges to +inf.
        falls: the integral of the function's negative part diverges, to -inf.
        is_unknown: the table cannot tell whether the integral is finite.
        has_negative: the function is negative somewhere in the table.
    """

    rises: Array
    falls: Array
    is_unknown: Array
    has_negative: Array


class _Part(Quantity):
    """The positive part of `side` times a function, plus exp(`log_floor`).

    It has the same moments as that part, and its logarithm stays smooth where the function is 0.
    """

    function: ExtendedFunction
    side: Array
    log_floor: Array

    def coordinate(self, points: Points) -> Array:
        _, sign, log = self.function.extended(points)
        log = jnp.where((sign == self.side) | jnp.isnan(log), log, -jnp.inf)
        return jnp.logaddexp(log, self.log_floor)


class _Table(NamedTuple):
    """The posterior at the probes. Each column has one shape, and its mode in the middle row.

    Attributes:
        log_width: the logarithm of each column's standard deviation, which turns a log density into
            a rough log mass.
    """

    points: Points
    log_density: Array
    log_width: Array

    @classmethod
    def of(cls, density: Density) -> "_Table":
        """Tabulate the density at geometrically growing distances from each column's mode."""
        slices = probe_slices(density, is_near=density.start is not None)
        mode = slices.mode(1e-3)
        deviation = lax.rsqrt(jnp.maximum(mode.slope, (slices.axis.slope / 10) ** 2))
        far = _FAR * jnp.maximum(slices.terms.shape, 1.0) / slices.axis.slope
        reach = jnp.maximum(far, 30 * deviation)
        offsets = deviation * (reach / deviation) ** np.linspace(0, 1, _STEPS)[:, None]
        inner = mode.x + jnp.concatenate([-offsets[::-1], 0 * offsets[:1], offsets])
        return cls(slices.points(inner), slices.log_density(inner), jnp.log(deviation))

    def tails(self, tilt: Tilt, has_atoms: bool) -> tuple[Array, Array]:
        """Return whether the tilted density's integral is infinite, and whether that is unknown."""
        density = jnp.where(self.log_density < jnp.inf, self.log_density, -jnp.inf)
        heights = jnp.where(density > -jnp.inf, density + tilt(self.points), jnp.nan)
        known = jnp.where(jnp.isnan(heights), -jnp.inf, heights)
        is_central = density + self.log_width > (density + self.log_width).max() - _NEGLIGIBLE
        peak = jnp.where(is_central, known + self.log_width, -jnp.inf).max()

        rises, is_end = _at_last_step(heights, density)
        # In a column that counts for nothing, the tilt may only have moved the mode out of reach.
        rises &= known.max(0) + self.log_width > peak - 3 * _NEGLIGIBLE
        is_unknown = has_far_peak(known + self.log_width, peak)
        is_infinite = (heights == jnp.inf).any() | (rises & is_end).any()
        if not has_atoms:
            mass = jnp.where(jnp.isnan(heights[_STEPS]), jnp.nan, known.max(0)) + self.log_width
            mass_rises, is_last = _at_last_step(mass, density.max(0) + self.log_width)
            is_infinite |= (mass_rises & is_last).any()
            is_unknown |= mass_rises.any() | has_far_peak(known.max(0) + self.log_width, peak)
        return is_infinite, is_unknown | rises.any()


def _at_last_step(heights: Array, density: Array) -> tuple[Array, Array]:
    """Judge the last known step on each of the two ways out from the middle of the first axis.

    `heights` is the log integrand, and `density` the log-posterior at the same places.

    Returns:
        Whether that step is in the posterior's tail and yet the integrand fails to fall; and
            whether the way ends there.
    """
    middle = len(heights) // 2
    ways, below = (jnp.stack([x[middle::-1], x[middle:]], 1) for x in (heights, density))
    places = np.arange(len(ways)).reshape(-1, *[1] * heights.ndim)
    last = jnp.where(jnp.isnan(ways), 0, places).max(0)

    def at(table: Array, place: Array) -> Array:
        return jnp.where(places == place, table, 0.0).sum(0)

    step, depth = at(ways, last) - at(ways, last - 1), at(below, last)
    is_in_tail = (depth < at(below, last - 1)) & (depth < density.max(0) - _NEGLIGIBLE / 4)
    is_rounded = jnp.abs(depth) > _ROUNDED
    rises = step > jnp.where(is_rounded, jnp.abs(depth) / _ROUNDED, -LEAST_FALL)
    # Past such a depth the density underflows even in logs, which also ends the way.
    return rises & is_in_tail & (last > 0), (last == middle) | is_rounded


def tails_of(density: Density, tilt: Tilt, by_sign: bool) -> Tails:
    """Return the tails of exp(tilt) times the posterior.

    For a mean or a variance, a user's function is taken `by_sign`: its positive part and its
    negative part are judged separately.
    """
    no = jnp.bool_(False)
    if not isinstance(tilt.quantity, Function):
        rises, is_unknown = _judge(density, tilt)
        return Tails(rises, no, is_unknown, no)

    function, table = ExtendedFunction.of(tilt.quantity), _Table.of(density)
    _, sign, log = function.extended(table.points)
    is_known = jnp.isfinite(log) & jnp.isfinite(table.log_density)
    has_negative = (is_known & (sign < 0)).any()
    if not by_sign:
        rises, is_unknown = _judge(density, replace(tilt, quantity=function), table)
        return Tails(rises, no, is_unknown, has_negative)
    mass = jnp.where(is_known, table.log_density + table.log_width, -jnp.inf)
    # The floor is above the function wherever the posterior has mass, so that the function's own
    # variation there is not taken for a second mode.
    floor = jnp.where(mass > mass.max() - _NEGLIGIBLE, log, -_FAR).max()

    def of_part(side: Array) -> tuple[Array, Array]:
        return _judge(density, replace(tilt, quantity=_Part(function, side, floor)), table)

    (rises, falls), is_unknown = jax.vmap(of_part)(np.array([1.0, -1.0]))
    return Tails(rises, falls, jnp.any(is_unknown), has_negative)


def _judge(density: Density, tilt: Tilt, table: _Table | None = None) -> tuple[Array, Array]:
    """Return whether the tilted density's integral is infinite, and whether that is unknown."""
    tilted = replace(density, tilt=tilt)
    if density.start is not None:
        return tilted_tails(tilted)

    # A power of a quantity that is linear in u leaves each slice one mode, which a search finds at
    # any distance.
    if tilt.in_logs and density.parametrisation.kind(tilt.quantity) is not Kind.OTHER:
        return diverges(tilted), jnp.bool_(False)
    return (table or _Table.of(density)).tails(tilt, density.prior.has_atoms)
