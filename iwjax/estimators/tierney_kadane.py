"""Tierney and Kadane's (1986) approximation: an expectation as the ratio of two Laplace integrals.

The result depends on the coordinates. As in the papers that use it, they are the two parameters
that the prior is put on, and not their logarithms.
"""

import jax.numpy as jnp
import numpy as np

from iwjax._batching.run import batched
from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.flags import Flag
from iwjax._core.status import Status, first_trouble, raise_if_single, warn
from iwjax._core.struct import broadcast, replace
from iwjax._numerics.window import Support
from iwjax.data.sample import Sample
from iwjax.estimators.approximation import Approximation, screened_for_approximation
from iwjax.estimators.maximum import Maximum, maximize
from iwjax.estimators.mle import delta_method
from iwjax.families.family import Family
from iwjax.families.standard_law import StandardLaw
from iwjax.model.density import Density, Problem
from iwjax.model.prior_form import AtomsForm, SmoothForm
from iwjax.model.quantities import NAMED
from iwjax.model.stated_priors import PriorLike
from iwjax.model.variables import Tilt
from iwjax.posterior.moments import ExponentialMean, Mean, Moment, Variance

_STEP = 3e-3  # in 1 / standard deviations
_MOST_SHIFT = 1.0  # in standard deviations


class TierneyKadane(Approximation):
    _problem: Problem
    _mode: Maximum
    _log_integral: Array

    def _approximate(self, moment: Moment) -> Array:
        value = self._from_integrals(moment)
        if isinstance(moment, Variance) and self._problem.prior.has_atoms:
            # A function of a fixed shape has no variance. The integrals give rounding of any sign.
            value = namespace(value).where(self._deviation(moment) == 0, 0.0, value)[()]
        return value

    def _deviation(self, moment: Moment) -> Array:
        """Return the quantity's standard deviation by the delta method."""
        inputs = self._mode, self.family._law, moment.quantity
        return without_derivatives(batched(delta_method, *inputs, passes=0))

    def _from_integrals(self, moment: Moment) -> Array:
        quantity, xp = moment.quantity, namespace(self, moment)
        if quantity.is_positive or isinstance(moment, ExponentialMean):
            log_means = [self._log_mean(moment.tilt(n + 1.0)) for n in range(moment.order)]
            return batched(_from_log_means, moment, tuple(log_means), passes=0)
        # Where g may be negative, from log E[exp(s g)] near s = 0 (Tierney, Kass and Kadane, 1989).
        deviation = self._deviation(moment)
        step = _STEP / xp.where(deviation > 0, deviation, 1.0)
        above, below = (self._log_mean(Tilt(quantity, s, Flag.NO)) for s in (step, -step))
        return (
            (above - below) / (2 * step) if isinstance(moment, Mean) else (above + below) / step**2
        )

    def _log_mean(self, tilt: Tilt) -> Array:
        return _laplace(self._problem, tilt, self.status == Status.OK)[1] - self._log_integral


def _from_log_means(moment: Moment, log_means: tuple[Array, ...]) -> Array:
    return moment.from_log_means(jnp.stack(log_means), jnp.zeros(())).value


def tierney_kadane(sample: Sample, family: type[Family], prior: PriorLike = None) -> Approximation:
    """Tierney and Kadane's approximation to the Bayes estimates, for one data set or a batch.

    Args:
        sample: the data. The posterior must have a mode within the prior's range.
        family: a class such as `Weibull`, from `iwjax.families`.
        prior: as for `fit`.

    >>> import iwjax as iw
    >>> sample = iw.Sample(iw.datasets.guinea_pigs())
    >>> print(f"{iw.tierney_kadane(sample, iw.InverseWeibull).mean('shape'):.4f}")
    1.4006
    """
    _, problem, status, _ = screened_for_approximation(sample, family, prior)
    # A tilt of nothing, so that both integrals have one kernel.
    nothing = Tilt(NAMED["rate"].as_data(), np.zeros(()), Flag.YES)
    mode, log_integral = _laplace(problem, nothing, status == Status.OK)
    status = first_trouble(status, (log_integral != log_integral) * int(Status.OUT_OF_RANGE))
    raise_if_single(status)
    if not is_traced(status, mode) and isinstance(problem.law, StandardLaw):
        _warn_of_the_unit(problem, mode, status == Status.OK)
    return TierneyKadane(family, status, broadcast(problem, status.shape), mode, log_integral)


def _warn_of_the_unit(problem: Problem, mode: Maximum, has_mode: Array) -> None:
    """Far from a time of 1 the rate is tied to the shape, and its Jacobian drags the mode away."""
    if not (problem.prior.is_on_life or problem.prior.has_atoms):
        jacobian = Tilt(NAMED["rate"].as_data(), np.ones(()), Flag.YES)
        in_log_rate = _laplace(problem, jacobian, has_mode)[0]
        shift = np.abs(mode.log_shape - in_log_rate.log_shape) / in_log_rate.outer_spread
        warn(
            shift > _MOST_SHIFT,
            "In this unit of time Tierney and Kadane's approximation may be far off. Use a unit "
            "near the scale, or put the prior on the scale.",
        )


def _laplace(problem: Problem, tilt: Tilt, needed: Array) -> tuple[Maximum, Array]:
    return batched(_one_integral, replace(problem, tilt=tilt), where=needed, size=4 * problem.rows)


def _one_integral(problem: Problem) -> tuple[Maximum, Array]:
    """The mode, and the logarithm of the integral up to a constant; NaN if there is no mode."""
    density, prior = problem.density(), problem.prior

    def of_parameter(form: SmoothForm | AtomsForm) -> SmoothForm | AtomsForm:
        """The density of x in place of that of log x."""
        return (
            form if isinstance(form, AtomsForm) else replace(form, a=form.a - 1, support=Support())
        )

    natural = replace(prior, shape=of_parameter(prior.shape), level=of_parameter(prior.level))
    mode, found = maximize(density._replace(prior=natural), jnp.bool_(False), Density.log_value)
    area = mode.inner_spread * (1.0 if prior.has_atoms else mode.outer_spread)
    log_integral = density.log_posterior(mode.log_shape, mode.u) + jnp.log(area)
    return mode, jnp.where(found & density.allows(mode.log_shape, mode.u), log_integral, jnp.nan)
