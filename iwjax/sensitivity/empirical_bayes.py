"""Empirical Bayes: the prior under which a batch of related data sets is most probable."""

from collections.abc import Iterable

import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.status import NoAnswerError, warn
from iwjax.data.sample import Sample, check_sample
from iwjax.families.family import Family, check_family
from iwjax.fitting import fit
from iwjax.priors.prior import Prior
from iwjax.priors.stated import PriorLike, prior_for
from iwjax.sensitivity.derivatives import value_and_derivatives
from iwjax.sensitivity.tuning import Tuning

_MAX_STEPS = 200
_REACH = 12.0  # the bound on each coordinate of the `Tuning`
_FLAT = 1e-3  # a gain in the log marginal likelihood that is not worth having
# The step in a coordinate that divides a prior's relative standard deviation by about e.
_SHARPER = {"a": 2.0, "sigma": -1.0}


def empirical_bayes(
    sample: Sample, family: type[Family], start: PriorLike, *, free: Iterable[str] | None = None
) -> Prior:
    """Return the prior, of the form of `start`, with the greatest marginal likelihood over a batch.

    If the data sets differ no more than by chance, the best prior is a single point, and there is
    an `AnswerWarning`.

    Args:
        sample: a batch of related data sets.
        family: a class such as `Weibull`.
        start: a proper prior.
        free: the hyperparameters to fit, such as "shape.a"; by default those of every `Gamma`,
            `LogNormal`, `Normal` and `Fixed` part.
    """
    from scipy.optimize import minimize

    check_sample(sample)
    check_family(family)
    tuning, size = Tuning(prior_for(family, start), free), int(np.prod(sample.batch_shape))
    if size < 2:
        raise ValueError("Empirical Bayes needs a batch of data sets: see Sample.stack.")

    def evidence(point: Array) -> Array:
        return fit(sample, family, tuning.prior(point)).log_marginal_likelihood

    def loss(point: np.ndarray) -> tuple[Real, Array]:
        value, derivatives = value_and_derivatives(lambda x: -evidence(x).mean(), point)
        usable = np.isfinite(np.asarray(value)) and np.isfinite(np.asarray(derivatives)).all()
        return (value, derivatives) if usable else (1e100, np.zeros_like(point))

    if (missing := np.isnan(np.asarray(evidence(tuning.origin())))).any():
        raise NoAnswerError(
            f"Data set {np.argmax(missing)} has no marginal likelihood under the starting prior."
        )
    bounds = [(-_REACH, _REACH)] * len(tuning.varied)
    options = {"maxiter": _MAX_STEPS, "gtol": 1e-6, "ftol": 1e-12}
    best = minimize(
        loss, tuning.origin(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )

    # If a narrower prior is no worse, the optimum is a single point.
    sharp = [
        each.parameter
        for each, axis in zip(tuning.varied, np.eye(len(bounds)), strict=True)
        if each.field in _SHARPER
        and size * (loss(best.x + _SHARPER[each.field] * axis)[0] - best.fun) < _FLAT
    ]
    message = (
        f"The data sets differ in {' and '.join(sharp)} no more than by chance, so the best prior "
        "is a single point, and understates the uncertainty. Pool the data, or fix its width."
    )
    warn(bool(sharp), message)
    unsettled = np.abs(best.jac).max() > 1e-3 or np.abs(best.x).max() >= _REACH
    warn(unsettled and not sharp, "The search did not settle. Start nearer the data's own values.")
    return tuning.prior(best.x)
