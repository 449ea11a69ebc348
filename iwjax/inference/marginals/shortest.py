"""The shortest interval of a smooth CDF: ends of equal density, or one at the support's edge.

Of the mass outside the interval, the share sigmoid(s) lies below it. The search is over s.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.derivatives import implicit, without_derivatives
from iwjax._numerics.linear import solve_two
from iwjax._numerics.roots import NEWTON_STEPS, differentiated, find_root, with_slope
from iwjax._numerics.special import logit
from iwjax.inference.marginals.inversion import (
    CAREFUL_RESIDUAL,
    ROUGH_RESIDUAL,
    Outline,
    SmoothMarginal,
    quantile_errors,
)
from iwjax.inference.weighted import Cdf
from iwjax.models.variables import Variable

# An interval that leaves less than this outside one end reaches the edge of the support.
_EDGE_MASS = 1e-7
_IMBALANCE = 1e-4  # of the two log densities; the last Newton step squares it
# The ends follow the density, whose error is a few times the CDF's.
_ERROR_OF_ENDS = 3.0
# An end near the edge need be right only to this many tolerances of the interval's width, and
# within the second share of that width it is the edge.
_SHARE_OF_WIDTH, _SNAPS_WITHIN = 0.01, 1e-3
_LONGEST_STEP = 3.0  # in s
_FIRST_GUESSES = np.sinh(np.linspace(-2.0, 2.0, 25))  # of s
_BALANCED, _FROM_BOTTOM, _TO_TOP = range(3)


class _Curve(NamedTuple):
    """A variable, its CDF and its rough moments, without derivatives."""

    variable: Variable
    cdf: Cdf
    outline: Outline


class _Candidate(NamedTuple):
    """Its ends' coordinates, their errors, and floors on their relative errors."""

    kind: Array
    coordinates: Array
    errors: Array
    floors: Array


class _Local(NamedTuple):
    """At both ends: logit CDF and the log density, each with its slope; and the CDF's error."""

    logit: Array
    slope: Array
    log_density: Array
    rise: Array
    error: Array

    @classmethod
    def at(cls, cdf: Cdf, variable: Variable, coordinates: Array) -> "_Local":
        def heights(x: Array) -> tuple[tuple[Array, Array], Array]:
            below, density, error = differentiated(jax.vmap(cdf))(x, None)
            return (
                logit(below),
                jnp.log(jnp.maximum(density, 1e-300)) - variable.log_slope(x),
            ), error

        values, slopes, error = differentiated(heights)(coordinates, None)
        return cls(values[0], slopes[0], values[1], slopes[1], error)

    def move_to(self, p: Array) -> Array:
        """Newton's step to the quantiles at p."""
        return (logit(p) - self.logit) / jnp.maximum(self.slope, 1e-300)

    def imbalance(self, p: Array, p_slope: Array) -> tuple[Array, Array]:
        """The difference of the log densities at those quantiles, and its slope as p moves."""
        log_density = self.log_density + self.rise * self.move_to(p)
        change = self.rise * p_slope / (p * (1 - p) * self.slope)
        return log_density[0] - log_density[1], change[0] - change[1]

    def errors(self, p: Array) -> tuple[Array, Array]:
        return quantile_errors(self.logit - logit(p), self.slope, p, self.error)


def shortest(marginal: SmoothMarginal, level: Array) -> tuple[Array, Array]:
    """Return the ends of the shortest interval with this probability, and their error."""
    still, variable = marginal.frozen(), marginal.variable
    search = _by_newton if marginal.weighted.is_rough else _best_of_three
    curve = _Curve(still.variable, still.cdf(), still.outline)
    kind, coordinates, errors, floors = search(curve, without_derivatives(level))
    conditions, inputs = (
        functools.partial(_conditions, marginal.method),
        (marginal.weighted, variable),
    )
    ends = variable.value(implicit(conditions, coordinates, *inputs, level, kind, solve=_solve))
    at_edge = _edge_end(kind)
    of_width = errors * jnp.exp(variable.log_slope(coordinates)) / _width(ends)
    scaled = jnp.fmin(still.scaled_error(coordinates, errors), of_width / _SHARE_OF_WIDTH)
    error = jnp.where(at_edge, of_width, jnp.maximum(_ERROR_OF_ENDS * scaled, floors))
    snaps = at_edge & _is_near_support(variable, ends)
    return jnp.where(snaps, _support(variable), ends), jnp.where(snaps, 0.0, error).max()


