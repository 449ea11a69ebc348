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
_RADIUS = 2.0
_MOST_SKEW = 0.9


class _Warp(NamedTuple):
    """A hyperbola: its slope goes from spread * (1 - skew) on the left to spread * (1 + skew)."""

    centre: Array
    spread: Array
    skew: Array

    @classmethod
    def fitting(cls, span: Span) -> "_Warp":
        """Through the span's ends; and through its mode, unless that is hard against a wall."""
        spread = (span.left + span.right) / (2 * _DEVIATIONS)
        lean, bend = (span.right - span.left) / 2, np.hypot(_DEVIATIONS, _RADIUS) - _RADIUS
        skew = jnp.clip(lean / (spread * bend), -_MOST_SKEW, _MOST_SKEW)
        return cls(span.mode + lean - spread * skew * bend, spread, skew)

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """The coordinate, and its derivative."""
        radius = jnp.sqrt(z**2 + _RADIUS**2)
        offset = z + self.skew * (radius - _RADIUS)
        return self.centre + self.spread * offset, self.spread * (1 + self.skew * z / radius)


class _Polyline(NamedTuple):
    """Straight between its knots, and beyond them as its end segments are."""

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
    """Both parameters, from positions with a last axis of length 2."""

    density: Density
    outer_warp: _Warp
    inner_warp: _Warp
    ridge: _Polyline
    spread: _Polyline

    @property
    def dimensions(self) -> int:
        return 2

    @classmethod
    def of(cls, density: Density, outer: Span) -> "Plane":
        outer_warp = _Warp.fitting(outer)
        # Far beyond a wall on the right, the density would overflow.
        knots = jnp.minimum(outer_warp(_KNOTS)[0], outer.mode + 1.5 * outer.right)
        slices = density.slices(knots)
        spans = slices.rough_span(_DEPTH)[0]
        warps = _Warp.fitting(spans)
        ridge = _Polyline.through(_straightening(slices), warps.centre)
        spread = _Polyline.through(knots, warps.spread)
        inner_warp = _Warp(jnp.zeros(()), jnp.ones(()), warps.skew[len(_KNOTS) // 2])
        return cls(density, outer_warp, inner_warp, ridge, spread)

    def _place(self, position: Array) -> tuple[Slices, Array, Array]:
        """Slices, inner coordinates, and the Jacobian."""
        outer, outer_slope = self.outer_warp(position[..., 0])
        inner, inner_slope = self.inner_warp(position[..., 1])
        slices = self.density.slices(outer)
        spread = self.spread(jnp.clip(outer, self.spread.knots[0], self.spread.knots[-1]))
        inner = self.ridge(_straightening(slices)) + spread * inner
        return slices, inner, outer_slope * inner_slope * spread

    def log_density(self, position: Array) -> Array:
        slices, inner, jacobian = self._place(position)
        return slices.log_density(inner) + jnp.log(jacobian)

    def draws(self, key: jax.Array, positions: Array) -> tuple[Parameters, Array]:
        slices, inner, _ = self._place(positions)
        return _with_monitored(
            self.density, slices.terms.log_shape, slices.axis.u(inner), slices.terms.log_shape
        )


def _straightening(slices: Slices) -> Array:
    """A function of the shape in which the ridge is straight, whether data or prior fix it."""
    shape = slices.terms.shape
    return -1 / jnp.maximum(shape, 1e-100) if slices.density.prior.is_on_life else shape


class Line(NamedTuple):
    """The inner coordinate alone, for a shape with atoms. The chains sum over those."""

    slices: Slices
    warp: _Warp

    @property
    def dimensions(self) -> int:
        return 1

    @classmethod
    def of(cls, density: Density) -> "Line":
        slices = density.atom_slices()
        return cls(slices, _Warp.fitting(slices.rough_span(_DEPTH)[0]))

    def _place(self, position: Array) -> tuple[Array, Array]:
        """Inner coordinates and log densities, with the atoms along the last axis."""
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
    """Return the parameters; and for the diagnostics, `first` and the inner parameter."""
    parameters = density.points(log_shape, u).parameters
    return parameters, jnp.stack([first, parameters[density.parametrisation.inner]])


def bulk(density: Density) -> Span:
    """The span of the shape's marginal."""
    return density.outer_span(_DEPTH, size=12, slack=0.1)


def whiten(density: Density) -> Plane | Line:
    return Line.of(density) if density.prior.has_atoms else Plane.of(density, bulk(density))
