"""The log-posterior of one data set, in coordinates that range over the whole plane.

The *outer* coordinate is the log shape. The *inner* one is the log of whatever the prior is put
on, signed so that u rises with it. Both pass through a `Window` where the prior is bounded.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax._batching.run import elementwise
from iwjax._core.arrays import Array, Real, is_traced
from iwjax._core.derivatives import without_derivatives
from iwjax._core.flags import Flag, maybe, pick
from iwjax._core.struct import Struct, replace, static
from iwjax._numerics.roots import Root
from iwjax._numerics.span import Span, enclose, find_mode, log_gamma_span
from iwjax._numerics.window import Support, Window
from iwjax._numerics.zoom import zoom
from iwjax.data.sample import Sample, for_kernels, has_own_kernels
from iwjax.families.law import CostlyRows, Law, Likelihood, Points, Rows, ShapeTerms
from iwjax.families.standard_law import StandardLaw
from iwjax.model.prior_form import AtomsForm, PriorForm, SmoothForm, of_logarithms
from iwjax.model.priors import Gamma, Prior
from iwjax.model.variables import Tilt

START_DEPTH, MOST_ORDER = 2.0, 2.0
_MANY_SINGLE = 6  # rows, from which taking ten at a time pays


class Problem(Struct):
    """Everything that defines a posterior.

    The likelihood is raised to `power`, and the whole multiplied by exp(`tilt`), if there is one.
    A defined family's searches `start` from the outer span within `START_DEPTH` of the peak, and it
    `has_moments` if both parameters are known to have them up to ± `MOST_ORDER`.
    """

    sample: Sample
    prior: PriorForm
    law: Law
    power: Array | None = None
    tilt: Tilt | None = None
    start: Span | None = None
    has_moments: Array | None = None
    costly_rows: CostlyRows = static(default=CostlyRows())

    @classmethod
    def of(cls, sample: Sample, law: Law, prior: Prior) -> "Problem":
        assert prior.shape is not None, "the default is filled in first"
        level = prior.level._form()
        assert isinstance(level, SmoothForm)
        log_z = np.zeros(()) if prior.fraction is None else log_z_at(law, prior.fraction)
        form = PriorForm(prior.shape._form(), level, Flag(prior.rate is None), log_z, prior.joint)
        problem = cls(for_kernels(sample, prior), form, law)
        if (
            is_traced(sample)
            or problem.sample.entry is not None
            or not has_own_kernels(sample, prior)
        ):
            return problem
        form = replace(form, is_gamma=isinstance(prior.rate, Gamma) and prior.joint is None)
        return replace(problem, prior=form, costly_rows=_costly_rows(problem.sample, law))

    @property
    def rows(self) -> int:
        return self.sample.count.shape[-1]

    @property
    def is_conjugate(self) -> bool:
        """Whether the rate is known to be gamma, given the shape."""
        has_gamma_prior = self.prior.is_gamma and self.tilt is None
        return self.law.has_gamma_rate and has_gamma_prior and self.costly_rows.most == 0

    @property
    def has_moving_support(self) -> bool:
        """Whether the range of possible times depends on a parameter that varies continuously."""
        with_first, with_last = getattr(self.law, "moves_support", (False, False))
        return with_last or (with_first and not self.prior.has_atoms)

    def density(self, *, reversible: bool = False) -> "Density":
        sample, count, costly = self.sample, self.sample.count, self.costly_rows
        if self.power is not None:
            count, costly = self.power * count, costly._replace(are_single=False)
        rows = Rows(*sample.bounds(), count, sample.entry, sample.limit, costly)
        likelihood = self.law.likelihood(rows, reversible)
        return Density(likelihood, self.prior, self.law, self.tilt, self.start, self.is_conjugate)


def _costly_rows(sample: Sample, law: Law) -> CostlyRows:
    """Of a sample with no truncation."""
    lower, upper = sample.lower, sample.upper
    is_costly = law.is_costly(lower, upper) & (sample.count > 0)
    most = int(is_costly.sum(-1).max(initial=0))
    return CostlyRows(
        most if most <= 1 else None,
        has_intervals=bool((is_costly & (lower > 0) & (upper < np.inf)).any()),
        are_single=most >= _MANY_SINGLE and not (is_costly & (sample.count != 1)).any(),
    )


@elementwise
def log_z_at(law: Law, fraction: Real) -> Array:
    assert isinstance(law, StandardLaw)
    return law.log_z_at_fraction(fraction)


class InnerAxis(NamedTuple):
    """u = offset + slope * support.inside(inner), for each shape."""

    offset: Real
    slope: Real
    support: Support

    def u(self, inner: Array) -> Array:
        return self.offset + self.slope * self.support.inside(inner)

    def inner(self, u: Array) -> Array:
        return self.support.free((u - self.offset) / self.slope)


class Density(NamedTuple):
    """Likelihood times prior, up to the prior's constant."""

    likelihood: Likelihood
    prior: PriorForm
    law: Law
    tilt: Tilt | None
    start: Span | None
    is_conjugate: bool

    def points(self, log_shape: Array, u: Array) -> Points:
        return Points(log_shape, jnp.exp(log_shape), u, self.likelihood.centre, self.law)

    def log_likelihood(self, log_shape: Array, u: Array) -> Array:
        terms = self.likelihood.shape_terms(log_shape)
        return self.likelihood.log_value(terms, self.points(log_shape, u))

    def log_value(self, log_shape: Array, u: Array) -> Array:
        """The density of the log shape and the inner coordinate, were neither prior bounded."""
        slices = self.slices_at(log_shape, self.prior.shape.log_kernel(log_shape))
        axis = slices.axis._replace(support=Support())
        return slices._replace(axis=axis).log_density(axis.inner(u))

    def log_posterior(self, log_shape: Array, u: Array) -> Array:
        """The same for the log shape and u."""
        return self.log_value(log_shape, u) - pick(self.prior.is_on_life, log_shape, 0.0)

    def allows(self, log_shape: Array, u: Array) -> Array:
        """Whether the point is within the priors' bounds."""
        axis = self.slices_at(log_shape, 0.0).axis
        inner, outer = (u - axis.offset) / axis.slope, self.prior.shape.support
        return (outer.clip(log_shape) == log_shape) & (axis.support.clip(inner) == inner)

    def likely_outer(self) -> Array:
        if self.start is not None:
            return without_derivatives(self.start.mode)
        return self.prior.shape.support.clip(self.likelihood.likely_log_shape())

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
        log_shape, log_jacobian = self.prior.shape.support.inside_with_jacobian(outer)
        log_prior = self.prior.shape.log_kernel(log_shape) + log_jacobian
        return self.slices_at(log_shape, log_prior, log_exposure)

    def atom_slices(self, log_exposure: Array | None = None) -> "Slices":
        """The same for each value that a fixed or discrete shape can take."""
        atoms = self.prior.shape
        assert isinstance(atoms, AtomsForm)
        return self.slices_at(jnp.log(atoms.values), atoms.log_chances, log_exposure)

    def slices_at(
        self, log_shape: Array, log_prior: Real, log_exposure: Array | None = None
    ) -> "Slices":
        terms, prior = self.likelihood.shape_terms(log_shape, log_exposure), self.prior
        offset = terms.shape * (self.law.direction * self.likelihood.centre) + prior.log_z
        ends = [self.level_sign * end for end in prior.level.support.window]
        support = prior.level.support._replace(
            window=Window(jnp.minimum(*ends), jnp.maximum(*ends))
        )
        axis = InnerAxis(offset, pick(prior.is_on_life, terms.shape, 1.0), support)
        return Slices(self, terms, log_prior, axis)

    @property
    def level_sign(self) -> Real:
        """1 if u rises with what the prior is put on, and otherwise -1."""
        return pick(self.prior.is_on_life, -self.law.direction, 1.0)


