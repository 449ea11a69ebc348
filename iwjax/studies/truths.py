"""Simulates replicates: their true parameters, their samples, and the true value of any subject.

A study resumes by simulating the replicates that it lacks, so a key must always give the same
replicate. The streams and the order of the draws here are part of a stored folder's meaning.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.keys import Keys, key_data
from iwjax._core.struct import broadcast
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.data.schemes.scheme import Scheme
from iwjax.data.schemes.stratified import Stratified
from iwjax.families.family import Family
from iwjax.families.parameters import Parameters
from iwjax.io.model_notation import spell_model
from iwjax.models.model import Model
from iwjax.models.one_sample import model_of
from iwjax.models.row_model import Fittable, Instance, RowModel, name_of, value_at
from iwjax.posterior.known import known_parameters
from iwjax.posterior.prediction.targets import FailuresWithin, NextFailure, Target
from iwjax.priors.prior import Prior
from iwjax.priors.stated import PriorLike, prior_for
from iwjax.studies.measures import OF_COURSE

_MOST_TIMES = 1_000_000
# A replicate's key makes its sample. These are folded into it for everything else.
TRUTH_STREAM, OUTCOME_STREAM, SAMPLER_STREAM = 0x74727574, 0x6F757463, 0x73616D70
_LATENT_STREAM = 0x6C61746E


def check_size(scheme: Scheme) -> None:
    """Refuse a scheme of which one replicate would take too much memory."""
    if scheme._times_drawn() > _MOST_TIMES:
        raise ValueError(f"a study simulates at most {_MOST_TIMES:,} failures a replicate")


def for_design(family: Fittable, truth: Any, scheme: Scheme | None = None) -> Fittable:
    """Return a model with the levels and the modes of a truth and a scheme; a family as it is."""
    if not isinstance(family, RowModel):
        return family
    if isinstance(truth, Instance | Prior | Mapping):
        names: Any = (
            truth._arguments() if isinstance(truth, Instance) else getattr(truth, "_parts", truth)
        )
        family = family.for_values(list(names))
    if scheme is None or not family.covariates:
        return family
    if not isinstance(scheme, Stratified):
        raise ValueError(f"{family!r} has covariates, so it needs a Stratified scheme.")
    return family.for_sample(scheme._design())


def stated_prior(family: Fittable, prior: PriorLike) -> Prior:
    """Return a user's prior as a `Prior`. A model's lacks its defaults, which may need data."""
    return family.stated(prior) if isinstance(family, RowModel) else prior_for(family, prior)


def at_conditions(result: Any, at: Mapping[str, Any], subject: Any = None) -> Any:
    """Return a posterior or an MLE at a study's conditions, unless the subject is all survivors."""
    return (
        result.at(**at) if at and not isinstance(subject, FailuresWithin | NextFailure) else result
    )


def as_truth(family: Fittable, truth: Any) -> Family | Prior:
    """Return a distribution of the family or model, or a prior to draw from. Refuse all else."""
    if isinstance(family, RowModel):
        if isinstance(truth, Instance) and spell_model(truth._model) == spell_model(family):
            return family(**truth._arguments())
    elif isinstance(truth, family):
        return truth
    if isinstance(truth, Prior | Mapping):
        prior = stated_prior(family, truth)
        is_whole = len(prior._marginals) == len(family._names)
        if is_whole and np.all(prior.is_proper()) and not prior.has_user_function():
            return prior
    raise ValueError(
        f"A truth must be a {name_of(family)}, or a proper Prior without functions to draw from, "
        f"not {truth!r:.200}"
    )


class Replicates(NamedTuple):
    """A batch of simulated tests.

    Attributes:
        keys: one for each replicate.
        valid: false where one of a sample's times is beyond the range of float64.
        parameters: each replicate's true ones.
    """

    family: Fittable
    keys: Keys
    sample: Sample
    valid: Array
    parameters: Parameters

    @classmethod
    def of(
        cls, family: Fittable, scheme: Scheme, truth: Family | Prior, keys: Keys
    ) -> "Replicates":
        """Simulate one replicate for each key."""
        family = for_design(family, truth, scheme)
        if isinstance(truth, Prior):
            drawn = batched(_drawn, truth, model_of(family), keys.fold_in(TRUTH_STREAM))
            distribution = family._from_parameters(drawn)
        else:
            distribution = broadcast(truth, keys.batch_shape)
        with np.errstate(invalid="ignore", divide="ignore"):
            parameters, sample = (
                distribution._parameters(),
                distribution._simulated_by(scheme, keys),
            )
            valid = np.stack([np.all(rule.holds, -1) for rule in sample.rules()]).all(0)
        # Given the data, a lot's true effect is a draw from its conditional distribution.
        if latents := model_of(family).latents:
            draws = np.exp(-keys.fold_in(_LATENT_STREAM).exponentials(len(latents)))
            parameters = parameters | dict(zip(latents, np.moveaxis(draws, -1, 0), strict=True))
        if isinstance(family, RowModel):
            family = family.for_sample(sample)
        return cls(family, keys, sample, np.asarray(valid), parameters)

    def course(self) -> dict[str, Array]:
        """Return each test's number of failures and its duration. Records have neither.

        The duration is the last time at which a unit was seen.
        """
        sample = self.sample
        if sample.records is not None:
            return {}
        lower, upper = sample.bounds()
        found = sample.failures, np.where(upper < np.inf, upper, lower).max(-1)
        return dict(zip(OF_COURSE, np.where(self.valid, np.asarray(found), np.nan), strict=True))

    def true_value(self, subject: Any, at: Mapping[str, Any]) -> Array:
        """Return a quantity's value at the truth; for a target, one future drawn from the truth."""
        known = at_conditions(
            known_parameters(self.sample, self.family, self.parameters), at, subject
        )
        if isinstance(subject, Target):
            values = known.predict(subject).draw(self.keys.fold_in(OUTCOME_STREAM))[..., 0, 0]
        else:
            values = value_at(known._resolve(subject), model_of(self.family), self.parameters)
        return np.where(self.valid, values, np.nan)


def drawn_parameters(family: type[Family], prior: Prior, count: int) -> Parameters:
    """Return parameters drawn from a proper prior, the same at every call."""
    return batched(_drawn, prior, model_of(family), Keys(key_data(0)).fold_in(np.arange(count)))


def _drawn(prior: Prior, model: Model, keys: Keys) -> Parameters:
    """Draw the parameters that the prior names, and return the model's own."""
    points = model.for_prior(prior).points(prior._draw(keys))
    return {name: points.parameter(name) for name in model.supports}
