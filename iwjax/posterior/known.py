"""Parameters that are taken as known, in the form of a posterior."""

import numpy as np

from iwjax.batching.climb import start_where
from iwjax.model.density import Problem
from iwjax.model.families import Family
from iwjax.model.priors import Gamma, Prior
from iwjax.model.sample import Sample
from iwjax.model.status import Status
from iwjax.numerics.struct import broadcast
from iwjax.posterior.draws import Diagnostics, Draws
from iwjax.posterior.engine import Engine
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.weighted import Fitted


def known_parameters(
    sample: Sample, family: type[Family], shape: np.ndarray, log_rate: np.ndarray
) -> Posterior:
    """A posterior with all its mass on one point, whose predictions are the plug-in ones."""
    usable = (shape > 0) & np.isfinite(log_rate)
    log_shape = np.log(np.where(usable, shape, 1.0))
    unknown = Diagnostics(*[np.float64(np.nan)] * len(Diagnostics._leaf_ranks))
    point = Draws(log_shape[..., None], log_rate[..., None], np.float64(0), None, None, unknown, 1)
    problem = Problem.of(sample, family, Prior(Gamma(0, 0)))
    engine = Engine(Fitted(problem, point), start_where(usable), np.float64(1e-6))
    status = np.where(usable, int(Status.OK), int(Status.INVALID))
    return Posterior(family, status, np.where(usable, 0.0, np.inf), broadcast(engine, shape.shape))