def _conditions(
    method: Callable[..., Cdf],
    coordinates: Array,
    weighted: Any,
    variable: Variable,
    level: Array,
    kind: Array,
) -> Array:
    """Return the two residuals that are 0 at the ends of the shortest interval."""
    below, density, _ = differentiated(jax.vmap(method(weighted, variable)))(coordinates, None)
    log_density = jnp.log(jnp.where(kind == _BALANCED, density, 1.0)) - variable.log_slope(
        coordinates
    )
    balanced = jnp.stack([below[1] - below[0] - level, log_density[0] - log_density[1]])
    return jnp.where(kind == _BALANCED, balanced, below - _chances(level, kind, jnp.zeros(())))


def _solve(conditions: Callable[[Array], Array], coordinates: Array, right: Array) -> Array:
    return solve_two(jax.jacfwd(conditions)(coordinates), right)


def _width(ends: Array) -> Array:
    width = ends[..., 1] - ends[..., 0]
    return jnp.where(jnp.isnan(width), jnp.inf, jnp.minimum(width, 1e308))


def _support(variable: Variable) -> Array:
    return jnp.stack(variable.support())


def _is_near_support(variable: Variable, ends: Array) -> Array:
    return jnp.abs(ends - _support(variable)) < _SNAPS_WITHIN * _width(ends)


def _edge_end(kind: Array) -> Array:
    return kind == np.array([_FROM_BOTTOM, _TO_TOP])


def _farthest(level: Array) -> Array:
    """The s that leaves `_EDGE_MASS` on one side."""
    return jnp.log(jnp.maximum((1 - level) / _EDGE_MASS, 10.0))


def _kind_at(level: Array, s: Array) -> Array:
    return jnp.where(
        jnp.abs(s) < _farthest(level), _BALANCED, jnp.where(s < 0, _FROM_BOTTOM, _TO_TOP)
    )


def _chances(level: Array, kind: Array, s: Array) -> Array:
    """Those below the two ends."""
    lower = jnp.where(kind == _BALANCED, jax.nn.sigmoid(s), kind == _TO_TOP) * (1 - level)
    return lower + np.array([0, 1]) * level + _edge_end(kind) * np.array([1, -1]) * _EDGE_MASS


def _by_newton(marginal: _Curve, level: Array) -> _Candidate:
    """From the shortest interval of the outline; and once more from an edge, if an interval from there is shorter."""

    def search(state: tuple[_Candidate, Array, Array]) -> tuple[_Candidate, Array, Array]:
        first = jnp.where(state[2] == 0, guess, state[1] * _farthest(level))
        return *_newton_from(marginal, level, first), state[2] + 1

    def goes_on(state: tuple[_Candidate, Array, Array]) -> Array:
        return (state[2] == 0) | ((state[2] == 1) & (state[1] != 0))

    tails = _chances(level, jnp.asarray(_BALANCED), _FIRST_GUESSES[:, None])
    widths = _width(marginal.variable.value(marginal.outline.quantile(tails)))
    guess = jnp.asarray(_FIRST_GUESSES)[widths.argmin()]
    blank = _Candidate(jnp.asarray(_BALANCED), *jnp.zeros((3, 2)))
    start: tuple[_Candidate, Array, Array] = blank, jnp.zeros(()), jnp.int32(0)
    return lax.while_loop(goes_on, search, start)[0]


