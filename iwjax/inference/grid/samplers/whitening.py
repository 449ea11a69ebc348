"""Coordinates in which a posterior is close to a standard normal, with the mode at 0.

For a normal posterior this is whitening by the Hessian at the mode. With few failures, or times
far from 1, the posterior is skewed and curved and one Hessian misleads. So widths are measured
on each side of the mode, and the inner coordinate follows the ridge. The maps are smooth
bijections with exact Jacobians: a poor one slows the chains, but cannot bias them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._numerics.span import Span
from iwjax.families.parameters import Parameters
from iwjax.inference.grid.density import Density, Slices

# Spans end where a normal density would be this many standard deviations from its mode.
_DEVIATIONS = 3.0
_DEPTH = _DEVIATIONS**2 / 2
# Where the ridge is measured, in standard deviations of the shape.
_KNOTS = np.linspace(-4.5, 4.5, 7)
# The half-width of a `_Warp`'s bend, in standard deviations.
_RADIUS = 2.0
_MOST_SKEW = 0.9


class _Warp(NamedTuple):
    """A smooth, increasing map from a standard normal variable to a skewed coordinate.

    Its graph is a hyperbola through (0, centre). Its derivative goes from scale * (1 - skew) on the
    far left to scale * (1 + skew) on the far right.
    """

    centre: Array
    scale: Array
    skew: Array

    @classmethod
    def fitting(cls, span: Span) -> "_Warp":
        """Return the map that sends ±`_DEVIATIONS` to the span's ends.

        It sends 0 to the mode, unless that is so near one end that the skew is clipped.
        """
        scale = (span.left + span.right) / (2 * _DEVIATIONS)
        lean, bend = (span.right - span.left) / 2, np.hypot(_DEVIATIONS, _RADIUS) - _RADIUS
        skew = jnp.clip(lean / (scale * bend), -_MOST_SKEW, _MOST_SKEW)
        return cls(span.mode + lean - scale * skew * bend, scale, skew)

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """Return the coordinate at z, and its derivative."""
        radius = jnp.sqrt(z**2 + _RADIUS**2)
        offset = z + self.skew * (radius - _RADIUS)
        return self.centre + self.scale * offset, self.scale * (1 + self.skew * z / radius)


class _Polyline(NamedTuple):
    """A piecewise linear function, whose end segments continue beyond its knots."""

    first: Array
    knots: Array
    slopes: Array

    @classmethod
    def through(cls, knots: Array, values: Array) -> "_Polyline":
        widths = jnp.diff(knots)
        return cls(values[0], knots, jnp.where(widths > 0, jnp.diff(values) / widths, 0.0))

    def __call__(self, x: Array) -> Array:
        knots, last, value = self.knots, len(self.slopes) - 1, self.first
        for n, slope in enumerate(self.slopes):
            held = jnp.clip(x, knots[n] if n else None, knots[n + 1] if n < last else None)
            value += slope * (held - knots[n])
        return value


class Plane(NamedTuple):
    """The `Whitened` posterior of two continuous parameters. A position has length 2.

    Attributes:
        outer_warp: maps the first element of a position to the outer coordinate.
        inner_warp: skews the second element, before it is scaled and shifted.
        ridge: the centre of the inner coordinate, as a function of `_straightening`.
        scale: the scale of the inner coordinate, as a function of the outer one.
    """

    density: Density
    outer_warp: _Warp
    inner_warp: _Warp
    ridge: _Polyline
    scale: _Polyline

    @property
    def dimensions(self) -> int:
        return 2

    @classmethod
    def of(cls, density: Density, outer: Span) -> "Plane":
        """Fit the maps to a density, whose outer coordinate has this span."""
        outer_warp = _Warp.fitting(outer)
        # Far beyond a steep fall on the right, the density would overflow.
        knots = jnp.minimum(outer_warp(_KNOTS)[0], outer.mode + 1.5 * outer.right)
        slices = density.slices(knots)
        spans = slices.rough_span(_DEPTH)[0]
        warps = _Warp.fitting(spans)
        ridge = _Polyline.through(_straightening(slices), warps.centre)
        scale = _Polyline.through(knots, warps.scale)
        inner_warp = _Warp(jnp.zeros(()), jnp.ones(()), warps.skew[len(_KNOTS) // 2])
        return cls(density, outer_warp, inner_warp, ridge, scale)

    def _place(self, position: Array) -> tuple[Slices, Array, Array]:
        """Return the slices and inner coordinates at these positions, and the map's Jacobian."""
        outer, outer_derivative = self.outer_warp(position[..., 0])
        inner, inner_derivative = self.inner_warp(position[..., 1])
        slices = self.density.slices(outer)
        scale = self.scale(jnp.clip(outer, self.scale.knots[0], self.scale.knots[-1]))
        inner = self.ridge(_straightening(slices)) + scale * inner
        return slices, inner, outer_derivative * inner_derivative * scale

    def log_density(self, position: Array) -> Array:
        slices, inner, jacobian = self._place(position)
        return slices.log_density(inner) + jnp.log(jacobian)

    def draws(self, key: jax.Array, positions: Array) -> tuple[Parameters, Array]:
        slices, inner, _ = self._place(positions)
        return _with_monitored(
            self.density, slices.terms.log_shape, slices.axis.u(inner), slices.terms.log_shape
        )


