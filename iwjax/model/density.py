"""The log-posterior of one data set, in coordinates that range over the whole plane.

The *outer* coordinate is the log shape. The *inner* one is the log of whatever the prior is put
on, signed so that u rises with it. Both pass through a `Window` where the prior is bounded.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax.model.families import Family, log_z_at_fraction
from iwjax.model.likelihood import Likelihood, ShapeTerms
from iwjax.model.points import Points
from iwjax.model.priors import Atoms, Gamma, Marginal, Prior
from iwjax.model.sample import Sample
from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import stored
from iwjax.numerics.roots import MAX_STEPS, Root
from iwjax.numerics.span import Span, Window, enclose, find_mode
from iwjax.numerics.struct import Struct, replace

# A pytree that multiplies the posterior by exp(tilt(points)), so that nodes follow the product.
Tilt = Callable[[Points], Array]

# A density that has not fallen this far from the first guess never will.
_REACH = 1e9


class Problem(Struct):
    """Everything that defines a posterior. The sign is data, so the families share kernels.

    The likelihood is raised to `power`, if there is one.
    """

    sample: Sample
    prior: Prior
    sign: Array
    power: Array | None = None

    @classmethod
    def of(cls, sample: Sample, family: type[Family], prior: Prior) -> "Problem":
        return cls(sample, prior, np.float64(family.sign))

    def density(self, tilt: Tilt | None = None, *, reversible: bool = False) -> "Density":
        sample = self.sample
        if self.power is not None:
            sample = replace(sample, count=self.power * sample.count)
        return Density(Likelihood.of(sample, self.sign, reversible=reversible), self.prior, tilt)


class InnerAxis(NamedTuple):
    """u = offset + slope * window.inside(inner), for each shape."""

    offset: Array
    slope: Array
    window: Window | None

    def u(self, inner: Array) -> Array:
        return self.offset + self.slope * bounded(self.window, inner)

    def inner(self, u: Array) -> Array:
        return unbounded(self.window, (u - self.offset) / self.slope)


def bounded(window: Window | None, free: Array) -> Array:
    return free if window is None else window.inside(free)


def unbounded(window: Window | None, value: Array) -> Array:
    return value if window is None else window.free(value)


def _log_jacobian(window: Window | None, free: Array) -> Array:
    return 0.0 if window is None else window.log_jacobian(free)


class Density(NamedTuple):
    """Likelihood times prior, up to the prior's constant."""

    likelihood: Likelihood
    prior: Prior
    tilt: Tilt | None = None

    @property
    def shape_prior(self) -> Marginal:
        assert self.prior.shape is not None, "the default is filled in before any kernel runs"
        return self.prior.shape

    def likely_outer(self) -> Array:
        guess = self.likelihood.likely_log_shape()
        window = self.shape_prior.log_support()
        return guess if window is None else jnp.clip(guess, window.lower, window.upper)

    def slices(self, outer: Array, log_exposure: Array | None = None) -> "Slices":
        """The density at these outer coordinates, as a function of the inner one."""
        window = self.shape_prior.log_support()
        log_shape = bounded(window, outer)
        log_prior = self.shape_prior.log_kernel(log_shape) + _log_jacobian(window, outer)
        return self.slices_at(log_shape, stored(log_prior), log_exposure)

    def atom_slices(self) -> "Slices":
        """The same for each value that a fixed or discrete shape can take."""
        assert isinstance(self.shape_prior, Atoms)
        values, log_probabilities = self.shape_prior.atoms()
        return self.slices_at(jnp.log(values), log_probabilities)

    def slices_at(
        self, log_shape: Array, log_prior: Array, log_exposure: Array | None = None
    ) -> "Slices":
        terms = self.likelihood.shape_terms(log_shape, log_exposure)
        sign, window = self.likelihood.sign, self.prior.level.log_support()
        offset = sign * terms.shape * self.likelihood.centre
        if self.prior.rate is not None:
            return Slices(self, terms, log_prior, InnerAxis(offset, 1.0, window))
        if self.prior.fraction is not None:
            offset += log_z_at_fraction(sign, self.prior.fraction)
        if window is not None:
            ends = jnp.sort(-sign * jnp.stack(window))
            window = Window(ends[0], ends[1])
        return Slices(self, terms, log_prior, InnerAxis(offset, terms.shape, window))


class Slices(NamedTuple):
    """The density along the inner coordinate. Its last axes match those of the shapes."""

    density: Density
    terms: ShapeTerms
    log_shape_prior: Array
    axis: InnerAxis

    def points(self, inner: Array) -> Points:
        likelihood = self.density.likelihood
        log_shape, shape = self.terms.log_shape, self.terms.shape
        return Points(log_shape, shape, self.axis.u(inner), likelihood.centre, likelihood.sign)

    def log_density(self, inner: Array) -> Array:
        return self._log_density(inner, self.points(inner))

    def around(self, modes: Array, offsets: Array) -> tuple[Points, Array]:
        """Points and log density at inner coordinates `modes + offsets`, faster where every
        slice has the same offsets."""
        inner = modes + offsets
        points = self.points(inner)
        if offsets.shape[-1] == 1 and self.density.prior.rate and self.axis.window is None:
            points = points._replace(split=(self.axis.u(modes), jnp.exp(offsets)))
        return points, self._log_density(inner, points)

    def _log_density(self, inner: Array, points: Points) -> Array:
        likelihood, prior, tilt = self.density
        log_level = bounded(self.axis.window, inner)
        if prior.rate is None:
            log_level = -points.sign * log_level
        if points.split is not None and isinstance(prior.rate, Gamma):
            log_level_prior = prior.rate.log_kernel_at(log_level, points.rate)
        else:
            log_level_prior = prior.level.log_kernel(log_level)
        return (
            likelihood.log_value(self.terms, points)
            + self.log_shape_prior
            + log_level_prior
            + _log_jacobian(self.axis.window, inner)
            + prior.log_joint_factor(points.log_shape, points.log_rate)
            + (0.0 if tilt is None else tilt(points))
        )

    def mode(self, tolerance: float, max_steps: int = MAX_STEPS) -> Root:
        """The inner mode of each slice, to `tolerance` standard deviations."""
        axis, likelihood = self.axis, self.density.likelihood
        guess = (likelihood.likely_u(self.terms) - axis.offset) / axis.slope
        if self.density.prior.rate is None:
            # At a tiny shape the likelihood points to a life that the prior cannot evaluate.
            at_centre = -likelihood.sign * likelihood.centre
            guess = jnp.clip(jnp.nan_to_num(guess), at_centre - 30, at_centre + 30)
        if axis.window is not None:
            guess = jnp.clip(guess, axis.window.lower, axis.window.upper)
        scale = 2 / jnp.maximum(axis.slope, 0.2)
        return find_mode(self.log_density, guess, scale, tolerance, self._reach(), max_steps)

    def span(self, depth: Array, tolerance: float) -> tuple[Span, Root, Array]:
        """Each slice's range within `depth` of its peak, its mode, and whether it has both ends."""
        mode = self.mode(tolerance)
        span, closed = enclose(self.log_density, mode, depth, tolerance, self._reach())
        return span, mode, closed

    def _reach(self) -> Array:
        return _REACH * jnp.maximum(1 / self.axis.slope, 1 + jnp.abs(self.axis.offset))
