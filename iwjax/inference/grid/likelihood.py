"""The likelihood in the form that a grid needs.

Whatever depends on the shape alone is computed once for each column, as `ShapeTerms`. Only the rest
is computed at every node. The location-scale families' likelihoods in `models/likelihoods/` have
this form already, and this module adapts a defined family's to it.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.roots import differentiated, find_root
from iwjax._numerics.special import safe_log
from iwjax.families.defined_distribution import DefinedDistribution
from iwjax.inference.grid.parametrisation import Parametrisation
from iwjax.models.likelihoods.defined import DefinedLikelihood
from iwjax.models.likelihoods.rows import Rows, ShapeTerms
from iwjax.models.one_sample import LocationScaleModel


class Likelihood(Protocol):
    """The likelihood of one data set."""

    @property
    def centre(self) -> Array:
        """The log time at which log z is u."""

    @property
    def failures(self) -> Array:
        """The number of units with exact failure times."""

    def shape_terms(self, log_shape: Array, log_exposure: Array | None = None) -> ShapeTerms:
        """Return what is computed once for each shape."""

    def log_value(self, terms: ShapeTerms, distribution: Any) -> Array:
        """Return the log-likelihood of distributions that have the shapes of `terms`."""

    def likely_u(self, terms: ShapeTerms, a: Real, log_b: Array) -> Array:
        """Guess the best u for each shape, under a Gamma(a, b) prior on e^u."""

    def likely_log_shape(self) -> Array:
        """Guess the best log shape."""


def likelihood_of(parametrisation: Parametrisation, rows: Rows) -> Likelihood:
    """Return the likelihood of these rows. Only forward mode can differentiate it."""
    if isinstance(parametrisation.model, LocationScaleModel):
        return parametrisation.model.likelihood(rows, reversible=False)
    units, high = jnp.maximum(rows.units, 0.0), safe_log(rows.upper)
    latest = jnp.where(high < jnp.inf, high, safe_log(rows.lower)).max()
    return _DefinedOnGrid(
        parametrisation,
        DefinedLikelihood.of(rows, reversible=False),
        jnp.zeros(()),
        (units * (rows.lower == rows.upper)).sum(),
        without_derivatives(jnp.where(latest > -jnp.inf, latest, 0.0)),
        ((units * (high < jnp.inf)).sum() + 0.3) / (units.sum() + 0.8),
    )


class _DefinedOnGrid(NamedTuple):
    """A defined family's likelihood as a `Likelihood`. It has no terms in the shape alone.

    Attributes:
        sums: the likelihood itself.
        latest: the logarithm of the latest finite time in the sample.
        share_failed: the fraction of units that have failed by then, shrunk away from 0 and 1.
    """

    parametrisation: Parametrisation
    sums: DefinedLikelihood
    centre: Array
    failures: Array
    latest: Array
    share_failed: Array

    def shape_terms(self, log_shape: Array, log_exposure: Array | None = None) -> ShapeTerms:
        zero = jnp.zeros_like(log_shape)
        return ShapeTerms(log_shape, jnp.exp(log_shape), zero, zero)

    def log_value(self, terms: ShapeTerms, distribution: DefinedDistribution) -> Array:
        return terms.constant + self.sums.log_value(distribution)

    def likely_u(self, terms: ShapeTerms, a: Real, log_b: Array) -> Array:
        """Return the u at which the CDF at the latest time is `share_failed`.

        It is capped near the largest u that a Gamma(a, b) prior on e^u makes likely.
        """

        def excess(u: Array) -> Array:
            distribution = self.parametrisation.points(
                terms.log_shape, terms.shape, u, 0.0
            ).distribution
            assert isinstance(distribution, DefinedDistribution)
            is_survival, failed = distribution.formulas.is_survival, self.share_failed
            wanted = jnp.log1p(-failed) if is_survival else jnp.log(failed)
            return distribution.score(distribution.tail(self.latest)) - distribution.score(wanted)

        zero, reach = jnp.zeros_like(terms.shape), self.parametrisation.reach
        # The parameter may be a rate or a scale, so `excess` may rise or fall. Test which near the
        # values that each would have, since far from them the formula may underflow.
        sizes = zero + jnp.stack([-self.latest, self.latest]).reshape(2, *[1] * zero.ndim)
        sign = jnp.where((excess(sizes - 3) > excess(sizes + 3)).any(0), -1.0, 1.0)
        equation = differentiated(lambda u: (sign * excess(u), None))
        root = find_root(equation, zero, 4.0, 1e-4, reach=reach, max_steps=24)
        most = jnp.log(self.failures + jnp.maximum(a, 0) + 1) - log_b
        return jnp.minimum(jnp.where(jnp.abs(root.x) < reach, root.x, 0.0), most)

    def likely_log_shape(self) -> Array:
        """Return 0. Nothing is known of the family, so `survey.py` finds where to start."""
        return jnp.zeros(())
