"""Kundu and Howlader's (2010) two algorithms, and the proposal that they share.

Leave out the gaps of the likelihood, the factors h = Π (1 - exp(-z))^count <= 1. Under a gamma
prior the rate is then gamma given the shape (their g1), and the shape has a log-concave marginal
in closed form (their g2). Algorithm 1 accepts each proposal with chance h, and Algorithm 2
weights it by h. With no gaps h is 1, so every proposal is an exact draw.
"""

import functools
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.keys import Keys
from iwjax._core.status import Status
from iwjax._core.struct import replace
from iwjax._numerics.gamma import log_gamma_draws
from iwjax._numerics.special import safe_log
from iwjax.inference.grid.density import Density
from iwjax.inference.grid.problem import GridProblem
from iwjax.inference.samplers.rejection import hull
from iwjax.inference.samplers.rejection.collect import BLOCK, Fault, Proposals, collect, fault_where
from iwjax.inference.samplers.rejection.envelope import choose
from iwjax.inference.samplers.runs import Run, status_of
from iwjax.models.likelihoods.gumbel import GumbelLikelihood
from iwjax.models.likelihoods.rows import ShapeTerms
from iwjax.priors.forms import SmoothForm


class _Proposal(NamedTuple):
    density: Density

    @property
    def rate_prior(self) -> SmoothForm:
        return self.density.prior.level

    @property
    def likelihood(self) -> GumbelLikelihood:
        return cast(GumbelLikelihood, self.density.likelihood)

    @property
    def events(self) -> Array:
        """The first parameter of the gamma law of e^u."""
        return self.likelihood.failures + self.rate_prior.a

    def _offset(self, terms: ShapeTerms) -> Array:
        """u - log rate."""
        return self.density.parametrisation.direction * terms.shape * self.likelihood.centre

    def log_exposure(self, terms: ShapeTerms) -> Array:
        """The logarithm of its second parameter."""
        return jnp.logaddexp(terms.log_exposure, safe_log(self.rate_prior.b) - self._offset(terms))

    def log_integral(self, terms: ShapeTerms) -> Array:
        """The logarithm of the integral over the rate, up to a constant."""
        prior_part = self.rate_prior.a * self._offset(terms)
        return terms.constant - prior_part - self.events * self.log_exposure(terms)

    def log_marginal(self, shape: Array) -> Array:
        """log g2."""
        terms = self.likelihood.shape_terms(jnp.log(shape))
        log_prior = self.density.prior.shape.log_kernel(terms.log_shape) - terms.log_shape
        return self.log_integral(terms) + log_prior

    def log_gaps(self, terms: ShapeTerms, u: Array) -> Array:
        """log h: the likelihood with its other terms set to nothing."""
        nothing = jnp.zeros_like(u)
        terms = terms._replace(constant=nothing, log_exposure=nothing - jnp.inf)
        likelihood = replace(self.likelihood, failures=0.0)
        return likelihood.log_value(
            terms, cast(Any, self.density.points(terms.log_shape, u).distribution)
        )


def _shape_sampler(proposal: _Proposal) -> tuple[Any, Any, Array]:
    """A proposer of `ShapeTerms` for `collect`, its first state, and a `Fault`."""
    density = proposal.density
    if density.prior.has_atoms:
        slices = density.atom_slices()
        chances = jax.nn.softmax(slices.log_shape_prior + proposal.log_integral(slices.terms))

        def from_atoms(key: jax.Array, _: None) -> tuple[Proposals, None]:
            atom = choose(chances.cumsum() - chances, jax.random.uniform(key, (BLOCK,), np.float64))
            terms = jax.tree.map(lambda column: column[atom], slices.terms)
            return Proposals(terms, jnp.ones(BLOCK, bool), BLOCK, int(Fault.NONE)), None

        return from_atoms, None, fault_where(jnp.isnan(chances).any(), False)

    def from_hull(key: jax.Array, state: hull.Hull) -> tuple[Proposals, hull.Hull]:
        shapes, state = hull.propose(proposal.log_marginal, key, state)
        return shapes._replace(values=density.likelihood.shape_terms(jnp.log(shapes.values))), state

    guess = jnp.exp(density.likely_outer())
    return from_hull, *hull.first_hull(proposal.log_marginal, *shape_range(density), guess)


def shape_range(density: Density) -> tuple[Array, Array]:
    lower, upper = density.prior.shape.bounds.ends
    return jnp.exp(lower), jnp.exp(upper)


def _propose(
    proposal: _Proposal, propose_shapes: Any, rejects: Array, key: jax.Array, state: Any
) -> tuple[Proposals, Any]:
    """The state also sums h, whose mean is the acceptance rate even if nothing is accepted."""
    shape_state, total, proposed = state
    shape_key, rate_key, test_key = jax.random.split(key, 3)
    shapes, shape_state = propose_shapes(shape_key, shape_state)
    terms = shapes.values
    u = log_gamma_draws(rate_key, proposal.events, (BLOCK,)) - proposal.log_exposure(terms)
    log_h = proposal.log_gaps(terms, u)
    h = jnp.where(shapes.accepted, jnp.exp(log_h), 0.0)

    passed = ~rejects | (jax.random.uniform(test_key, (BLOCK,), np.float64) < h)
    undefined = (shapes.accepted & ~(jnp.isfinite(u) & (log_h <= 0))).any()
    fault = jnp.maximum(shapes.fault, fault_where(undefined, False))
    block = Proposals((terms.log_shape, u, log_h), shapes.accepted & passed, shapes.tried, fault)
    return block, (shape_state, total + h.sum(), proposed + shapes.accepted.sum())


def conjugate_draws(problem: GridProblem, keys: Keys, rejects: Array, count: int) -> Run:
    """Algorithm 1 if it `rejects`, else Algorithm 2; `weight` holds log h."""
    proposal = _Proposal(problem.density())
    propose_shapes, shape_state, fault = _shape_sampler(proposal)
    fault = jnp.where(proposal.events > 0, fault, int(Fault.NO_ENVELOPE))
    propose = functools.partial(_propose, proposal, propose_shapes, rejects)
    found = collect(keys.key, propose, (shape_state, jnp.zeros(()), jnp.int64(0)), count, fault)

    log_shape, u, log_h = found.values
    _, total, proposed = found.state
    has_gaps = (proposal.likelihood.gaps.columns.units != 0).any()
    unusable = has_gaps & (found.fault >= Fault.NO_ENVELOPE)
    status = jnp.where(unusable, int(Status.NO_PROPOSAL), status_of(found.fault))
    size = jnp.where(status == Status.OK, count, jnp.nan)
    points, acceptance = proposal.density.points(log_shape, u), total / proposed
    run = Run.of(points.parameters, status, ess=size, ess_tail=size, acceptance=acceptance)
    return run._replace(weight=log_h)
