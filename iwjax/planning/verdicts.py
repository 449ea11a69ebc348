"""Decides whether a simulated test passes its requirement.

The posterior decides, unless a clock can end the test with few failures. Under the default prior,
no failure then leaves no posterior, and a few leave the shape almost unknown. By the posterior
alone a better product would pass less often, and a bad one too often. So there the demonstration
test, which takes the planned shape as known, has a say:

- It decides an outcome that has no posterior.
- It must agree with the posterior, unless there are `ENOUGH_FAILURES`.
- It decides alone if it would also reject a product with 1 / `CLEAR_MARGIN` of the borderline's
  hazard. This keeps a wide posterior from failing a product that is far better than required.

Folders store counts of passes, so any change of this rule must raise `migrations.PASSING_RULE`.
"""

import numpy as np

from iwjax._core.arrays import Array
from iwjax.data.sample import Sample
from iwjax.families.family import Family
from iwjax.families.parameters import Support
from iwjax.fitting import fit
from iwjax.inference.methods import TOLERANCES, default_method
from iwjax.planning.demonstration import confidence
from iwjax.planning.question import Question
from iwjax.posterior.posterior import Posterior
from iwjax.priors.marginals import Discrete, Fixed
from iwjax.priors.prior import Prior
from iwjax.studies.truths import at_conditions

# Far below the Monte Carlo error of any number of replicates that is worth running.
TOLERANCE = 1e-3
# In standard deviations. The points are the same for every outcome, and miss by about a tenth of
# it.
_OF_MODEL = 0.2
ENOUGH_FAILURES = 10
# With a margin of 10, the assurance of 1,000 units in a short test still fell as lives grew.
CLEAR_MARGIN = 4


def posterior_of(question: Question, sample: Sample, prior: Prior | None = None) -> Posterior:
    """Fit the outcomes, no more precisely than a plan needs."""
    prior = prior or question.prior
    tolerance = max(TOLERANCE, TOLERANCES[default_method(question.family, prior)])
    tolerance = tolerance if question.model is None else _OF_MODEL
    return at_conditions(fit(sample, question.family, prior, tolerance=tolerance), question.at)


def _with_planned_shapes(prior: Prior, planned: Family) -> Prior:
    """Return the prior with the planned values of every parameter but the last.

    Only one parameter can be discrete, so several are fixed at their medians.
    """
    *names, last = planned._names
    values = {name: getattr(planned, name) for name in names}
    if (
        len(names) == 1
        and planned._supports[names[0]] is planned._supports[last] is Support.POSITIVE
    ):
        return prior._with({name: Discrete(x) for name, x in values.items()})
    return prior._with({name: Fixed(np.median(x)) for name, x in values.items()})


def passes(question: Question, posterior: Posterior, is_timed: bool) -> Array:
    """Return 1 for each outcome that passes, and 0 for the others."""
    requirement, sample = question.requirement, posterior.sample
    assert requirement is not None
    probability = _probability_met(question, posterior)
    is_shown, has_no_posterior = (
        probability >= requirement.probability,
        np.isnan(np.asarray(probability)),
    )

    if is_timed and (test := question.demonstration) is not None:
        exposures, failures = test.exposures(sample), sample.failures

        def shows(failures: Array | float, exposures: Array) -> Array:
            return confidence(failures, exposures) >= requirement.probability

        if question.has_default_level:
            # The posterior already allows for an uncertain shape, so the median shape is enough
            # here, provided that the same test would pass with no failure.
            middle = exposures[..., exposures.shape[-1] // 2, None]
            agrees = shows(failures, middle) & shows(0.0, exposures)
            is_shown &= agrees | (failures >= ENOUGH_FAILURES)
            is_demonstrated = shows(failures, exposures)
        else:
            # The user's prior on the life stands. Only the missing shape comes from the plan.
            prior = _with_planned_shapes(question.prior, test.borderline)
            probability = _probability_met(question, posterior_of(question, sample, prior))
            is_demonstrated = probability >= requirement.probability
        is_shown |= is_demonstrated & (has_no_posterior | shows(failures, exposures / CLEAR_MARGIN))

    most = np.inf if requirement.most_failures is None else requirement.most_failures
    return 1.0 * (is_shown & (sample.failures <= most))


def _probability_met(question: Question, posterior: Posterior) -> Array:
    """Return the posterior probability that the requirement is met, or NaN without a posterior."""
    assert question.requirement is not None
    below = posterior.cdf(question.quantity, question.requirement.value)
    return 1 - below if question.requirement.side == "above" else below
