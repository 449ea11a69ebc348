"""The slow integration, set up for one of iwjax's posteriors."""

import numpy as np

import iwjax as iw
from experiments.models import Gumbel, Model, model_of
from experiments.oracle import Field, Oracle


def log_hazard(model: Model, time: float) -> Field:
    def field(x: np.ndarray, v: np.ndarray) -> np.ndarray:
        if model == Gumbel(1):  # whose density and survival would cancel far out
            return x + v + np.expm1(x) * np.log(time)
        shapes, rates = (each.reshape(-1, 1) for each in np.broadcast_arrays(x, v))
        log_density = model.log_densities(shapes, np.log([time]), np.ones(1))(rates)
        found = log_density - model.log_chance(shapes, rates, time, np.inf)
        return np.maximum(found, -1e300).reshape(np.broadcast(x, v).shape)

    return field


def log_life(model: Model, fraction: float | None = None) -> Field:
    """The log of a B-life, or of the scale."""
    return lambda x, log_rate: model.log_life(x, log_rate, fraction)


def oracle_for(sample: iw.Sample, post: iw.Posterior, tilt: Field | None = None) -> Oracle:
    model, prior = model_of(post.family), post.prior
    if not model.sign:
        prior = iw.Prior(*(prior[name] for name in post.family.parameters))
    return _oracle(sample, model, prior, tilt)


def is_improper(sample: iw.Sample, family: type, prior: iw.Prior | None) -> bool:
    """Whether the mass runs off along the shape or the rate. None is the default prior."""
    bounded = sample.count[(sample.lower > 0) & (sample.upper < np.inf)].sum()
    default = iw.Prior(iw.Gamma(max(-1, 1 - bounded), 0), iw.Gamma(0, 0))
    oracle = _oracle(sample, model_of(family), prior or default, None)
    return oracle.is_cut_off or oracle.is_level or oracle.overflows or oracle.is_level_in_rate


def _oracle(sample: iw.Sample, model: Model, prior: iw.Prior, tilt: Field | None) -> Oracle:
    """For gamma and fixed priors, and log-normal ones on the scale."""

    def gamma(part: iw.Gamma, log_x: np.ndarray) -> np.ndarray:
        return part.a * log_x - (part.b * np.exp(log_x) if part.b else 0)

    def log_prior(x: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
        value = (0 if is_fixed else gamma(prior.shape, x)) + (tilt(x, log_rate) if tilt else 0)
        if prior.rate is not None:
            return value + gamma(prior.rate, log_rate)
        standard = (log_life(model)(x, log_rate) - prior.scale.mu) / prior.scale.sigma
        return value - standard**2 / 2 - x

    is_fixed = isinstance(prior.shape, iw.Fixed)
    shapes = np.atleast_1d(prior.shape.value) if is_fixed else None
    # Where the likelihood levels off, the default prior leaves a tail as slow as 1 / shape.
    if prior.rate:
        return Oracle(sample, model, log_prior, shapes, (-70, 22 if model.sign else 45))
    # Weighted by the rate, a log-normal scale peaks at a logarithm that grows with the shape.
    return Oracle(sample, model, log_prior, shapes, (-25, 22), reaches=(200, 1e6))
