"""Proofs that E[exp(tilt)] is finite, which spare the usual cases a search. False means unknown."""

import numpy as np

from iwjax._core.arrays import Mask, Real, is_traced
from iwjax.data.sample import Sample, exact_failures, is_truncated, keeps_log_concavity
from iwjax.families.law import Law
from iwjax.families.standard_law import StandardLaw
from iwjax.model.density import log_z_at
from iwjax.model.priors import Atoms, Gamma, LogNormal, Marginal, Prior, Uniform
from iwjax.model.quantities import DefinedReliability, Named, kind_of
from iwjax.model.variables import Tilt


def surely_finite(tilt: Tilt, sample: Sample, prior: Prior, law: Law) -> Mask:
    quantity, power = tilt.quantity, tilt.power
    is_reliability = kind_of(quantity).is_reliability or isinstance(quantity, DefinedReliability)
    if not tilt.in_logs:
        is_bounded = np.bool_(bool(is_reliability)) | ((power < 0) & quantity.is_positive)
        if not isinstance(law, StandardLaw):
            return is_bounded
        return is_bounded | _prior_has_exponential_moment(tilt, sample, prior)
    if not isinstance(quantity, Named) or is_traced(tilt, sample, prior):
        return (power > 0) & np.bool_(bool(is_reliability))
    if is_reliability:
        return (power > 0) | _has_inverse_moment(quantity.kind.number, -power, sample, prior, law)
    power = -power if quantity.kind.is_inverse else power
    exists = _prior_has_moment(quantity, power, sample, prior, law)
    if np.all(exists) or not quantity.kind.is_shape:
        return exists
    return exists | _data_give_moment(power, sample, prior, law)


def is_log_concave(tilt: Tilt, sample: Sample, prior: Prior, law: Law) -> Mask:
    """Whether the integrand is, and so never rises again once a grid has seen it die out."""
    quantity, shape = tilt.quantity, prior.shape
    if not (
        isinstance(quantity, Named)
        and (tilt.in_logs or _is_plain_shape(quantity))
        and (quantity.kind.is_shape or quantity.is_rate)
        and keeps_log_concavity(sample, law)
        and isinstance(shape, Gamma | Uniform | Atoms)
        and isinstance(prior.rate, Gamma | Uniform | LogNormal)
        and prior.joint is None
    ):
        return np.False_
    if quantity.is_rate or isinstance(shape, Atoms):
        return np.True_
    a = shape.a if isinstance(shape, Gamma) else 1
    power = -tilt.power if quantity.kind.is_inverse else tilt.power
    power = power if tilt.in_logs else 0.0  # exp(power * shape) leaves the curvature as it is
    return (power > 0) | (power + exact_failures(sample) + a - 1 >= 0)


def _prior_has_moment(quantity: Named, power: Real, sample: Sample, prior: Prior, law: Law) -> Mask:
    """The likelihood is below a polynomial in the shape, and a proper named prior has all
    positive moments."""
    kind, shape = quantity.kind, prior.shape
    if prior.has_user_function() or (is_truncated(sample) and not sample.records):
        return np.False_
    if kind.is_shape:
        return prior.is_proper() & _has_moment(shape, power)
    exists = prior.is_proper() & _has_moment(prior.level, power)
    if not kind.is_life or prior.scale is None:
        return exists & (quantity.is_rate and prior.rate is not None)
    # A life is the scale times c^(1 / shape).
    log_c = law.direction * log_z_at(law, kind.number) if kind.has_fraction else 0.0
    shuns_zero = shape.lower > 0 if isinstance(shape, Uniform) else isinstance(shape, Atoms)
    return exists & ((power * log_c <= 0) | shuns_zero)


def _is_plain_shape(quantity: Named) -> bool:
    kind = quantity.kind
    return bool(kind.is_shape) and not (kind.is_inverse or kind.is_logarithm)


def _prior_has_exponential_moment(tilt: Tilt, sample: Sample, prior: Prior) -> Mask:
    """Of the shape or the rate. As above, but a gamma prior has it only for a power below its b."""
    quantity = tilt.quantity
    if not isinstance(quantity, Named) or is_traced(tilt, sample, prior):
        return np.False_
    part = prior.shape if _is_plain_shape(quantity) else prior.rate if quantity.is_rate else None
    if not isinstance(part, Gamma) or prior.has_user_function() or is_truncated(sample):
        return np.False_
    return prior.is_proper() & (tilt.power < part.b)


def _data_give_moment(power: Real, sample: Sample, prior: Prior, law: Law) -> Mask:
    """Of the shape. Each exact failure gives the likelihood a factor of the shape near 0, of which
    a prior on a life can take one back; and two different ones make it fall exponentially."""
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


def _has_moment(part: Marginal | None, power: Real) -> Mask:
    if isinstance(part, Gamma):
        return part.a + power > 0
    has_all = part.lower > 0 if isinstance(part, Uniform) else isinstance(part, LogNormal | Atoms)
    return (power > 0) | has_all


def _has_inverse_moment(time: Real, c: Real, sample: Sample, prior: Prior, law: Law) -> Mask:
    """Of E[R(time)^-c], for the inverse Weibull.

    1 / R < 1 + 1 / z(time), and censored rows only lower the density. Without them the rate
    integrates out, and leaves a gamma density in the shape as a bound.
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
