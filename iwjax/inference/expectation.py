"""Posterior moments: a sum over the points, and a check that the moment exists at all."""

import numpy as np

from iwjax._core.arrays import is_traced, namespace
from iwjax._core.derivatives import withhold
from iwjax._core.struct import replace
from iwjax._runtime import Attempts, Estimate
from iwjax.data.sample import Sample
from iwjax.inference.fitted import Fitted
from iwjax.inference.moments import Moment
from iwjax.inference.problem import Problem, Verdict
from iwjax.models.variables import ExtendedFunction, Function
from iwjax.priors.prior import Prior


def expectation(
    fitted: Fitted, problem: Problem, moment: Moment, sample: Sample, prior: Prior
) -> Estimate:
    """Return a moment of the posterior. One that does not exist is infinite, with no error."""
    quantity, source = moment.quantity, fitted.source
    if isinstance(quantity, Function):
        verdict = problem.existence(moment, sample, prior, fitted.has_posterior, np.False_)
        fitted = fitted.only(verdict.value == 0)
        # A step of a user's function may overflow though its result does not.
        plain, moment = moment, replace(moment, quantity=ExtendedFunction.of(quantity))
        if is_traced(fitted, moment):  # each further attempt would be compiled, needed or not
            return judged(fitted.attempt(source.sums(moment), moment), verdict)
        found = _improved(
            fitted, fitted.attempt(source.sums(plain), plain), source.sums(moment), moment
        )
    else:
        found = fitted.attempt(source.sums(moment), moment)
        has_converged = (found.error <= fitted.tolerance) & source.shows_tails
        verdict = problem.existence(moment, sample, prior, fitted.has_posterior, has_converged)
    if (heavy := source.heavy_sums(moment)) is not None:
        # These take the logarithm of the integrand.
        is_positive = np.True_ ^ (verdict.has_negative & moment.tilt(1.0).in_logs)
        found = _improved(fitted.only(is_positive & (verdict.value == 0)), found, heavy, moment)
    return judged(found, verdict)


def _improved(fitted: Fitted, found: Estimate, attempts: Attempts, moment: Moment) -> Estimate:
    """Make further attempts for the data sets that have not reached the tolerance."""
    unsettled = (found.error > fitted.tolerance) & fitted.has_posterior
    if not is_traced(unsettled) and not unsettled.any():
        return found
    return better(found, fitted.only(unsettled).attempt(attempts, moment))


def better(first: Estimate, second: Estimate) -> Estimate:
    """Return for each data set the estimate with the smaller error."""
    xp, is_better = namespace(first, second), second.error < first.error
    return Estimate(*(xp.where(is_better, *both)[()] for both in zip(second, first, strict=True)))


def judged(found: Estimate, verdict: Verdict) -> Estimate:
    """Replace a sum by the verdict, where the moment is not known to be finite."""
    xp, is_finite = namespace(found, verdict), verdict.value == 0
    # An infinite error says that the moment is undefined, and NaN that it may be infinite.
    error = xp.where(verdict.is_undefined, np.inf, xp.where(xp.isinf(verdict.value), 0.0, np.nan))
    value = withhold(found.value, np.True_ ^ is_finite, verdict.value)
    return Estimate(value, xp.where(is_finite, found.error, error)[()])
