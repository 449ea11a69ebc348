"""Tierney and Kadane's (1986) approximation: an expectation as the ratio of two Laplace integrals.

For a positive g, E[g] = ∫ g posterior / ∫ posterior. Each integrand is replaced by the normal curve
that has the same mode and curvature, and the leading errors of the two integrals cancel.

The result depends on the coordinates. As in the papers that use it, they are the parameters
that the prior is put on, and not their logarithms.
"""

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.status import Status, first_trouble, raise_if_single, warn
from iwjax._core.struct import broadcast, replace
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.estimators.approximation import Approximation, screened_for_approximation
from iwjax.estimators.mle import delta_method
from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.families.parameters import Support
from iwjax.inference.moments import ExponentialMean, Mean, Moment, Variance
from iwjax.inference.problem import Maximum, Problem
from iwjax.models.quantities import Parameter, as_quantity
from iwjax.models.variables import Tilt
from iwjax.priors.marginals import Atoms
from iwjax.priors.stated import PriorLike

_STEP = 3e-3  # the step in s for the derivatives of log E[exp(s g)], times g's standard deviation
_MOST_SHIFT = 1.0  # how far the Jacobian may move the mode with no warning, in standard deviations


class TierneyKadane(Approximation):
    """Tierney and Kadane's approximation, which finds a new mode for each expectation.

    Attributes:
        _mode, _log_integral: the posterior's own mode and log integral, the common denominator.
    """

    _problem: Problem
    _mode: Maximum
    _log_integral: Array

    def _approximate(self, moment: Moment) -> Array:
        value = self._from_integrals(moment)
        if isinstance(moment, Variance):
            # A function of fixed parameters has no variance, but the integrals give rounding error.
            value = namespace(value).where(self._deviation(moment) == 0, 0.0, value)[()]
        return value

    def _deviation(self, moment: Moment) -> Array:
        """Return the quantity's standard deviation by the delta method."""
        inputs = self._mode, moment.quantity
        return without_derivatives(batched(delta_method, *inputs, is_formula=True))

    def _from_integrals(self, moment: Moment) -> Array:
        """Return a moment from the ratios of Laplace integrals that it needs."""
        quantity, xp = moment.quantity, namespace(self, moment)
        if quantity.is_positive or isinstance(moment, ExponentialMean):
            log_means = [self._log_mean(moment.tilt(n + 1.0)) for n in range(moment.order)]
            return batched(_from_log_means, moment, tuple(log_means), is_formula=True)
        # Where g may be negative, from log E[exp(s g)] near s = 0 (Tierney, Kass and Kadane, 1989).
        deviation = self._deviation(moment)
        step = _STEP / xp.where(deviation > 0, deviation, 1.0)
        above, below = (self._log_mean(Tilt(quantity, s, False)) for s in (step, -step))
        return (
            (above - below) / (2 * step) if isinstance(moment, Mean) else (above + below) / step**2
        )

    def _log_mean(self, tilt: Tilt) -> Array:
        """Return the approximation to log E[exp(tilt)]."""
        return _laplace(self._problem, tilt, self.status == Status.OK)[1] - self._log_integral


def _from_log_means(moment: Moment, log_means: tuple[Array, ...]) -> Array:
    return moment.from_log_means(jnp.stack(log_means), jnp.zeros(())).value


def tierney_kadane(sample: Sample, family: type[Family], prior: PriorLike = None) -> Approximation:
    """Return Tierney and Kadane's approximate Bayes estimates, for one data set or a batch.

    Args:
        sample: the data. The posterior must have a mode within the prior's range.
        family: a class such as `Weibull`, from `iwjax.families`, with any number of parameters.
        prior: as for `fit`, but with no `Discrete` part.

    >>> import iwjax as iw
    >>> sample = iw.Sample(iw.datasets.guinea_pigs())
    >>> print(f"{iw.tierney_kadane(sample, iw.InverseWeibull).mean('shape'):.4f}")
    1.4006
    """
    prior, problem, status, _ = screened_for_approximation(sample, family, prior)
    # A tilt with the power 0, so that this integral shares its compiled code with that of a mean.
    nothing = Tilt(
        as_quantity(family._names[-1], family),
        np.zeros(()),
        family._supports[family._names[-1]] is Support.POSITIVE,
    )
    mode, log_integral = _laplace(problem, nothing, status == Status.OK)
    status = first_trouble(status, (log_integral != log_integral) * int(Status.OUT_OF_RANGE))
    raise_if_single(status)
    is_on_rate = issubclass(family, LocationScale) and prior.rate is not None
    if is_on_rate and not isinstance(prior.shape, Atoms) and not is_traced(status, mode):
        _warn_of_the_unit(problem, mode, status == Status.OK)
    return TierneyKadane(family, status, broadcast(problem, status.shape), mode, log_integral)


def _warn_of_the_unit(problem: Problem, mode: Maximum, has_mode: Array) -> None:
    """Warn if the unit of time makes the approximation poor.

    When the times are far from 1, the rate depends strongly on the shape. The mode in the rate is
    then far from the mode in the log rate, where the posterior is closer to normal.
    """
    in_log_rate = _laplace(problem, Tilt(Parameter("rate"), np.ones(()), True), has_mode)[0]
    # The first coordinate is the log shape.
    shift = np.abs(mode.position - in_log_rate.position)[..., 0] / in_log_rate.root[..., 0, 0]
    warn(
        shift > _MOST_SHIFT,
        "In this unit of time Tierney and Kadane's approximation may be far off. Use a unit "
        "near the scale, or put the prior on the scale.",
    )


def _laplace(problem: Problem, tilt: Tilt, needed: Array) -> tuple[Maximum, Array]:
    """Return the mode and the log Laplace integral of the tilted posterior, where `needed`."""
    return batched(_one_integral, replace(problem, tilt=tilt), where=needed, size=4 * problem.rows)


def _one_integral(problem: Problem) -> tuple[Maximum, Array]:
    """Return the mode, and the log integral up to a constant; NaN if no mode is within bounds."""
    mode, found = problem.posterior_mode()
    log_integral = problem.log_posterior(mode.position) + mode.log_volume()
    return mode, jnp.where(found & problem.allows(mode.position), log_integral, jnp.nan)
