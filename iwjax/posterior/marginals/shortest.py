"""The shortest interval of a smooth CDF: ends of equal density, or one at the support's edge.

Of the mass outside the interval, the share sigmoid(s) lies below it. The search is over s.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.derivatives import frozen, implicit
from iwjax._numerics.roots import Root, find_root, with_slope
from iwjax._numerics.special import logit
from iwjax.model.quantities import Variable
from iwjax.posterior.marginals.cdfs import Cdf
from iwjax.posterior.marginals.inversion import SmoothMarginal, quantile_errors

# An interval that leaves less than this outside one end reaches the edge of the support.
_EDGE_MASS = 1e-7
_IMBALANCE = 1e-4  # of the two log densities; the last Newton step squares it
# The ends follow the density, whose error is a few times the CDF's.
_ERROR_OF_ENDS = 3.0
# An end near the edge need be right only to this many tolerances of the interval's width, and
# within the second share of that width it is the edge.
_SHARE_OF_WIDTH, _SNAPS_WITHIN = 0.01, 1e-3
_BALANCED, _FROM_BOTTOM, _TO_TOP = range(3)


class _Ends(NamedTuple):
    """The two quantiles at `p`. `root.extra` has their log densities, those densities' slopes,
    and the CDF's errors."""

    p: Array
    root: Root

    def guess_at(self, p: Array, most: Array) -> Array:
        move = (logit(p) - logit(self.p)) / self.root.slope
        return self.root.x + jnp.where(jnp.isnan(move), 0.0, jnp.clip(move, -most, most))


def _heights(cdf: Cdf, variable: Variable, coordinates: Array) -> tuple[tuple[Array, Array], Array]:
    """The CDF and the log density, and the CDF's error."""
    below, slope, error = jax.jvp(jax.vmap(cdf), (coordinates,), (jnp.ones(2),), has_aux=True)
    return (below, jnp.log(jnp.maximum(slope, 1e-300)) - variable.log_slope(coordinates)), error


def shortest(marginal: SmoothMarginal, level: Array) -> tuple[Array, Array]:
    variable, edges = marginal.variable, _edge_chances(level)
    search = functools.partial(_candidate, marginal, frozen(level))
    coordinates, errors, floors, is_usable = lax.map(search, (np.arange(3), frozen(edges)))

    values = frozen(variable).value(coordinates)
    widths = jnp.nan_to_num(values[:, 1] - values[:, 0], nan=jnp.inf, posinf=1e308)
    # Where the two are all but one, the balanced interval has the smoother derivatives.
    choice = jnp.where(is_usable, widths * np.array([1 - 1e-6, 1, 1]), jnp.inf).argmin()
    # A search that has failed, and not just run to the edge, may have missed the best.
    floor = jnp.where(jnp.isnan(floors[_BALANCED]).any(), jnp.nan, floors[choice])
    coordinates, errors, width = coordinates[choice], errors[choice], widths[choice]

    def newton_step(coordinates: Array) -> Array:
        heights = functools.partial(_heights, marginal.cdf, variable)
        (below, log_density), slopes, _ = jax.jvp(
            heights, (coordinates,), (jnp.ones(2),), has_aux=True
        )
        density, rise = frozen(slopes)
        mass, imbalance = below[1] - below[0] - level, log_density[0] - log_density[1]
        determinant = density[0] * rise[1] - density[1] * rise[0]
        balancing = (mass * rise[::-1] + imbalance * density[::-1]) / determinant
        return jnp.where(choice == _BALANCED, balancing, (edges[choice] - below) / density)

    ends, at_edge = variable.value(implicit(coordinates, newton_step)), choice == np.array([1, 2])
    of_width = errors * jnp.exp(variable.log_slope(coordinates)) / width
    relative = jnp.fmin(variable.relative_error(coordinates, errors), of_width / _SHARE_OF_WIDTH)
    error = jnp.where(at_edge, of_width, jnp.maximum(_ERROR_OF_ENDS * relative, floor))
    support = jnp.stack(jnp.broadcast_arrays(*variable.support()))
    snaps = at_edge & (jnp.abs(ends - support) < _SNAPS_WITHIN * width)
    return jnp.where(snaps, support, ends), jnp.where(snaps, 0.0, error).max()


def _edge_chances(level: Array) -> Array:
    """The chances below the ends of each candidate; the balanced one starts with equal tails."""
    pairs = ((1 - level) / 2, (1 + level) / 2), (_EDGE_MASS, level), (1 - level, 1 - _EDGE_MASS)
    return jnp.array(pairs)


def _candidate(
    marginal: SmoothMarginal, level: Array, asked: tuple[Array, Array]
) -> tuple[Array, Array, Array, Array]:
    """Its ends' coordinates, their errors and floors on those; and whether it may be chosen.

    One search serves all three: a candidate at the edge stops after its first step.
    """
    (kind, start), spread, outside = asked, marginal.outline.spread, 1 - level
    heights = functools.partial(_heights, marginal.frozen_cdf, frozen(marginal.variable))
    edge = jnp.log(jnp.maximum(outside / _EDGE_MASS, 10.0))

    def chances(s: Array) -> Array:
        balanced = outside * jax.nn.sigmoid(jnp.clip(s, -edge, edge)) + np.array([0.0, 1.0]) * level
        return jnp.where(kind == _BALANCED, balanced, start)

    def imbalance(s: Array, last: _Ends) -> tuple[Array, Array, _Ends]:
        p, p_slope = with_slope(chances, s)

        def excess(x: Array, _: object) -> tuple[Array, Array, tuple[Array, ...]]:
            (below, log_density), (density, rise), error = jax.jvp(
                heights, (x,), (jnp.ones(2),), has_aux=True
            )
            value, slope = jax.jvp(logit, (below,), (density,))
            return value - logit(p), slope, (log_density, rise, error)

        limits = {"extra": last.root.extra, "max_steps": marginal.max_steps}
        root = find_root(excess, last.guess_at(p, 2 * spread), spread, marginal.residual, **limits)
        log_density, rise, _ = root.extra
        log_density -= jnp.where(root.slope > 0, rise * root.value / root.slope, 0.0)
        change = rise * p_slope / (p * (1 - p) * root.slope)
        return log_density[0] - log_density[1], change[0] - change[1], _Ends(p, root)

    zeros = jnp.zeros(2)
    first = _Ends(
        start, Root(marginal.outline.quantile(start), zeros, zeros + 1, (zeros,) * 3, zeros > 0)
    )
    reach, steps = jnp.where(kind == _BALANCED, edge, 0.0), min(2 * marginal.max_steps, 60)
    found = find_root(
        imbalance, jnp.zeros(()), 2.0, _IMBALANCE, extra=first, reach=reach, max_steps=steps
    )

    ends, is_inside = found.extra, (jnp.abs(found.x) < edge) & (kind == _BALANCED)
    errors, floors = quantile_errors(ends.root, ends.p, ends.root.extra[2])
    floors += jnp.where(is_inside, jnp.where(found.found, found.value**2, jnp.nan), 0.0)
    return ends.guess_at(chances(found.x), spread), errors, floors, is_inside | (kind != _BALANCED)
