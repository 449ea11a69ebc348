"""`fit`: checks its arguments, picks the method, and makes a posterior of what that leaves."""

from typing import Any

import numpy as np

from iwjax._batching.run import start_where
from iwjax._core.arrays import Array, as_float, is_traced, namespace
from iwjax._core.checks import Rule, as_whole, enforce
from iwjax._core.status import Status, raise_if_single, warn
from iwjax._core.struct import broadcast, replace
from iwjax.data.sample import Sample, check_sample
from iwjax.families.family import Family, check_family
from iwjax.model.edges import guard_edges
from iwjax.model.log_posterior import log_likelihood
from iwjax.model.screening import Screened, screen
from iwjax.model.stated_priors import PriorLike, prior_for
from iwjax.model.survivors import with_fewer_ages
from iwjax.posterior.fitted import LENIENCE, Fitted, integral
from iwjax.posterior.nodes import nodes_of
from iwjax.posterior.posterior import Posterior
from iwjax.quadrature.refinement import Quadrature, first_level
from iwjax.samplers.sampling import DOUBTFUL, SAMPLERS, Sampler, sample_posterior
from iwjax.samplers.scope import check_scope

METHODS = ("quadrature", *SAMPLERS)
_SHARE_OF_TOLERANCE = 0.01  # left to a sample's stand-in
_ERROR_OF_A_JUMP = 1e-4  # a prior's function that leaves more on the finest grid may have one


def fit(
    sample: Sample,
    family: type[Family],
    prior: PriorLike = None,
    *,
    method: str = "quadrature",
    tolerance: float = 1e-6,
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
        family: a class such as `Weibull`, from `iwjax.families`.
        prior: a `Prior`, or a dict from parameters' names to their priors. The default is
            1 / (shape² rate), and for a defined family 1 over each parameter.
        method: "quadrature", or a sampler. "ars" gives independent, exact draws from a
            log-concave posterior. "nuts" and "rwmh" are Markov chains, for any posterior.
            "rejection" and "importance" are Algorithms 1 and 2 of Kundu and Howlader (2010).
        tolerance: quadrature refines each answer until its estimated relative error is below this.
        key: a JAX key or an integer seed, which a sampler needs.
        draws, chains: a sampler makes `chains` times `draws` draws.

    >>> import iwjax as iw
    >>> sample = iw.Type2(n=8, r=5).observe([31.0, 44.0, 58.0, 63.0, 90.0])
    >>> print(f"{iw.fit(sample, iw.Weibull).quantile('shape', 0.5):.3f}")
    1.875
    """
    check_sample(sample)
    check_family(family)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    target = as_float(tolerance, "tolerance")
    complaint = "tolerance must lie between 1e-12 and 0.1, not {}"
    enforce([Rule((target >= 1e-12) & (target <= 0.1), complaint, (target,))])
    prior = guard_edges(prior_for(family, prior))

    if method in SAMPLERS:
        if key is None:
            raise ValueError(f'method="{method}" needs a key: a JAX key or an integer seed.')
        # R-hat needs two draws in each half of a chain.
        sampler = Sampler(method, as_whole(chains, "chains", 1), as_whole(draws, "draws", 4))
        check_scope(method, sample, family, prior)
        screened = screen(sample, family._law, prior)
        fitted, status, error = _by_sampling(screened, sampler, key, target)
    else:
        is_plain = not (is_traced(prior, target) or prior.batch_shape or target.shape)
        for shorter in with_fewer_ages(sample, family._law) if is_plain else ():
            posterior = fit(shorter, family, prior, tolerance=tolerance)
            if _change_in_likelihood(posterior, sample) <= _SHARE_OF_TOLERANCE * target:
                return replace(posterior, _sample=sample)
        screened = screen(sample, family._law, prior)
        fitted, status, error = _by_quadrature(screened, target)
    inputs = broadcast((sample, screened.prior), np.shape(status))
    return Posterior(family, status, error, *inputs, fitted)


def _change_in_likelihood(posterior: Posterior, sample: Sample) -> float:
    """The posterior mean of its size, in logs, had this sample been fitted instead."""
    nodes = nodes_of(posterior)
    some = tuple(slice(None, None, max(length // 10, 1)) for length in nodes.weight.shape)
    log_shape, log_rate, weight = (table[some][nodes.weight[some] > 1e-14] for table in nodes)
    points = posterior.family._unchecked(np.exp(log_shape), log_rate)
    change = log_likelihood(sample, points) - log_likelihood(posterior.sample, points)
    return float(weight @ np.abs(change) / weight.sum())


def _by_quadrature(screened: Screened, tolerance: Array) -> tuple[Fitted, Array, Array]:
    is_proper = screened.status == Status.OK
    start = start_where(is_proper, first_level(screened.bounded_failures))
    fitted = Fitted(Quadrature.of(screened.problem, is_proper), start, tolerance)
    fitted = broadcast(fitted, fitted.batch_shape)
    (_, level), error = integral(fitted)

    xp, unreached = namespace(error), is_proper & ~(error <= LENIENCE * tolerance)
    has_edge = screened.problem.has_moving_support
    reason = Status.MOVING_SUPPORT if has_edge else Status.INACCURATE
    status = xp.where(unreached, int(reason), screened.status)[()]
    # Across an edge or a jump the estimate of the error is too small, so no answer is given.
    if has_edge or screened.prior.has_user_function():
        error = xp.where(unreached & (has_edge | (error > _ERROR_OF_A_JUMP)), np.inf, error)[()]
    # Under a transform the questions do not wait for this, so a program without `status` drops it.
    if not is_traced(status, error, level):
        start = start_where(error < np.inf, np.maximum(start, level))
        fitted = replace(fitted, start=start)
        if np.shape(status) == ():
            if error == np.inf:
                raise_if_single(status)
            warn(status != Status.OK, Status.INACCURATE.message)
    return fitted, status, error


def _by_sampling(
    screened: Screened, sampler: Sampler, key: Any, tolerance: Array
) -> tuple[Fitted, Array, Array]:
    draws, status = sample_posterior(screened, sampler, key)
    assert draws.diagnostics is not None
    xp = namespace(status)
    answers = xp.isin(status, np.array([Status.OK, *DOUBTFUL]))
    fitted = broadcast(Fitted(draws, start_where(answers), tolerance), np.shape(status))
    return fitted, status, xp.where(answers, draws.diagnostics.ess**-0.5, np.inf)[()]
