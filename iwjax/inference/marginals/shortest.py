"""The shortest interval with a given probability, from a smooth CDF.

There are three kinds. A *balanced* interval has equal densities at its two ends. The others start
at the bottom of the support, or end at its top.

Of the probability outside the interval, let the fraction sigmoid(s) lie below it. Each s then gives
the two ends as quantiles, and the search is for the s at which their log densities are equal. On a
rough grid, Newton's method moves s and both ends at once, and reports a large error if it does not
settle. Otherwise all three kinds are found by bracketed searches, and the shortest is kept. The
ends get their derivatives from the implicit function theorem.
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
# The search stops at this difference of the two log densities. The last Newton step squares it.
_IMBALANCE = 1e-4
# The ends depend on the density, whose error is about this many times the CDF's.
_ERROR_OF_ENDS = 3.0
# An end may instead be judged by its error relative to the first fraction of the interval's width.
# An end that belongs at the support's edge is moved there if it is within the second fraction.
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
    """An interval that may be the shortest.

    Attributes:
        kind: `_BALANCED`, `_FROM_BOTTOM` or `_TO_TOP`.
        coordinates: those of its two ends.
        errors: the errors of those coordinates.
        floors: floors on the ends' relative errors, which are NaN if the search failed.
    """

    kind: Array
    coordinates: Array
    errors: Array
    floors: Array


class _Local(NamedTuple):
    """What Newton's method needs at the two ends. Derivatives are in the coordinate.

    Attributes:
        logit: the logit of the CDF.
        slope: its derivative.
        log_density: the log density of the variable itself, not of its coordinate.
        log_density_derivative: its derivative.
        error: the estimated error of the CDF.
    """

    logit: Array
    slope: Array
    log_density: Array
    log_density_derivative: Array
    error: Array

    @classmethod
    def at(cls, cdf: Cdf, variable: Variable, coordinates: Array) -> "_Local":
        """Evaluate the CDF and its first two derivatives at these coordinates."""

        def heights(x: Array) -> tuple[tuple[Array, Array], Array]:
            below, density, error = differentiated(jax.vmap(cdf))(x, None)
            return (
                logit(below),
                jnp.log(jnp.maximum(density, 1e-300)) - variable.log_slope(x),
            ), error

        values, derivatives, error = differentiated(heights)(coordinates, None)
        return cls(values[0], derivatives[0], values[1], derivatives[1], error)

    def move_to(self, p: Array) -> Array:
        """Return Newton's step towards the quantiles at p."""
        return (logit(p) - self.logit) / jnp.maximum(self.slope, 1e-300)

    def imbalance(self, p: Array, p_derivative: Array) -> tuple[Array, Array]:
        """Return the difference of the log densities at the quantiles p, and its derivative.

        The derivative is in s, given that of p.
        """
        log_density = self.log_density + self.log_density_derivative * self.move_to(p)
        change = self.log_density_derivative * p_derivative / (p * (1 - p) * self.slope)
        return log_density[0] - log_density[1], change[0] - change[1]

    def errors(self, p: Array) -> tuple[Array, Array]:
        """Return the `quantile_errors` of the ends, as the quantiles at p."""
        return quantile_errors(self.logit - logit(p), self.slope, p, self.error)


def shortest(marginal: SmoothMarginal, level: Array) -> tuple[Array, Array]:
    """Return the ends of the shortest interval with this probability, and their error.

    If too much probability lies at infinity for any finite interval, it is the one that ends there.
    """
    if not marginal.variable.has_atom:
        return _searched(marginal, level)
    (lower, reached), error = marginal.quantiles(jnp.stack([1 - level, level]))
    is_endless = reached == jnp.inf
    ends, finite_error = _searched(marginal, jnp.where(is_endless, 0.5 * marginal.ever()[0], level))
    return jnp.where(is_endless, jnp.stack([lower, reached]), ends), jnp.where(
        is_endless, error, finite_error
    )


def _searched(marginal: SmoothMarginal, level: Array) -> tuple[Array, Array]:
    """Return the result of `shortest`, by a search among the three kinds."""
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
    return jnp.where(kind == _BALANCED, balanced, below - _cdf_at_ends(level, kind, jnp.zeros(())))


def _solve(conditions: Callable[[Array], Array], coordinates: Array, right: Array) -> Array:
    """Solve the linear system whose matrix is the Jacobian of the two conditions."""
    return solve_two(jax.jacfwd(conditions)(coordinates), right)


