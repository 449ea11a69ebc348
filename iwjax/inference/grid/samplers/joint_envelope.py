"""Exact draws from a posterior that is jointly log-concave in the shape and the log rate.

At each of a few shapes, two tangent planes, one on each side of the ridge, bound the log density
everywhere. Along the inner coordinate such a *piece* of the envelope is a two-sided exponential,
and the logarithm of its integral is a straight line in the shape. So the pieces give the shape an
envelope of the same kind as in adaptive rejection, and no integral is ever approximated.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.keys import Keys
from iwjax._numerics.roots import differentiated, find_root, with_slope
from iwjax.inference.grid.density import Density, Slices
from iwjax.inference.grid.problem import GridProblem
from iwjax.inference.grid.samplers.kundu_howlader import shape_range
from iwjax.inference.grid.samplers.whitening import bulk
from iwjax.inference.samplers.rejection.collect import BLOCK, Proposals, collect, fault_where
from iwjax.inference.samplers.rejection.envelope import Envelope, Lines, choose, rounding_slack
from iwjax.inference.samplers.runs import Run, status_of

# Where the pieces stand along the span of the shape's marginal.
_POSITIONS = np.array([-1.2, *np.linspace(-0.8, 0.8, 10), 1.2])
_SIDES = np.array([[-1.0], [1.0]])


class _Pieces(NamedTuple):
    """The pieces of the envelope. Along the inner coordinate, each is a two-sided exponential.

    Attributes:
        apex: the inner coordinate of each piece's crest, as a line in the shape.
        mass: the logarithm of its integral along the inner coordinate, as a line in the shape.
        left: the distance below the crest over which its logarithm falls by 1.
        right: the same distance above the crest.
    """

    apex: Lines
    mass: Lines
    left: Array
    right: Array


def _at_shapes(density: Density, shape: Array) -> Slices:
    """Return slices of the density of the shape itself, not of its logarithm.

    It is in the shape itself that the log density is concave.
    """
    log_shape = jnp.log(shape)
    return density.slices_at(log_shape, density.prior.shape.log_kernel(log_shape) - log_shape)


def _touching_points(slices: Slices) -> Array:
    """Return where each slice's two tangents should touch, one on each side of its mode.

    Each is the point whose tangent rises by 1 on its way back to the mode. Such a piece holds at
    most e times the mass of any log-concave slice, and 1.32 times that of a normal one.
    """
    mode = slices.mode(1e-2)

    def log_rise(log_distance: Array) -> tuple[Array, None]:
        slope = with_slope(slices.log_density, mode.x + _SIDES * jnp.exp(log_distance))[1]
        return jnp.log(jnp.maximum(-_SIDES * slope, 1e-300)) + log_distance, None

    guess = -0.5 * jnp.log(jnp.clip(mode.slope, 1e-2, 1e300)) + 0 * _SIDES
    return mode.x + _SIDES * jnp.exp(
        find_root(differentiated(log_rise), guess, 2.0, 0.05, reach=800.0).x
    )


def _pieces(slices: Slices, shape_derivatives: Callable[[Array], Array]) -> _Pieces:
    """Return a piece for each slice, from the tangent planes at its two touching points.

    `shape_derivatives` maps inner coordinates to the log density's derivatives in the shape.
    """
    inner, shape = _touching_points(slices), slices.terms.shape
    height, slope = with_slope(slices.log_density, inner)
    across = shape_derivatives(inner)

    # The two planes meet along the crest.
    bend = slope[0] - slope[1]
    to_crest = (height[1] - height[0] - slope[1] * (inner[1] - inner[0])) / bend
    drift = (across[1] - across[0]) / bend
    left, right = 1 / slope[0], -1 / slope[1]
    log_width = jnp.where((left > 0) & (right > 0), jnp.log(left + right), jnp.nan)
    mass = Lines(shape, height[0] + slope[0] * to_crest + log_width, across[0] + slope[0] * drift)
    return _Pieces(Lines(shape, inner[0] + to_crest, drift), mass, left, right)


# Draws shapes from the envelope. It maps two vectors of uniforms to the index of each draw's piece,
# the density's slice at its shape, and the piece's log mass at that shape.
_Placer = Callable[[Array, Array], tuple[Array, Slices, Array]]


def _over_atoms(density: Density) -> tuple[_Pieces, _Placer, Array]:
    """Return the pieces at the prior's atoms, their `_Placer`, and whether their mass is finite."""
    slices = density.atom_slices()
    pieces = _pieces(slices, jnp.zeros_like)
    probabilities = jax.nn.softmax(pieces.mass.height)

    def place(which: Array, _: Array) -> tuple[Array, Slices, Array]:
        atom = choose(probabilities.cumsum() - probabilities, which)
        own = (slices.terms, slices.log_shape_prior, slices.axis)
        own = jax.tree.map(lambda leaf: leaf[atom] if jnp.ndim(leaf) else leaf, own)
        return atom, Slices(density, *own), pieces.mass.height[atom]

    return pieces, place, jnp.isfinite(probabilities).all()


