"""Soland's method: the exact posterior of the exponentiated inverse Weibull from lower records."""

import numpy as np

from iwjax._core.arrays import namespace
from iwjax._core.status import Status, raise_if_single
from iwjax._core.struct import broadcast
from iwjax._runtime import start_where
from iwjax.data.sample import Sample
from iwjax.inference.fitted import Fitted
from iwjax.records.model import ExponentiatedInverseWeibull, check_lower_records
from iwjax.records.soland.cells import posterior_cells
from iwjax.records.soland.posterior import SolandPosterior
from iwjax.records.soland.prior import SolandPrior
from iwjax.records.soland.source import SolandSource

_TOLERANCE = np.float64(1e-7)


def soland(sample: Sample, prior: SolandPrior) -> SolandPosterior:
    """Return the posterior from lower records under Soland's prior, after Seo and Kim (2014).

    Every answer is differentiable in whatever the prior was built from.

    Args:
        sample: lower records. Its batch axes and the prior's broadcast together.
        prior: a `SolandPrior`.

    >>> import iwjax as iw
    >>> records = iw.extract_records(iw.datasets.flood_levels())
    >>> prior = iw.SolandPrior.from_midpoints([0.9, 1.1], [2.8, 3.0], records, ranks=(2, 5))
    >>> print(f"{iw.soland(records, prior).mean('beta'):.3f}")
    1.000
    """
    check_lower_records(sample)
    if not isinstance(prior, SolandPrior):
        raise ValueError(f"prior must be a SolandPrior, not {prior!r}")
    cells = posterior_cells(sample, prior)

    xp, status = namespace(cells.log_marginal), prior.status
    invalid = (status == Status.OK) & ~xp.isfinite(cells.log_marginal)
    status = xp.where(invalid, int(Status.INVALID), status)[()]
    raise_if_single(status)
    fitted = Fitted(SolandSource.of(cells), start_where(status == Status.OK), _TOLERANCE)
    error = xp.where(status == Status.OK, 0.0, np.inf)[()]
    inputs = broadcast((sample, prior, fitted), np.shape(status))
    return SolandPosterior(ExponentiatedInverseWeibull, status, error, *inputs)
