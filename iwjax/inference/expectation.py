"""Computes a posterior moment, and checks that it exists at all.

A sum over points is finite even where the integral is not. So the problem gives a `Verdict` on the
integrand's tails, which overrides the sum. A finite moment whose sum misses the tolerance gets the
source's `heavy_sums`, if it has any.
"""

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
        # Nothing is known of a user's function, so its existence is checked before any sum.
        verdict = problem.existence(moment, sample, prior, fitted.has_posterior, np.False_)
        fitted = fitted.only(verdict.value == 0)
        # An operation within a user's function may overflow though its result does not. The
        # extended form allows for that, at several times the cost.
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
        # These take the logarithm of the integrand, which must therefore not be negative.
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