def _over_shapes(density: Density, outer: Array) -> tuple[_Pieces, _Placer, Array]:
    """Return the same as `_over_atoms` for a continuous shape, with pieces at these coordinates."""
    shapes = jnp.exp(density.prior.shape.bounds.inside(outer))

    def shape_derivatives(inner: Array) -> Array:
        return with_slope(lambda shape: _at_shapes(density, shape).log_density(inner), shapes)[1]

    pieces = _pieces(_at_shapes(density, shapes), shape_derivatives)
    envelope = Envelope.under(pieces.mass, *shape_range(density))

    def place(which: Array, where: Array) -> tuple[Array, Slices, Array]:
        piece, shape, log_mass = envelope.invert(which, where)
        return piece, _at_shapes(density, shape), log_mass

    return pieces, place, envelope.is_proper()


def _propose(
    pieces: _Pieces, place: _Placer, rejects: Array, key: jax.Array, _: None
) -> tuple[Proposals, None]:
    """Return a block of proposals, each as (log shape, u, log weight). It keeps no state."""
    uniforms = jax.random.uniform(key, (4, BLOCK), np.float64)
    piece, slices, log_mass = place(uniforms[0], uniforms[1])

    # One uniform picks the side, and what is left of it the distance.
    left, right = pieces.left[piece], pieces.right[piece]
    from_left = (1 - uniforms[2]) * (left + right)
    is_left = from_left <= left
    fall = -jnp.log(jnp.where(is_left, from_left / left, (from_left - left) / right))
    inner = pieces.apex.take(piece).at(slices.terms.shape) + fall * jnp.where(is_left, -left, right)
    ceiling = log_mass - jnp.log(pieces.left + pieces.right)[piece] - fall

    excess = slices.log_density(inner) - ceiling
    # A density above its envelope cannot be log-concave.
    pierced = excess > rounding_slack(ceiling, slices.density.likelihood.failures * inner)
    fault = fault_where(jnp.isnan(excess).any(), pierced.any())
    values = slices.terms.log_shape, slices.axis.u(inner), jnp.where(rejects, 0.0, excess)
    return Proposals(values, ~rejects | (uniforms[3] < jnp.exp(excess)), BLOCK, fault), None


def envelope_draws(problem: GridProblem, keys: Keys, rejects: Array, count: int) -> Run:
    """Return `count` draws for a data set or a family that `conjugate_draws` cannot serve.

    If it `rejects`, the draws are exact. Otherwise it keeps every proposal, and the run's `weight`
    holds their log importance weights.
    """
    density = problem.density()
    pieces, place, is_proper = (
        _over_atoms(density)
        if problem.prior.has_atoms
        else _over_shapes(density, bulk(density).at(_POSITIONS))
    )
    propose = functools.partial(_propose, pieces, place, rejects)
    found = collect(keys.key, propose, None, count, fault_where(~is_proper, False))

    points, size = density.points(*found.values[:2]), jnp.where(found.fault == 0, count, jnp.nan)
    status = status_of(found.fault)
    run = Run.of(points.parameters, status, ess=size, ess_tail=size, acceptance=found.acceptance)
    return run._replace(weight=found.values[2])