def _width(ends: Array) -> Array:
    """Return the width of each interval: at most 1e308, or inf if it is undefined."""
    width = ends[..., 1] - ends[..., 0]
    return jnp.where(jnp.isnan(width), jnp.inf, jnp.minimum(width, 1e308))


def _support(variable: Variable) -> Array:
    return jnp.stack(variable.support())


def _is_near_support(variable: Variable, ends: Array) -> Array:
    """Return for each end whether it is close enough to the support's edge to be moved there."""
    return jnp.abs(ends - _support(variable)) < _SNAPS_WITHIN * _width(ends)


def _edge_end(kind: Array) -> Array:
    """Return for each end whether this kind of interval puts it at the support's edge."""
    return kind == np.array([_FROM_BOTTOM, _TO_TOP])


def _farthest(level: Array) -> Array:
    """Return the largest s, which leaves about `_EDGE_MASS` on one side of the interval."""
    return jnp.log(jnp.maximum((1 - level) / _EDGE_MASS, 10.0))


def _kind_at(level: Array, s: Array) -> Array:
    """Return the kind of interval at s, which is balanced until s reaches ±`_farthest`."""
    return jnp.where(
        jnp.abs(s) < _farthest(level), _BALANCED, jnp.where(s < 0, _FROM_BOTTOM, _TO_TOP)
    )


def _cdf_at_ends(level: Array, kind: Array, s: Array) -> Array:
    """Return the probability below each of the two ends. Only a balanced interval reads s."""
    lower = jnp.where(kind == _BALANCED, jax.nn.sigmoid(s), kind == _TO_TOP) * (1 - level)
    return lower + np.array([0, 1]) * level + _edge_end(kind) * np.array([1, -1]) * _EDGE_MASS


def _by_newton(marginal: _Curve, level: Array) -> _Candidate:
    """Search by Newton's method, from the shortest interval that the outline suggests.

    If an interval from an edge of the support then proves shorter, search once more from there.
    """

    def search(state: tuple[_Candidate, Array, Array]) -> tuple[_Candidate, Array, Array]:
        first = jnp.where(state[2] == 0, guess, state[1] * _farthest(level))
        return *_newton_from(marginal, level, first), state[2] + 1

    def goes_on(state: tuple[_Candidate, Array, Array]) -> Array:
        return (state[2] == 0) | ((state[2] == 1) & (state[1] != 0))

    tails = _cdf_at_ends(level, jnp.asarray(_BALANCED), _FIRST_GUESSES[:, None])
    widths = _width(marginal.variable.value(marginal.outline.quantile(tails)))
    guess = jnp.asarray(_FIRST_GUESSES)[widths.argmin()]
    blank = _Candidate(jnp.asarray(_BALANCED), *jnp.zeros((3, 2)))
    start: tuple[_Candidate, Array, Array] = blank, jnp.zeros(()), jnp.int32(0)
    return lax.while_loop(goes_on, search, start)[0]


