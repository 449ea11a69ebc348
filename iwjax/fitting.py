"""`fit`: checks its arguments, picks the method, and makes a posterior of what that leaves."""

from typing import Any

import numpy as np

from iwjax._core.arrays import as_float, is_traced
from iwjax._core.checks import Rule, as_whole, enforce
from iwjax._core.struct import broadcast, replace
from iwjax.data.sample import Sample, check_sample
from iwjax.inference.methods import (
    METHODS,
    TOLERANCES,
    check_method,
    default_method,
    run_method,
    screen,
)
from iwjax.inference.samplers.sampling import SAMPLERS, Sampler
from iwjax.models.fewer_ages import with_fewer_ages
from iwjax.models.log_posterior import log_likelihood
from iwjax.models.one_sample import model_of
from iwjax.models.row_model import Fittable, RowModel, check_fittable, prepared
from iwjax.posterior.nodes import nodes_of
from iwjax.posterior.posterior import Posterior
from iwjax.priors.stated import PriorLike

_SHARE_OF_TOLERANCE = 0.01  # left to a sample's stand-in


def fit(
    sample: Sample,
    family: Fittable,
    prior: PriorLike = None,
    *,
    method: str | None = None,
    tolerance: float | None = None,
    key: Any = None,
    draws: int = 1000,
    chains: int = 4,
) -> Posterior:
    """The posterior of the family's parameters, for one data set or a batch.

    One data set with no posterior raises `NoAnswerError`. In a batch, or under a transform, it
    gets a non-zero `status` and NaN for every answer. Draws that fail their diagnostics give an
    `AnswerWarning` and a non-zero `status`, but still answer.

    Args:
        sample: the data. Its batch axes and the prior's broadcast together.
        family: a class such as `Weibull`, from `iwjax.families`; or a model from `iwjax.models`.
        prior: a `Prior`, or a dict from parameters' names to their priors. The default is
            1 / (shape² rate). For a defined family it is flat in the logarithm of a positive
            parameter, and in a real one. Each model states its own.
        method: by default "quadrature" for a family with one or two free parameters, all positive,
            and otherwise "sobol". The others are samplers. "ars" gives independent, exact draws
            from a log-concave posterior. "nuts" and "rwmh" are Markov chains, for any posterior.
            "rejection" and "importance" are Algorithms 1 and 2 of Kundu and Howlader (2010).
        tolerance: each answer is refined until its estimated error is below this. For quadrature
            it is relative, and by default 1e-6. For "sobol" it is in posterior standard
            deviations, and by default 0.03.
        key: a JAX key or an integer seed, which a sampler needs.
        draws, chains: a sampler makes `chains` times `draws` draws.

    >>> import iwjax as iw
    >>> sample = iw.Type2(n=8, r=5).observe([31.0, 44.0, 58.0, 63.0, 90.0])
    >>> print(f"{iw.fit(sample, iw.Weibull).quantile('shape', 0.5):.3f}")
    1.875
    """
    check_sample(sample)
    check_fittable(family)
    family, prior = prepared(family, sample, prior)
    model = model_of(family)
    method = default_method(family, prior) if method is None else method
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    target = as_float(TOLERANCES[method] if tolerance is None else tolerance, "tolerance")
    most = 0.3 if method == "sobol" else 0.1
    complaint = f"tolerance must lie between 1e-12 and {most}, not {{}}"
    enforce([Rule((target >= 1e-12) & (target <= most), complaint, (target,))])
    if method in SAMPLERS and key is None:
        raise ValueError(f'method="{method}" needs a key: a JAX key or an integer seed.')
    sampler = None
    if method in SAMPLERS:  # R-hat needs two draws in each half of a chain
        sampler = Sampler(method, as_whole(chains, "chains", 1), as_whole(draws, "draws", 4))
    check_method(method, sample, family, prior)
    is_one_fit = not (is_traced(prior, target) or prior.batch_shape or target.shape)
    if is_one_fit and sampler is None and not isinstance(family, RowModel):
        for shorter in with_fewer_ages(sample, model):
            posterior = fit(shorter, family, prior, method=method, tolerance=tolerance)
            if _change_in_likelihood(posterior, sample) <= _SHARE_OF_TOLERANCE * target:
                return replace(posterior, _sample=sample)
    screened = screen(model, sample, prior, method)
    fitted, status, error = run_method(screened, method, sampler, key, target)
    inputs = broadcast((sample, screened.prior), np.shape(status))
    return Posterior._of(family, status, error, *inputs, fitted)


def _change_in_likelihood(posterior: Posterior, sample: Sample) -> float:
    """The posterior mean of its size, in logs, had this sample been fitted instead."""
    nodes = nodes_of(posterior)
    some = tuple(slice(None, None, max(length // 10, 1)) for length in nodes.weight.shape)
    weight = nodes.weight[some]
    parameters = {name: x[some][weight > 1e-14] for name, x in nodes.parameters.items()}
    points, weight = posterior.family._from_parameters(parameters), weight[weight > 1e-14]
    change = log_likelihood(sample, points) - log_likelihood(posterior.sample, points)
    return float(weight @ np.abs(change) / weight.sum())
