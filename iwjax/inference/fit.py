"""`fit`: checks its arguments and picks the method."""

from typing import Any

import numpy as np

from iwjax.batching.eager import FEW
from iwjax.inference.grids import CAREFUL_LEVEL
from iwjax.inference.quadrature import quadrature
from iwjax.inference.sampling import SAMPLERS, Plan, sample_posterior
from iwjax.inference.scope import check_scope
from iwjax.inference.screening import screen
from iwjax.model.density import Problem
from iwjax.model.edges import guard_edges
from iwjax.model.families import Family, check_family
from iwjax.model.log_posterior import as_prior
from iwjax.model.priors import Prior
from iwjax.model.sample import Sample, bucketed, check_sample
from iwjax.model.status import Status, raise_if_single, warn
from iwjax.numerics.arrays import as_float, is_traced
from iwjax.numerics.checks import Rule, as_whole, enforce
from iwjax.numerics.struct import replace
from iwjax.posterior.posterior import Posterior

METHODS = ("quadrature", *SAMPLERS)
_TOLERANCE = 1e-6


def fit(
    sample: Sample,
    family: type[Family],
    prior: Prior | None = None,
    *,
    method: str = "quadrature",
    tolerance: float = _TOLERANCE,
    key: Any = None,
    draws: int = 1000,
    chains: int = 4,
) -> Posterior:
    """The posterior of the family's parameters, for one data set or a batch.

    The batch axes of the sample and the prior broadcast together. `prior=None` is the default
    prior, 1 / (shape² rate). Quadrature refines each answer until its estimated relative error
    is below `tolerance`.

    The other methods are samplers. They need a `key` (a JAX key or an integer seed) and make
    `chains` times `draws` draws; quadrature ignores these three. "ars" gives independent, exact
    draws from a log-concave posterior. "nuts" and "rwmh" are Markov chains, for any posterior.
    "rejection" and "importance" are Algorithms 1 and 2 of Kundu and Howlader (2010). Draws that
    fail their diagnostics give an `AnswerWarning` and a non-zero `status`, but still answer.

    One data set with no posterior raises `NoAnswerError`. In a batch, or under a transform, it
    gets a non-zero `status` and NaN for every answer.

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

    problem = Problem.of(bucketed(sample, FEW), family, guard_edges(as_prior(prior)))
    if method in SAMPLERS:
        if key is None:
            raise ValueError(f'method="{method}" needs a key: a JAX key or an integer seed.')
        # R-hat needs two draws in each half of a chain.
        plan = Plan(method, as_whole(chains, "chains", 1), as_whole(draws, "draws", 4))
        check_scope(method, sample, family, problem.prior)
        posterior = sample_posterior(screen(problem), family, plan, key, target)
    else:
        posterior = quadrature(screen(problem), family, target)
        _announce(posterior)
    return replace(posterior, _rows=sample.lower.shape[-1])


def fit_carefully(sample: Sample, family: type[Family], prior: Prior | None) -> Posterior:
    """`fit`, straight on a grid that is fine enough for nearly any data set and question.

    It runs slower and compiles far less, which suits a command that fits one small sample.
    """
    problem = Problem.of(bucketed(sample, FEW), family, as_prior(prior))
    posterior = quadrature(screen(problem), family, np.float64(_TOLERANCE), CAREFUL_LEVEL)
    _announce(posterior)
    return replace(posterior, _rows=sample.lower.shape[-1])


def _announce(posterior: Posterior) -> None:
    if not posterior.batch_shape and not is_traced(posterior.status):
        if posterior.error == np.inf:
            raise_if_single(posterior.status)
        warn(posterior.status != Status.OK, Status.INACCURATE.message)
