"""`fit`: checks its arguments and picks the method."""

import numpy as np

from iwjax.batching.eager import FEW
from iwjax.inference.quadrature import quadrature
from iwjax.inference.screening import screen
from iwjax.model.density import Problem
from iwjax.model.families import Family, check_family
from iwjax.model.log_posterior import as_prior
from iwjax.model.priors import Prior
from iwjax.model.sample import Sample, bucketed, check_sample
from iwjax.model.status import Status, raise_if_single, warn
from iwjax.numerics.arrays import as_float, is_traced
from iwjax.numerics.checks import Rule, enforce
from iwjax.posterior.posterior import Posterior


def fit(
    sample: Sample,
    family: type[Family],
    prior: Prior | None = None,
    *,
    method: str = "quadrature",
    tolerance: float = 1e-6,
) -> Posterior:
    """The posterior of the family's parameters, for one data set or a batch.

    The batch axes of the sample and the prior broadcast together. `prior=None` is the default
    prior, 1 / (shape² rate). Quadrature refines each answer until its estimated relative error
    is below `tolerance`.

    One data set with no posterior raises `NoAnswerError`. In a batch, or under a transform, it
    gets a non-zero `status` and NaN for every answer.

    >>> import iwjax as iw
    >>> sample = iw.Type2(n=8, r=5).observe([31.0, 44.0, 58.0, 63.0, 90.0])
    >>> print(f"{iw.fit(sample, iw.Weibull).quantile('shape', 0.5):.3f}")
    1.795
    """
    check_sample(sample)
    check_family(family)
    if method != "quadrature":
        raise ValueError(f'method must be "quadrature", not {method!r}')
    target = as_float(tolerance, "tolerance")
    complaint = "tolerance must lie between 1e-12 and 0.1, not {}"
    enforce([Rule((target >= 1e-12) & (target <= 0.1), complaint, (target,))])

    screened = screen(Problem.of(bucketed(sample, FEW), family, as_prior(prior)))
    posterior = quadrature(screened, family, target)
    if not posterior.batch_shape and not is_traced(posterior.status):
        if posterior.error == np.inf:
            raise_if_single(posterior.status)
        warn(posterior.status != Status.OK, Status.INACCURATE.message)
    return posterior
