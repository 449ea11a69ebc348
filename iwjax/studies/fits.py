"""The fits of one chunk of replicates, which all of a study's estimators share."""

import functools
from typing import Any, NamedTuple

from iwjax._core.arrays import Array
from iwjax._core.keys import Keys
from iwjax._core.struct import replace
from iwjax.data.sample import Sample
from iwjax.estimators.mle import MaximumLikelihood, mle
from iwjax.fitting import fit
from iwjax.inference.samplers.sampling import SAMPLERS
from iwjax.posterior.losses import Balanced, Loss
from iwjax.posterior.posterior import Posterior
from iwjax.studies.design import Design
from iwjax.studies.truths import SAMPLER_STREAM, at_conditions


class Estimates(NamedTuple):
    """One estimator's answers about one quantity, for each replicate.

    Attributes:
        prior: its name, or "" for an estimator that takes none.
        quantity: its key, or None where the values are the statuses of the fits.
        values: (estimate,), (lower, upper) or (status,).
    """

    prior: str
    estimator: str
    quantity: str | None
    values: tuple[Array, ...]


class Fits:
    """Fits a chunk's samples on demand. It keeps the MLE, and the latest posterior.

    Attributes:
        keys: one for each replicate.
    """

    def __init__(self, design: Design, sample: Sample, keys: Keys) -> None:
        self.design, self.sample, self.keys = design, sample, keys
        self._latest: dict[tuple[str, str], Posterior] = {}
        self._losses: dict[str, list[Loss]] = {}

    @functools.cached_property
    def mle(self) -> MaximumLikelihood:
        return mle(self.sample, self.design.family)

    def posterior(self, prior: str, method: str) -> Posterior:
        """Return the posterior under the prior of this name, by a method of `fit`."""
        if (prior, method) not in self._latest:
            design = self.design
            self._latest.clear()
            options: dict[str, Any] = {
                "method": method,
                "draws": design.draws,
                "chains": design.chains,
            }
            options["key"] = self.keys.fold_in(SAMPLER_STREAM) if method in SAMPLERS else None
            self._latest[prior, method] = fit(
                self.sample, design.family, design.priors[prior], **options
            )
        return self._latest[prior, method]

    def losses(self, key: str) -> list[Loss]:
        """Return a subject's losses. A balanced one gets the MLE as its target, and is not for
        predictions."""
        design = self.design
        if key not in design.keyed_quantities:
            return [loss for loss in design.losses if not isinstance(loss, Balanced)]
        if key not in self._losses:
            self._losses[key] = [
                replace(
                    loss, target=at_conditions(self.mle, design.at).estimate(design.subjects[key])
                )
                if isinstance(loss, Balanced)
                else loss
                for loss in design.losses
            ]
        return self._losses[key]
