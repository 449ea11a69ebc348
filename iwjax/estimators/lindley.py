"""Lindley's (1980) expansion of a posterior expectation about the MLE.

In coordinates where the log-likelihood L has its maximum at 0 and the Hessian -I,

    E[g] ≈ g + Σ g_ii / 2 + Σ g_i (ρ_i + Σ L_ijj / 2),

with ρ the log prior. The result is the same in any other coordinates.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._core.status import Status, first_trouble, raise_if_single
from iwjax._core.struct import broadcast
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.estimators.approximation import Approximation, screened_for_approximation
from iwjax.estimators.mle import maximum_likelihood
from iwjax.families.family import Family
from iwjax.inference.moments import Mean, Moment, Variance
from iwjax.inference.problem import Maximum, Problem
from iwjax.models.model import Points
from iwjax.priors.marginals import Fixed
from iwjax.priors.stated import PriorLike


class Lindley(Approximation):
    """Lindley's approximation, which expands about the MLE.

    Attributes:
        _maximum: the MLE, with the coordinates of the formula above.
        _shift: the formula's bracket, ρ_i + Σ L_ijj / 2, for each coordinate i. It approximates the
            posterior mean of that coordinate.
    """

    _maximum: Maximum
    _shift: tuple[Array, ...]

    def _approximate(self, moment: Moment) -> Array:
        inputs = self._maximum, self._shift, moment
        return batched(_expanded, *inputs, where=self.status == Status.OK, is_formula=True)


def lindley(sample: Sample, family: type[Family], prior: PriorLike = None) -> Approximation:
    """Return Lindley's approximation to the Bayes estimates, for one data set or a batch.

    Args:
        sample: the data, which must have an MLE within the prior's range.
        family: a class such as `Weibull`, from `iwjax.families`, with any number of parameters.
        prior: as for `fit`, but with no `Discrete` part.

    >>> import iwjax as iw
    >>> sample = iw.Sample(iw.datasets.guinea_pigs())
    >>> print(f"{iw.lindley(sample, iw.InverseWeibull).mean('shape'):.4f}")
    1.4001
    """
    screened = screened_for_approximation(sample, family, prior)
    known = {
        name: part.value for name, part in screened.prior._parts.items() if isinstance(part, Fixed)
    }
    best = maximum_likelihood(sample, family, known, screened.problem)
    status, problem = first_trouble(screened.status, best.status), screened.problem
    shift, in_range = batched(
        _shift, problem, best._maximum, where=status == Status.OK, size=8 * problem.rows
    )
    status = first_trouble(status, ~in_range * int(Status.OUT_OF_RANGE))
    raise_if_single(status)
    return Lindley(family, status, broadcast(best._maximum, status.shape), shift)


def _shift(problem: Problem, maximum: Maximum) -> tuple[tuple[Array, ...], Array]:
    """Return the formula's bracket for each coordinate, and whether the prior allows the MLE."""

    def log_likelihood(offset: Array) -> Array:
        return problem.log_likelihood(maximum.moved(offset))

    def brackets(offset: Array) -> Array:
        # The likelihood's gradient is 0 at its maximum, so the posterior's is the prior's.
        return problem.log_posterior(maximum.moved(offset)) + _half_laplacian(
            log_likelihood, offset
        )

    shift = jax.jacfwd(brackets)(jnp.zeros_like(maximum.position))
    return tuple(shift), problem.allows(maximum.position)


def _half_laplacian(function: Callable[[Array], Array], point: Array) -> Array:
    """Return half the sum of the function's second derivatives along the axes."""

    def curvature(axis: Array) -> Array:
        return jax.jvp(lambda x: jax.jvp(function, (x,), (axis,))[1], (point,), (axis,))[1]

    return jax.vmap(curvature)(jnp.eye(len(point))).sum() / 2


def _expanded(maximum: Maximum, shift: tuple[Array, ...], moment: Moment) -> Array:
    """Return a moment from Lindley's formula for each expectation in it.

    A variance or an exponential is centred on its value at the MLE first, so that it neither
    cancels nor overflows.
    """
    origin, at_maximum = jnp.zeros_like(maximum.position), maximum.points()

    def expected(function: Callable[[Points], Array]) -> Array:
        def g(offset: Array) -> Array:
            return function(maximum.points(offset))

        value, drift = jax.jvp(g, (origin,), (jnp.stack(shift),))
        return value + drift + _half_laplacian(g, origin)

    if isinstance(moment, Mean):
        return expected(moment.quantity.at)
    if isinstance(moment, Variance):
        middle = without_derivatives(moment.quantity.at(at_maximum))
        first = expected(lambda points: moment.quantity.at(points) - middle)
        second = expected(lambda points: (moment.quantity.at(points) - middle) ** 2)
        return second - first**2
    tilt = moment.tilt(1.0)
    middle = without_derivatives(tilt(at_maximum))
    log_mean = middle + jnp.log(expected(lambda points: jnp.exp(tilt(points) - middle)))
    return moment.from_log_means(log_mean[None], jnp.zeros(())).value
