"""The log-posterior of one data set, in coordinates that range over the whole plane.

The *outer* coordinate is the log shape. The *inner* one is the log of whatever the prior is put
on, signed so that u rises with it. Both pass through a `Window` where the prior is bounded.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.closure import Closure
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, replace, static
from iwjax._numerics.roots import Root
from iwjax._numerics.span import Span, enclose, find_mode, log_gamma_span
from iwjax._numerics.window import Bounds, Window
from iwjax._numerics.zoom import zoom
from iwjax.inference.grid.likelihood import Likelihood
from iwjax.inference.grid.parametrisation import Parametrisation
from iwjax.models.likelihoods.rows import ShapeTerms
from iwjax.models.model import Points
from iwjax.models.variables import Tilt
from iwjax.priors.forms import AtomsForm, SmoothForm

START_DEPTH, MOST_ORDER = 2.0, 2.0  # see `GridProblem`


class PriorForm(Struct):
    """The prior as the grid takes it.

    `level` is the prior on the rate; or if it `is_on_life`, on the time at which log z is `log_z`,
    which is 0 for the scale.
    """

    shape: SmoothForm | AtomsForm
    level: SmoothForm
    log_z: Array
    joint: Closure | None
    is_on_life: bool = static()

    @property
    def has_atoms(self) -> bool:
        """Whether the shape takes only separate values."""
        return isinstance(self.shape, AtomsForm)

    @property
    def has_user_function(self) -> bool:
        """Whether any of it is a function of the user's."""
        functions = self.joint, self.level.function, getattr(self.shape, "function", None)
        return any(function is not None for function in functions)


class InnerAxis(NamedTuple):
    """u = offset + slope * bounds.inside(inner), for each shape."""

    offset: Real
    slope: Real
    bounds: Bounds

    def u(self, inner: Array) -> Array:
        return self.offset + self.slope * self.bounds.inside(inner)

    def inner(self, u: Array) -> Array:
        return self.bounds.free((u - self.offset) / self.slope)


class Density(Struct):
    """Likelihood times prior, up to the prior's constant. See `GridProblem` for the fields."""

    likelihood: Likelihood
    prior: PriorForm
    parametrisation: Parametrisation
    tilt: Tilt | None
    start: Span | None
    has_conjugate_prior: bool = static()

    @property
    def is_conjugate(self) -> bool:
        """Whether the rate is gamma for each shape. A tilt can spoil that."""
        return self.has_conjugate_prior and self.tilt is None

    def points(self, log_shape: Array, u: Array) -> Points:
        """Return the model's parameters and distribution."""
        return self.parametrisation.points(log_shape, jnp.exp(log_shape), u, self.likelihood.centre)

    def log_likelihood(self, log_shape: Array, u: Array) -> Array:
        """Return the log-likelihood."""
        terms = self.likelihood.shape_terms(log_shape)
        return self.likelihood.log_value(terms, self.points(log_shape, u).distribution)

    def log_value(self, log_shape: Array, u: Array) -> Array:
        """The density of the log shape and the inner coordinate, were neither prior bounded."""
        slices = self.slices_at(log_shape, self.prior.shape.log_kernel(log_shape))
        axis = slices.axis._replace(bounds=Bounds())
        return slices._replace(axis=axis).log_density(axis.inner(u))

    def log_posterior(self, log_shape: Array, u: Array) -> Array:
        """The same for the log shape and u."""
        return self.log_value(log_shape, u) - (log_shape if self.prior.is_on_life else 0.0)

    def allows(self, log_shape: Array, u: Array) -> Array:
        """Whether the point is within the priors' bounds."""
        axis = self.slices_at(log_shape, 0.0).axis
        inner, outer = (u - axis.offset) / axis.slope, self.prior.shape.bounds
        return (outer.clip(log_shape) == log_shape) & (axis.bounds.clip(inner) == inner)

    def likely_outer(self) -> Array:
        if self.start is not None:
            return without_derivatives(self.start.mode)
        return self.prior.shape.bounds.clip(self.likelihood.likely_log_shape())

    def likely_span(self, depth: float) -> Span:
        """A first guess at the range of the shape's marginal."""
        if self.start is not None:
            mode, left, right = without_derivatives(self.start)
            ratio = np.sqrt(depth / START_DEPTH)
            return Span(mode, ratio * left, ratio * right)
        return log_gamma_span(self.likely_outer(), jnp.maximum(self.likelihood.failures, 2), depth)

    def outer_span(self, depth: float, size: int, slack: float) -> Span:
        """That range itself, from `size` slices at a time, to the share `slack` of its length."""

        def log_mass(outer: Array) -> Array:
            return self.slices(outer).rough_span(depth)[1]

        return zoom(log_mass, self.likely_span(depth), depth, size, slack)

    def slices(self, outer: Array, log_exposure: Array | None = None) -> "Slices":
        """The density at these outer coordinates, as a function of the inner one."""
        log_shape, log_jacobian = self.prior.shape.bounds.inside_with_jacobian(outer)
        log_prior = self.prior.shape.log_kernel(log_shape) + log_jacobian
        return self.slices_at(log_shape, log_prior, log_exposure)

    def atom_slices(self, log_exposure: Array | None = None) -> "Slices":
        """The same for each value that a fixed or discrete shape can take."""
        atoms = self.prior.shape
        assert isinstance(atoms, AtomsForm)
        return self.slices_at(atoms.points, atoms.log_probabilities, log_exposure)

    def slices_at(
        self, log_shape: Array, log_prior: Real, log_exposure: Array | None = None
    ) -> "Slices":
        terms, prior = self.likelihood.shape_terms(log_shape, log_exposure), self.prior
        offset = (
            terms.shape * (self.parametrisation.direction * self.likelihood.centre) + prior.log_z
        )
        bounds = prior.level.bounds
        if bounds.window is not None and self.level_sign < 0:
            bounds = replace(bounds, window=Window(-bounds.window.upper, -bounds.window.lower))
        axis = InnerAxis(offset, terms.shape if prior.is_on_life else 1.0, bounds)
        return Slices(self, terms, log_prior, axis)

    @property
    def level_sign(self) -> float:
        """1 if u rises with what the prior is put on, and otherwise -1."""
        return -self.parametrisation.direction if self.prior.is_on_life else 1.0


