"""What is kept of the Gibbs sampler's chains, and how the draws respond to the prior.

The derivative of a posterior mean in a hyperparameter is the posterior covariance of the quantity
with the derivative of the log prior density. That holds for every hyperparameter here, since none
of them changes the values that the parameters can take.

The density is that of all that a question can depend on: alpha, the labels of the sample's units
and of one new unit, and the atoms that those units use. The sticks and the unused atoms are
integrated out, since they would only add Monte Carlo error.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.derivatives import change_in, with_derivatives_of
from iwjax._core.struct import Struct, matrix, vector
from iwjax._runtime import DATA, Attempts, Step
from iwjax.inference.fitted import AnyVariable, Question
from iwjax.inference.marginals.methods import ORDERED_VALUES
from iwjax.inference.samplers.draws import Draws
from iwjax.inference.weighted import Cloud
from iwjax.models.model import Points
from iwjax.models.quantities import Parameter
from iwjax.priors.marginals import Gamma
from iwjax.records.stick_breaking.prior import StickBreakingPrior

PARAMETERS, COUNTS = ("alpha", "beta", "gamma"), ("beta_clusters", "gamma_clusters")
NAMES = (*PARAMETERS, *COUNTS)


class ClusterCount(Parameter):
    """A number of clusters. Points hold it as it is, not as a logarithm, so it stays whole."""

    def coordinate(self, points: Points) -> Array:
        return jnp.log(self.at(points))

    def at(self, points: Points) -> Array:
        return points.parameter(self.name)


class Clusters(Struct):
    """The sufficient statistics of one measure's prior, at each draw. They count the new unit.

    Attributes:
        sizes: the number of units at each atom, with axes (atoms, draws).
        log_sum, value_sum: the sums of the logarithms and of the values of the atoms in use.
    """

    sizes: Array = matrix()
    log_sum: Array = vector()
    value_sum: Array = vector()

    def log_prior(self, base: Gamma, concentration: Array, discount: Array) -> Array:
        """Return the log prior density of the labels, and of the logarithms of the atoms in use."""
        sizes = self.sizes.astype(np.float64)
        in_use = (sizes > 0).sum(0)
        of_atoms = in_use * base.log_constant() + base.a * self.log_sum - base.b * self.value_sum
        # Each share V is Beta(a, b), and gives the labels a factor E[V^stopping (1 - V)^passing].
        stopping, passing = sizes[:-1], sizes.sum(0) - jnp.cumsum(sizes, 0)[:-1]
        a, b = 1 - discount, concentration + discount * np.arange(1.0, len(sizes))[:, None]
        return of_atoms + (_log_beta(a + stopping, b + passing) - _log_beta(a, b)).sum(0)


def _log_beta(a: Array, b: Array) -> Array:
    return lax.lgamma(a) + lax.lgamma(b) - lax.lgamma(a + b)


class Chains(Draws):
    """The draws of alpha, of a new unit's beta and gamma, and of the two numbers of clusters.

    Attributes:
        clusters: the statistics of the measures of "beta" and of "gamma".
        rhat: the split R-hat of each of `NAMES`.
        row_means: the posterior means of beta and of gamma for the units of each row.
        prior: if given, the weights carry derivatives in it. Its values must be the sampler's.
    """

    clusters: dict[str, Clusters] = vector(kw_only=True)
    rhat: Array = vector(kw_only=True)
    row_means: Array = matrix(kw_only=True)
    prior: StickBreakingPrior | None = None

    @property
    def cloud(self) -> Step:
        cloud = super().cloud
        if self.prior is None:
            return cloud
        # The runtime differentiates a question in each number of its arguments that varies. So
        # the weights are changed within the question, where only the hyperparameters do.
        return Step(_responding, (DATA, cloud), size=self.count, is_formula=True)

    def marginal(self, variable: AnyVariable, question: Question) -> Attempts:
        # Other quantities get the derivatives of a smoothed distribution, which a count has not.
        if isinstance(variable, ClusterCount):
            return ORDERED_VALUES.on(self.weighted_points(), question)
        return super().marginal(variable, question)


def _responding(chains: Chains, cloud: Cloud) -> Cloud:
    """Return the same cloud, with the derivatives of importance weights in the prior."""
    return cloud._replace(
        weight=with_derivatives_of(_reweighted, cloud.weight, chains, cloud.weight)
    )


def _reweighted(chains: Chains, weight: Array) -> Array:
    prior, log_alpha = chains.prior, chains.parameters["alpha"]
    assert prior is not None
    log_prior = prior.alpha.a * log_alpha - prior.alpha.b * jnp.exp(log_alpha)
    for name, clusters in chains.clusters.items():
        log_prior += clusters.log_prior(getattr(prior, name), prior.concentration, prior.discount)
    weight = weight * jnp.exp(change_in(log_prior))
    return weight / weight.sum()
