"""Sufficient conditions for a posterior moment to be finite.

A moment is E[exp(tilt)], where exp(tilt) is g^power or exp(power · g) for a quantity g. These tests
read only the form of the prior and simple counts from the data, and spare the usual cases the
numerical check in `moment_tails.py`. Throughout, False means unknown, not infinite.
"""

import numpy as np

from iwjax._core.arrays import Mask, Real, is_traced
from iwjax.data.sample import Sample, exact_failures, is_truncated
from iwjax.families.log_location_scale import Law
from iwjax.inference.grid.parametrisation import Kind, Parametrisation
from iwjax.inference.moments import is_bounded
from iwjax.models.one_sample import keeps_log_concavity, log_z_at
from iwjax.models.quantities import BLife, StandardReliability
from iwjax.models.variables import Quantity, Tilt
from iwjax.priors.marginals import Atoms, Gamma, LogNormal, Uniform, has_moment
from iwjax.priors.prior import Prior


def surely_finite(
    tilt: Tilt, sample: Sample, prior: Prior, parametrisation: Parametrisation
) -> Mask:
    """Return whether E[exp(tilt)] is known to be finite. The prior is that on the grid's axes."""
    kind, law, power = parametrisation.kind(tilt.quantity), parametrisation.law, tilt.power
    if kind is Kind.FIXED:
        return np.True_
    if kind is Kind.OTHER or is_traced(tilt, sample, prior):
        return is_bounded(tilt)
    if not tilt.in_logs:
        return is_bounded(tilt) | (
            law is not None and _prior_has_exponential_moment(kind, power, sample, prior)
        )
    if isinstance(tilt.quantity, StandardReliability):
        time = tilt.quantity.time
        return (power > 0) | _has_inverse_moment(time, -power, sample, prior, tilt.quantity.law)
    power = -power if kind is Kind.SIGMA else power
    exists = _prior_has_moment(tilt.quantity, kind, power, sample, prior, law)
    if np.all(exists) or not kind.is_constant_in_u:
        return exists
    return exists | _data_give_moment(power, sample, prior, law)


def is_log_concave(
    tilt: Tilt, sample: Sample, prior: Prior, parametrisation: Parametrisation
) -> Mask:
    """Return whether the moment's integrand is known to be log-concave.

    Such an integrand never rises again once a grid has seen it die out, so a sum that has converged
    proves the moment finite.
    """
    kind, law, shape = parametrisation.kind(tilt.quantity), parametrisation.law, prior.shape
    if not (
        (kind is Kind.SHAPE or (tilt.in_logs and kind in (Kind.SIGMA, Kind.RATE)))
        and keeps_log_concavity(sample, law)
        and isinstance(shape, Gamma | Uniform | Atoms)
        and isinstance(prior.rate, Gamma | Uniform | LogNormal)
        and prior.joint is None
    ):
        return np.False_
    if kind is Kind.RATE or isinstance(shape, Atoms):
        return np.True_
    a = shape.a if isinstance(shape, Gamma) else 1
    power = -tilt.power if kind is Kind.SIGMA else tilt.power
    power = power if tilt.in_logs else 0.0  # exp(power * shape) leaves the curvature as it is
    return (power > 0) | (power + exact_failures(sample) + a - 1 >= 0)


def _prior_has_moment(
    quantity: Quantity, kind: Kind, power: Real, sample: Sample, prior: Prior, law: Law | None
) -> Mask:
    """Return whether the prior alone makes E[quantity^power] finite.

    The likelihood is bounded by a polynomial in the shape, and a proper prior of a named kind has
    all its positive moments. So the posterior has a moment if such a prior does.
    """
    shape = prior.shape
    if prior.has_user_function() or (is_truncated(sample) and not sample.records):
        return np.False_
    if kind.is_constant_in_u:
        return prior.is_proper() & has_moment(shape, power)
    exists = prior.is_proper() & has_moment(prior.level, power)
    if kind is not Kind.LIFE or law is None or prior.scale is None:
        return exists & (kind is Kind.RATE and prior.rate is not None)
    # A life is the scale times c^(1 / shape).
    log_c = law.direction * log_z_at(law, quantity.fraction) if isinstance(quantity, BLife) else 0.0
    avoids_zero = shape.lower > 0 if isinstance(shape, Uniform) else isinstance(shape, Atoms)
    return exists & ((power * log_c <= 0) | avoids_zero)


def _prior_has_exponential_moment(kind: Kind, power: Real, sample: Sample, prior: Prior) -> Mask:
    """Return whether the prior alone makes E[exp(power · g)] finite, for the shape or the rate.

    The argument is that of `_prior_has_moment`. A gamma prior has this moment for a power below its
    b.
    """
    part = prior.shape if kind is Kind.SHAPE else prior.rate if kind is Kind.RATE else None
    if not isinstance(part, Gamma) or prior.has_user_function() or is_truncated(sample):
        return np.False_
    return prior.is_proper() & (power < part.b)


def _data_give_moment(power: Real, sample: Sample, prior: Prior, law: Law | None) -> Mask:
    """Return whether the data make E[shape^power] finite, though the prior may not.

    Near shape 0, each exact failure gives the likelihood a factor of the shape, of which a flat
    prior on a log life takes one back. At large shapes, two different exact failures make the
    likelihood fall exponentially.
    """
    shape, level = prior.shape, prior.level
    is_plain = keeps_log_concavity(sample, law) and not prior.has_user_function()
    if not (is_plain and isinstance(shape, Gamma)):
        return np.False_
    is_flat = isinstance(level, Gamma) and (level.a == 0) & (level.b == 0)
    is_exact = (sample.lower == sample.upper) & (sample.count > 0)
    differ = np.where(is_exact, sample.lower, np.inf).min(-1) < np.where(
        is_exact, sample.lower, 0
    ).max(-1)
    order = (
        shape.a + power + exact_failures(sample) - np.where(is_flat & (prior.rate is None), 1, 0)
    )
    return differ & (order > 0) & (is_flat | level.is_proper())


def _has_inverse_moment(time: Real, c: Real, sample: Sample, prior: Prior, law: Law) -> Mask:
    """Return whether E[R(time)^-c] is known to be finite, for the inverse Weibull's reliability R.

    1 / R < 1 + 1 / z(time), and censored rows only lower the density. Without them the rate
    integrates out, and leaves a gamma density in the shape as a bound. That has a finite integral
    if its exponent's rate of `growth` is negative.
    """
    shape, rate = prior.shape, prior.rate
    is_plain = law.direction < 0 and not is_truncated(sample) and prior.joint is None
    if not (is_plain and isinstance(shape, Gamma) and isinstance(rate, Gamma) and np.any(c > 0)):
        return np.False_
    failed = sample.count * (sample.lower == sample.upper)
    y = -np.log(np.where(failed > 0, sample.lower, 1.0))
    largest, failures = np.where(failed > 0, y, -1e3).max(-1), failed.sum(-1)
    power = failures + rate.a - c
    growth = (failed * y).sum(-1) - power * largest + c * np.log(time) - shape.b
    return (failures > 0) & (power > 0) & (failures + shape.a > 0) & (growth < -1e-3)