class Slices(NamedTuple):
    """The density along the inner coordinate. Its last axes match those of the shapes."""

    density: Density
    terms: ShapeTerms
    log_shape_prior: Real
    axis: InnerAxis

    def points(self, inner: Array) -> Points:
        return self._points(self.axis.u(inner))

    def _points(self, u: Array) -> Points:
        density, terms = self.density, self.terms
        return Points(terms.log_shape, terms.shape, u, density.likelihood.centre, density.law)

    def times(self, log_factor: Real) -> "Slices":
        """With a factor for each shape."""
        return self._replace(log_shape_prior=self.log_shape_prior + log_factor)

    def log_density(self, inner: Array, split: tuple[Array, Array] | None = None) -> Array:
        """Pass the `split` of e^u at these points, if it is at hand."""
        likelihood, prior, _, tilt, *_ = self.density
        inside, log_jacobian = self.axis.support.inside_with_jacobian(inner)
        points = self._points(self.axis.offset + self.axis.slope * inside)._replace(split=split)
        rate = None if split is None or maybe(prior.is_on_life) else points.rate
        log_level_prior = prior.level.log_kernel(self.density.level_sign * inside, rate)
        total = likelihood.log_value(self.terms, points) + self.log_shape_prior + log_level_prior
        if prior.joint is not None:
            total += of_logarithms(prior.joint, points.log_shape, points.log_rate)
        return total + log_jacobian + (0.0 if tilt is None else tilt(points))

    def gamma_part(self) -> tuple[Array, Array]:
        """The failures and the log exposure of e^u, each with those of its gamma prior."""
        a, log_b = self._of_gamma_prior()
        return self.density.likelihood.failures + a, jnp.logaddexp(self.terms.log_exposure, log_b)

    def _of_gamma_prior(self) -> tuple[Real, Array]:
        """A gamma prior on the rate counts as so many failures and so much log exposure of e^u."""
        prior = self.density.prior
        a, b = (pick(prior.is_on_life, 0.0, x) for x in (prior.level.a, prior.level.b))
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
        likely_u = density.likelihood.likely_u(density.law, self.terms, *self._of_gamma_prior())
        guess = (likely_u - axis.offset) / axis.slope
        # At a tiny shape the likelihood points to a life that the prior cannot evaluate.
        at_centre = density.level_sign * density.likelihood.centre
        near_centre = jnp.clip(
            jnp.where(jnp.isnan(guess), 0, guess), at_centre - 30, at_centre + 30
        )
        guess = axis.support.clip(pick(density.prior.is_on_life, near_centre, guess))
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
        return self.density.law.reach * jnp.maximum(
            1 / self.axis.slope, 1 + jnp.abs(self.axis.offset)
        )
