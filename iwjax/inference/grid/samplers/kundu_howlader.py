"""Kundu and Howlader's (2010) two algorithms, and the proposal that they share.

A censored row contributes a factor (1 - exp(-z))^count to the likelihood if its range of z is
finite, where z is the width of that range. Call such rows *gaps*, and the product of their factors
h, which is at most 1. Leave h out, and put a gamma prior on the rate. The rate is then gamma given
the shape (their g1), and the shape has a log-concave marginal in closed form (their g2).

That is the proposal. Algorithm 1 accepts each draw from it with probability h, and Algorithm 2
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
    """The posterior without its factor h, in which e^u is gamma given the shape."""

    density: Density

    @property
    def rate_prior(self) -> SmoothForm:
        return self.density.prior.level

    @property
    def likelihood(self) -> GumbelLikelihood:
        return cast(GumbelLikelihood, self.density.likelihood)

    @property
    def events(self) -> Array:
        """The shape parameter of that gamma distribution: the failures plus the prior's a."""
        return self.likelihood.failures + self.rate_prior.a

    def _offset(self, terms: ShapeTerms) -> Array:
        """Return u - log rate for each shape."""
        return self.density.parametrisation.direction * terms.shape * self.likelihood.centre

    def log_exposure(self, terms: ShapeTerms) -> Array:
        """Return the logarithm of that gamma distribution's rate parameter, for each shape."""
        return jnp.logaddexp(terms.log_exposure, safe_log(self.rate_prior.b) - self._offset(terms))

    def log_integral(self, terms: ShapeTerms) -> Array:
        """Return the log integral of the likelihood times the rate's prior, up to a constant."""
        prior_part = self.rate_prior.a * self._offset(terms)
        return terms.constant - prior_part - self.events * self.log_exposure(terms)

    def log_marginal(self, shape: Array) -> Array:
        """Return log g2, the log marginal density of the shape, up to a constant."""
        terms = self.likelihood.shape_terms(jnp.log(shape))
        log_prior = self.density.prior.shape.log_kernel(terms.log_shape) - terms.log_shape
        return self.log_integral(terms) + log_prior

    def log_gaps(self, terms: ShapeTerms, u: Array) -> Array:
        """Return log h, as the log-likelihood with its other terms set to 0."""
        nothing = jnp.zeros_like(u)
        terms = terms._replace(constant=nothing, log_exposure=nothing - jnp.inf)
        likelihood = replace(self.likelihood, failures=0.0)
        return likelihood.log_value(
            terms, cast(Any, self.density.points(terms.log_shape, u).distribution)
        )


def _shape_sampler(proposal: _Proposal) -> tuple[Any, Any, Array]:
    """Return a function that proposes `ShapeTerms` from g2, its first state, and a `Fault`.

    Atoms are drawn directly, and a continuous shape by adaptive rejection.
    """
    density = proposal.density
    if density.prior.has_atoms:
        slices = density.atom_slices()
        probabilities = jax.nn.softmax(slices.log_shape_prior + proposal.log_integral(slices.terms))

        def from_atoms(key: jax.Array, _: None) -> tuple[Proposals, None]:
            atom = choose(
                probabilities.cumsum() - probabilities,
                jax.random.uniform(key, (BLOCK,), np.float64),
            )
            terms = jax.tree.map(lambda column: column[atom], slices.terms)
            return Proposals(terms, jnp.ones(BLOCK, bool), BLOCK, int(Fault.NONE)), None

        return from_atoms, None, fault_where(jnp.isnan(probabilities).any(), False)

    def from_hull(key: jax.Array, state: hull.Hull) -> tuple[Proposals, hull.Hull]:
        shapes, state = hull.propose(proposal.log_marginal, key, state)
        return shapes._replace(values=density.likelihood.shape_terms(jnp.log(shapes.values))), state

    guess = jnp.exp(density.likely_outer())
    return from_hull, *hull.first_hull(proposal.log_marginal, *shape_range(density), guess)


def shape_range(density: Density) -> tuple[Array, Array]:
    """Return the least and the greatest shape that the prior allows."""
    lower, upper = density.prior.shape.bounds.ends
    return jnp.exp(lower), jnp.exp(upper)


def _propose(
    proposal: _Proposal, propose_shapes: Any, rejects: Array, key: jax.Array, state: Any
) -> tuple[Proposals, Any]:
    """Return a block of proposals, each as (log shape, u, log h), and the next state.

    The state also sums h, whose mean is the acceptance rate even if nothing is accepted.
    """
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
    """Return `count` draws by Algorithm 1 if it `rejects`, and otherwise by Algorithm 2.

    The run's `weight` holds log h.
    """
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