def _newton_from(marginal: _Curve, level: Array, first: Array) -> tuple[_Candidate, Array]:
    """Move s and both ends at once, from s = `first`.

    Returns:
        The interval, whose error is large if the steps did not settle; and -1 if the interval from
            the bottom is shorter, 1 if that to the top is, and otherwise 0.
    """
    variable, deviation, farthest = marginal.variable, marginal.outline.spread, _farthest(level)

    def probabilities(s: Array) -> Array:
        return _cdf_at_ends(level, _kind_at(level, s), s)

    def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
        (s, _), x = state[0][:2]
        local = _Local.at(marginal.cdf, variable, x)
        value, slope = local.imbalance(*with_slope(probabilities, s))
        step = jnp.clip(-value / jnp.maximum(slope, 1e-300), -_LONGEST_STEP, _LONGEST_STEP)
        s = jnp.clip(s + jnp.where(jnp.abs(s) < farthest, step, 0.0), -farthest, farthest)
        p = probabilities(s)
        x += jnp.clip(local.move_to(p), -2 * deviation, 2 * deviation)
        is_free = _edge_end(_kind_at(level, s)) & _is_near_support(variable, variable.value(x))
        residual = jnp.where(is_free, 0.0, jnp.abs(local.logit - logit(p)))
        return jnp.stack([s + 0 * x, x, residual, *local.errors(p)]), state[1] + 1

    def goes_on(state: tuple[Array, Array]) -> Array:
        return (state[0][2] > ROUGH_RESIDUAL).any() & (state[1] < NEWTON_STEPS + 4)

    guess, zeros = marginal.outline.quantile(probabilities(first)), jnp.zeros(2)
    # The state has a column for each end. Its rows are s, the coordinate, the residual, the error
    # and the floor.
    rows = jnp.stack([zeros + first, guess, zeros + 1, zeros, zeros])
    start: tuple[Array, Array] = rows, jnp.int32(0)
    (s, _), x, _, errors, floors = lax.while_loop(goes_on, advance, start)[0]

    # That interval is the shortest only among its neighbours. It is not the shortest of all if one
    # of the same width from an edge holds more probability.
    kind, support = _kind_at(level, s), _support(variable)
    other_ends = variable.coordinate_of(support + np.array([1, -1]) * _width(variable.value(x)))
    below = jax.vmap(marginal.cdf)(jnp.where(jnp.isfinite(other_ends), other_ends, x))[0]
    held = jnp.where(jnp.isfinite(other_ends), np.array([0, 1]) + np.array([1, -1]) * below, 0.0)
    beats = (held > level + _EDGE_MASS) & ~_edge_end(kind)
    edge = jnp.where(beats[0], -1.0, beats[1])
    return _Candidate(kind, x, errors, jnp.where(edge == 0, floors, jnp.nan)), edge


def _best_of_three(marginal: _Curve, level: Array) -> _Candidate:
    """Return the shortest of the balanced interval, that from the bottom, and that to the top."""
    each = lax.map(functools.partial(_candidate, marginal, level), np.arange(3))
    # A near tie goes to the balanced interval, which has the smoother derivatives.
    widths = _width(marginal.variable.value(each.coordinates)) * np.array([1 - 1e-6, 1, 1])
    choice = jnp.where(each.kind == np.arange(3), widths, jnp.inf).argmin()
    best = _Candidate(*(field[choice] for field in each))
    # A search that has failed, and not just run to the edge, may have missed the best.
    return best._replace(
        floors=jnp.where(jnp.isnan(each.floors[_BALANCED]).any(), jnp.nan, best.floors)
    )


def _candidate(marginal: _Curve, level: Array, kind: Array) -> _Candidate:
    """Find one kind of interval, by a bracketed search for s with one for each end inside it.

    For an interval at an edge, s does not matter, and stays where it is.
    """
    deviation, farthest = marginal.outline.spread, _farthest(level)

    def probabilities(s: Array) -> Array:
        return _cdf_at_ends(level, kind, jnp.clip(s, -farthest, farthest))

    def ends_at(p: Array, x: Array, local: _Local) -> Array:
        return x + jnp.clip(local.move_to(p), -2 * deviation, 2 * deviation)

    def imbalance(
        s: Array, last: tuple[Array, _Local]
    ) -> tuple[Array, Array, tuple[Array, _Local]]:
        p, p_derivative = with_slope(probabilities, s)

        def excess(x: Array, _: object) -> tuple[Array, Array, tuple[Array, _Local]]:
            local = _Local.at(marginal.cdf, marginal.variable, x)
            return local.logit - logit(p), local.slope, (x, local)

        x, local = find_root(
            excess, ends_at(p, *last), deviation, CAREFUL_RESIDUAL, extra=last
        ).extra
        difference, slope = local.imbalance(p, p_derivative)
        return difference, slope, (x, local)

    p, ones = probabilities(jnp.zeros(())), jnp.ones(2)
    first = marginal.outline.quantile(p), _Local(logit(p), ones, ones, ones, ones)
    reach = jnp.where(kind == _BALANCED, farthest, 0.0)
    root = find_root(
        imbalance, jnp.zeros(()), 2.0, _IMBALANCE, extra=first, reach=reach, max_steps=60
    )

    p, reached = probabilities(root.x), jnp.where(kind == _BALANCED, _kind_at(level, root.x), kind)
    errors, floors = root.extra[1].errors(p)
    floors += jnp.where(reached == _BALANCED, jnp.where(root.found, root.value**2, jnp.nan), 0.0)
    return _Candidate(reached, ends_at(p, *root.extra), errors, floors)