def _newton_from(marginal: _Curve, level: Array, first: Array) -> tuple[_Candidate, Array]:
    """Moves s and both ends at once. Where that does not settle, the error is large. Also gives -1
    if the interval from the bottom is shorter, 1 if that to the top is, and otherwise 0."""
    variable, spread, farthest = marginal.variable, marginal.outline.spread, _farthest(level)

    def chances(s: Array) -> Array:
        return _chances(level, _kind_at(level, s), s)

    def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
        (s, _), x = state[0][:2]
        local = _Local.at(marginal.cdf, variable, x)
        value, slope = local.imbalance(*with_slope(chances, s))
        step = jnp.clip(-value / jnp.maximum(slope, 1e-300), -_LONGEST_STEP, _LONGEST_STEP)
        s = jnp.clip(s + jnp.where(jnp.abs(s) < farthest, step, 0.0), -farthest, farthest)
        p = chances(s)
        x += jnp.clip(local.move_to(p), -2 * spread, 2 * spread)
        is_free = _edge_end(_kind_at(level, s)) & _is_near_support(variable, variable.value(x))
        residual = jnp.where(is_free, 0.0, jnp.abs(local.logit - logit(p)))
        return jnp.stack([s + 0 * x, x, residual, *local.errors(p)]), state[1] + 1

    def goes_on(state: tuple[Array, Array]) -> Array:
        return (state[0][2] > ROUGH_RESIDUAL).any() & (state[1] < NEWTON_STEPS + 4)

    guess, zeros = marginal.outline.quantile(chances(first)), jnp.zeros(2)
    rows = jnp.stack([zeros + first, guess, zeros + 1, zeros, zeros])
    start: tuple[Array, Array] = rows, jnp.int32(0)
    (s, _), x, _, errors, floors = lax.while_loop(goes_on, advance, start)[0]

    # That is the shortest among its neighbours. One as wide from an edge must not hold more.
    kind, support = _kind_at(level, s), _support(variable)
    rivals = variable.coordinate_of(support + np.array([1, -1]) * _width(variable.value(x)))
    below = jax.vmap(marginal.cdf)(jnp.where(jnp.isfinite(rivals), rivals, x))[0]
    held = jnp.where(jnp.isfinite(rivals), np.array([0, 1]) + np.array([1, -1]) * below, 0.0)
    beats = (held > level + _EDGE_MASS) & ~_edge_end(kind)
    edge = jnp.where(beats[0], -1.0, beats[1])
    return _Candidate(kind, x, errors, jnp.where(edge == 0, floors, jnp.nan)), edge


def _best_of_three(marginal: _Curve, level: Array) -> _Candidate:
    """The balanced interval, the one from the bottom and the one to the top."""
    each = lax.map(functools.partial(_candidate, marginal, level), np.arange(3))
    # Where two are all but one, the balanced interval has the smoother derivatives.
    widths = _width(marginal.variable.value(each.coordinates)) * np.array([1 - 1e-6, 1, 1])
    choice = jnp.where(each.kind == np.arange(3), widths, jnp.inf).argmin()
    best = _Candidate(*(field[choice] for field in each))
    # A search that has failed, and not just run to the edge, may have missed the best.
    return best._replace(
        floors=jnp.where(jnp.isnan(each.floors[_BALANCED]).any(), jnp.nan, best.floors)
    )


def _candidate(marginal: _Curve, level: Array, kind: Array) -> _Candidate:
    """With a bracket for s, and for each s one for each end. At an edge, s stays where it is."""
    spread, farthest = marginal.outline.spread, _farthest(level)

    def chances(s: Array) -> Array:
        return _chances(level, kind, jnp.clip(s, -farthest, farthest))

    def ends_at(p: Array, x: Array, local: _Local) -> Array:
        return x + jnp.clip(local.move_to(p), -2 * spread, 2 * spread)

    def imbalance(
        s: Array, last: tuple[Array, _Local]
    ) -> tuple[Array, Array, tuple[Array, _Local]]:
        p, p_slope = with_slope(chances, s)

        def excess(x: Array, _: object) -> tuple[Array, Array, tuple[Array, _Local]]:
            local = _Local.at(marginal.cdf, marginal.variable, x)
            return local.logit - logit(p), local.slope, (x, local)

        x, local = find_root(excess, ends_at(p, *last), spread, CAREFUL_RESIDUAL, extra=last).extra
        difference, slope = local.imbalance(p, p_slope)
        return difference, slope, (x, local)

    p, ones = chances(jnp.zeros(())), jnp.ones(2)
    first = marginal.outline.quantile(p), _Local(logit(p), ones, ones, ones, ones)
    reach = jnp.where(kind == _BALANCED, farthest, 0.0)
    root = find_root(
        imbalance, jnp.zeros(()), 2.0, _IMBALANCE, extra=first, reach=reach, max_steps=60
    )

    p, reached = chances(root.x), jnp.where(kind == _BALANCED, _kind_at(level, root.x), kind)
    errors, floors = root.extra[1].errors(p)
    floors += jnp.where(reached == _BALANCED, jnp.where(root.found, root.value**2, jnp.nan), 0.0)
    return _Candidate(reached, ends_at(p, *root.extra), errors, floors)