class Slices(NamedTuple):
    """The density along the inner coordinate. Its last axes match those of the shapes."""

    density: Density
    terms: ShapeTerms
    log_shape_prior: Real
    axis: InnerAxis

    def points(self, inner: Array) -> Points:
        return self._points(self.axis.u(inner))

    def _points(self, u: Array, split: tuple[Array, Array] | None = None) -> Points:
        density, terms = self.density, self.terms
        return density.parametrisation.points(
            terms.log_shape, terms.shape, u, density.likelihood.centre, split
        )

    def times(self, log_factor: Real) -> "Slices":
        """With a factor for each shape."""
        return self._replace(log_shape_prior=self.log_shape_prior + log_factor)

    def log_density(self, inner: Array, split: tuple[Array, Array] | None = None) -> Array:
        """Return the log density. Pass the `split` of e^u at these points, if it is at hand."""
        density, prior, parametrisation = (
            self.density,
            self.density.prior,
            self.density.parametrisation,
        )
        inside, log_jacobian = self.axis.bounds.inside_with_jacobian(inner)
        points = self._points(self.axis.offset + self.axis.slope * inside, split)
        rate = None if split is None or prior.is_on_life else parametrisation.exp_inner(points)
        total = density.likelihood.log_value(self.terms, points.distribution) + self.log_shape_prior
        total += prior.level.log_kernel(density.level_sign * inside, rate) + log_jacobian
        if prior.joint is not None:
            total += parametrisation.model.log_joint_prior(prior.joint, points.parameters)
        return total if density.tilt is None else total + density.tilt(points)

    def gamma_part(self) -> tuple[Array, Array]:
        """The failures and the log exposure of e^u, each with those of its gamma prior."""
        a, log_b = self._of_gamma_prior()
        return self.density.likelihood.failures + a, jnp.logaddexp(self.terms.log_exposure, log_b)

    def _of_gamma_prior(self) -> tuple[Real, Array]:
        """A gamma prior on the rate counts as so many failures and so much log exposure of e^u."""
        prior = self.density.prior
        a, b = (0.0, 0.0) if prior.is_on_life else (prior.level.a, prior.level.b)
        return a, jnp.log(b) - self.axis.offset

    def mode(self, tolerance: float, *, is_rough: bool = False) -> Root:
        """The inner mode of each slice, to `tolerance` standard deviations. A rough search is
        a small program, and promises nothing."""
        axis, density = self.axis, self.density
        if density.is_conjugate:
            events, log_exposure = self.gamma_part()
            found = (events > 0) & (log_exposure > -jnp.inf)
            inner = jnp.where(found, jnp.log(events) - log_exposure, 0.0) - axis.offset
            zero = jnp.zeros_like(inner)
            return Root(inner, zero, events + zero, self.log_density(inner), found)
        likely_u = density.likelihood.likely_u(self.terms, *self._of_gamma_prior())
        guess = (likely_u - axis.offset) / axis.slope
        # At a tiny shape the likelihood points to a life that the prior cannot evaluate.
        at_centre = density.level_sign * density.likelihood.centre
        near_centre = jnp.clip(
            jnp.where(jnp.isnan(guess), 0, guess), at_centre - 30, at_centre + 30
        )
        guess = axis.bounds.clip(near_centre if density.prior.is_on_life else guess)
        scale = 2 / jnp.maximum(axis.slope, 0.2)

        reach = None if is_rough else self._reach()
        return find_mode(self.log_density, guess, scale, tolerance, reach)

    def span(self, depth: float, tolerance: float) -> tuple[Span, Root, Array]:
        """Each slice's range within `depth` of its peak, its mode, and whether it has both ends."""
        mode = self.mode(tolerance)
        if self.density.is_conjugate:
            span = log_gamma_span(mode.x, jnp.where(mode.found, mode.slope, 1.0), depth)
            return span, mode, mode.found & (span.left < self._reach())
        span, closed = enclose(self.log_density, mode, depth, tolerance, self._reach())
        return span, mode, closed

    def rough_span(self, depth: float) -> tuple[Span, Array]:
        """Each slice's range, and the logarithm of its mass, up to a factor near 1."""
        span, mode, _ = self.span(depth, 1e-2)
        return span, mode.extra + jnp.log(span.left + span.right)

    def _reach(self) -> Array:
        return self.density.parametrisation.reach * jnp.maximum(
            1 / self.axis.slope, 1 + jnp.abs(self.axis.offset)
        )
