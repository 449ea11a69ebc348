"""Exact draws from a posterior that is jointly log-concave in the shape and the log rate.

At each of a few shapes, two tangent planes, one on each side of the ridge, make a *tent* that
covers the log density everywhere. Along the inner coordinate a tent is a two-sided exponential,
and the logarithm of its integral is a straight line in the shape. So the tents give the shape an
envelope of the same kind as in adaptive rejection, and no integral is ever approximated.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.inference.conjugate import shape_range
from iwjax.inference.locating import Located
from iwjax.inference.runs import Run, status_of
from iwjax.model.density import Density, Slices, bounded
from iwjax.model.points import Points
from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import stored
from iwjax.numerics.envelope import Envelope, Lines, choose, rounding_slack
from iwjax.numerics.keys import Keys
from iwjax.numerics.rejection import BLOCK, Proposals, collect, fault_where
from iwjax.numerics.roots import find_root
from iwjax.numerics.special import with_slope

# Where the tents stand along the span of the shape's marginal.
_POSITIONS = np.array([-1.2, *np.linspace(-0.8, 0.8, 10), 1.2])
_SIDES = np.array([[-1.0], [1.0]])


class _Tents(NamedTuple):
    """`apex` gives the inner coordinate of each tent's crest, and `mass` the logarithm of its
    integral, as lines in the shape. Its sides fall by 1 over the widths `left` and `right`."""

    apex: Lines
    mass: Lines
    left: Array
    right: Array


def _at_shapes(density: Density, shape: Array) -> Slices:
    """Slices of the density of the shape itself, in which it is concave, not of its logarithm."""
    log_shape = jnp.log(shape)
    return density.slices_at(log_shape, density.shape_prior.log_kernel(log_shape) - log_shape)


def _touching_points(slices: Slices) -> Array:
    """On each side of the mode, where the tangent rises by 1 on its way back to the mode.

    Such a tent holds at most e times the mass of any log-concave slice, and 1.32 times that of
    a normal one.
    """
    mode = slices.mode(1e-2)

    def log_rise(log_distance: Array) -> tuple[Array, None]:
        slope = with_slope(slices.log_density, mode.x + _SIDES * jnp.exp(log_distance))[1]
        return jnp.log(jnp.maximum(-_SIDES * slope, 1e-300)) + log_distance, None

    guess = -0.5 * jnp.log(jnp.clip(mode.slope, 1e-2, 1e300)) + 0 * _SIDES
    return mode.x + _SIDES * jnp.exp(find_root(log_rise, guess, 2.0, 0.05, reach=800.0).x)


def _pitch(slices: Slices, shape_slopes: Callable[[Array], Array]) -> _Tents:
    inner, shape = _touching_points(slices), slices.terms.shape
    height, slope = with_slope(slices.log_density, inner)
    across = shape_slopes(inner)

    # The two planes meet along the crest.
    bend = slope[0] - slope[1]
    to_crest = (height[1] - height[0] - slope[1] * (inner[1] - inner[0])) / bend
    drift = (across[1] - across[0]) / bend
    left, right = 1 / slope[0], -1 / slope[1]
    log_width = jnp.where((left > 0) & (right > 0), jnp.log(left + right), jnp.nan)
    mass = Lines(shape, height[0] + slope[0] * to_crest + log_width, across[0] + slope[0] * drift)
    return _Tents(Lines(shape, inner[0] + to_crest, drift), mass, left, right)


# Maps two vectors of uniforms to tents, slices under them, and the tents' log masses there.
_Placer = Callable[[Array, Array], tuple[Array, Slices, Array]]


def _over_atoms(density: Density) -> tuple[_Tents, _Placer, Array]:
    slices = density.atom_slices()
    tents = _pitch(slices, jnp.zeros_like)
    chances = jax.nn.softmax(tents.mass.height)

    def place(which: Array, _: Array) -> tuple[Array, Slices, Array]:
        atom = choose(chances.cumsum() - chances, which)
        own = (slices.terms, slices.log_shape_prior, slices.axis)
        own = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, chances.shape)[atom], own)
        return atom, Slices(density, *own), tents.mass.height[atom]

    return tents, place, jnp.isfinite(chances).all()


def _over_shapes(density: Density, outer: Array) -> tuple[_Tents, _Placer, Array]:
    shapes = jnp.exp(bounded(density.shape_prior.log_support(), outer))

    def shape_slopes(inner: Array) -> Array:
        return with_slope(lambda shape: _at_shapes(density, shape).log_density(inner), shapes)[1]

    tents = _pitch(_at_shapes(density, shapes), shape_slopes)
    envelope = Envelope.under(tents.mass, *shape_range(density))

    def place(which: Array, where: Array) -> tuple[Array, Slices, Array]:
        tent, shape, log_mass = stored(envelope.invert(which, where))
        return tent, _at_shapes(density, shape), log_mass

    return tents, place, envelope.is_proper()


def _propose(tents: _Tents, place: _Placer, key: jax.Array, _: None) -> tuple[Proposals, None]:
    uniforms = jax.random.uniform(key, (4, BLOCK), np.float64)
    tent, slices, log_mass = place(uniforms[0], uniforms[1])

    # One uniform picks the side, and what is left of it the distance.
    left, right = tents.left[tent], tents.right[tent]
    from_left = (1 - uniforms[2]) * (left + right)
    is_left = from_left <= left
    fall = -jnp.log(jnp.where(is_left, from_left / left, (from_left - left) / right))
    inner = tents.apex.take(tent).at(slices.terms.shape) + fall * jnp.where(is_left, -left, right)
    inner, ceiling = stored((inner, log_mass - jnp.log(tents.left + tents.right)[tent] - fall))

    excess = slices.log_density(inner) - ceiling
    pierced = excess > rounding_slack(ceiling, slices.density.likelihood.failures * inner)
    fault = fault_where(jnp.isnan(excess).any(), pierced.any())
    values = slices.terms.log_shape, slices.axis.u(inner)
    return Proposals(values, uniforms[3] < jnp.exp(excess), BLOCK, fault), None


def tent_draws(located: Located, query: tuple[Keys, Array], count: int) -> tuple[Run, Array]:
    density, outer = located
    tents, place, is_proper = (
        _over_atoms(density) if outer is None else _over_shapes(density, outer.at(_POSITIONS))
    )
    propose = functools.partial(_propose, stored(tents), place)
    found = collect(query[0].key, propose, None, count, fault_where(~is_proper, False))

    log_shape, u = found.values
    likelihood, size = density.likelihood, jnp.where(found.fault == 0, count, jnp.nan)
    points = Points(log_shape, jnp.exp(log_shape), u, likelihood.centre, likelihood.sign)
    status = status_of(found.fault)
    run = Run.of(points, status, ess=size, ess_tail=size, acceptance=found.acceptance)
    return run._replace(weight=jnp.zeros(count)), jnp.zeros(())
