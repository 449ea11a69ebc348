"""Parameters that are taken as known, in the form of a posterior."""

import numpy as np

from iwjax._core.arrays import namespace
from iwjax._core.status import Status
from iwjax._runtime import start_where
from iwjax.data.sample import Sample
from iwjax.families.parameters import Parameters
from iwjax.inference.fitted import Fitted
from iwjax.inference.samplers.draws import Draws
from iwjax.models.one_sample import model_of
from iwjax.models.row_model import Fittable
from iwjax.posterior.posterior import Posterior


def known_parameters(sample: Sample, family: Fittable, parameters: Parameters) -> Posterior:
    """Return a posterior with all its mass on one point, whose predictions are the plug-in ones."""
    xp = namespace(parameters)
    usable = xp.isfinite(sum(parameters.values()))
    point = Draws(model_of(family), {name: x[..., None] for name, x in parameters.items()})
    fitted = Fitted(point, start_where(usable), np.float64(1e-6))
    status = xp.where(usable, int(Status.OK), int(Status.INVALID))
    return Posterior._of(family, status, xp.where(usable, 0.0, np.inf), sample, None, fitted)
