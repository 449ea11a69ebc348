"""Parameters that are taken as known, in the form of a posterior."""

import numpy as np

from iwjax._batching.run import start_where
from iwjax._core.arrays import Array, namespace
from iwjax._core.status import Status
from iwjax.data.sample import Sample
from iwjax.families.family import Family
from iwjax.posterior.fitted import Fitted
from iwjax.posterior.posterior import Posterior
from iwjax.samplers.draws import Draws


def known_parameters(
    sample: Sample, family: type[Family], shape: Array, log_rate: Array
) -> Posterior:
    """A posterior with all its mass on one point, whose predictions are the plug-in ones."""
    xp = namespace(shape, log_rate)
    usable = (shape > 0) & xp.isfinite(log_rate)
    log_shape = xp.log(xp.where(usable, shape, 1.0))
    point = Draws(log_shape[..., None], log_rate[..., None], np.zeros(()), family._law)
    fitted = Fitted(point, start_where(usable), np.float64(1e-6))
    status = xp.where(usable, int(Status.OK), int(Status.INVALID))
    return Posterior(family, status, xp.where(usable, 0.0, np.inf), sample, None, fitted)