def _straightening(slices: Slices) -> Array:
    """Return the function of the shape in which the ridge is nearly straight.

    It is the shape itself if the prior is on the rate, and -1 / shape if it is on a life.
    """
    shape = slices.terms.shape
    return -1 / jnp.maximum(shape, 1e-100) if slices.density.prior.is_on_life else shape


class Line(NamedTuple):
    """The `Whitened` posterior for a shape with atoms. A position is the inner coordinate alone.

    The chains run on the density summed over the atoms, and each draw's atom is drawn afterwards.
    """

    slices: Slices
    warp: _Warp

    @property
    def dimensions(self) -> int:
        return 1

    @classmethod
    def of(cls, density: Density) -> "Line":
        """Fit a map to the density at each atom."""
        slices = density.atom_slices()
        return cls(slices, _Warp.fitting(slices.rough_span(_DEPTH)[0]))

    def _place(self, position: Array) -> tuple[Array, Array]:
        """Return the inner coordinates and log densities, with the atoms along the last axis."""
        inner, slope = self.warp(position)
        return inner, self.slices.log_density(inner) + jnp.log(slope)

    def log_density(self, position: Array) -> Array:
        return jax.nn.logsumexp(self._place(position)[1], axis=-1)

    def draws(self, key: jax.Array, positions: Array) -> tuple[Parameters, Array]:
        inner, log_densities = self._place(positions)
        atom, slices = jax.random.categorical(key, log_densities), self.slices
        u = jnp.take_along_axis(slices.axis.u(inner), atom[..., None], axis=-1)[..., 0]
        # A shape with atoms may never change, so the chains' own coordinate stands in for it.
        return _with_monitored(slices.density, slices.terms.log_shape[atom], u, positions[..., 0])


def _with_monitored(
    density: Density, log_shape: Array, u: Array, first: Array
) -> tuple[Parameters, Array]:
    """Return the parameters, and the variables to monitor: `first` and the inner parameter."""
    parameters = density.points(log_shape, u).parameters
    return parameters, jnp.stack([first, parameters[density.parametrisation.inner]])


def bulk(density: Density) -> Span:
    """Return the span of the shape's marginal, to about `_DEVIATIONS` standard deviations."""
    return density.outer_span(_DEPTH, size=12, slack=0.1)


def whiten(density: Density) -> Plane | Line:
    """Return the density in coordinates for a Markov chain."""
    return Line.of(density) if density.prior.has_atoms else Plane.of(density, bulk(density))
