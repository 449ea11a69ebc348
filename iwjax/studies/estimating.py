"""Applies every estimator of a study to one chunk of replicates."""

import functools
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.keys import Keys
from iwjax._core.status import Status, first_trouble
from iwjax.data.sample import Sample
from iwjax.data.schemes.scheme import Scheme
from iwjax.estimators.bootstrap import bootstrap
from iwjax.estimators.lindley import lindley
from iwjax.estimators.mle import MaximumLikelihood
from iwjax.estimators.spacings import mps
from iwjax.estimators.tierney_kadane import tierney_kadane
from iwjax.families.family import Family
from iwjax.io.notation import spell_loss
from iwjax.posterior.bands import marginal_of, quantiles_of
from iwjax.posterior.known import known_parameters
from iwjax.posterior.labels import label
from iwjax.posterior.losses import Absolute, Balanced, Loss, MomentLoss, QuantileLoss, Squared
from iwjax.posterior.marginal import equal_tails
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import Target
from iwjax.studies.design import (
    APPROXIMATIONS,
    BAYES_INTERVALS,
    MLE_INTERVALS,
    Design,
    batch_arguments,
)
from iwjax.studies.fits import Estimates, Fits
from iwjax.studies.own_estimators import first_method, of_batch, of_each
from iwjax.studies.truths import at_conditions


def all_estimates(fits: Fits, scheme: Scheme, as_observed: Sample) -> Iterator[Estimates]:
    """Yield the answers of every estimator in the design.

    Args:
        fits: of the samples, padded to the rows that the study's schemes share.
        scheme: the one that the bootstrap simulates again.
        as_observed: the samples without that padding, for the bootstrap and the user's estimators.
    """
    design = fits.design
    wanted = {name: batch_arguments(each) for name, each in design.estimators.items()}
    for prior, method in design.fits():
        if method in APPROXIMATIONS:
            yield from _approximated(fits, prior, method)
            continue
        posterior = fits.posterior(prior, method)
        yield Estimates(prior, method, None, (posterior.status,))
        for what, key, values in _bayes(fits, posterior):
            yield Estimates(prior, f"{method} {what}", key, values)
        for name, arguments in wanted.items():
            if "posterior" in arguments and method == first_method(design):
                yield from of_batch(fits, name, as_observed, prior)
    if design.mle:
        yield from _maximised(fits, "mle", fits.mle)
    if "mps" in design.methods:
        yield from _maximised(fits, "mps", mps(fits.sample, cast(type[Family], design.family)))
    if "bootstrap" in design.methods:
        yield from _bootstrapped(design, scheme, fits.keys, as_observed)
    for name, arguments in wanted.items():
        if not arguments:
            yield from of_each(design, name, as_observed)
        elif "posterior" not in arguments:
            yield from of_batch(fits, name, as_observed)


def _bayes(fits: Fits, whole: Posterior) -> Iterator[tuple[str, str, tuple[Array, ...]]]:
    """Yield the name, the subject's key and the values of each point estimate and each interval."""
    design = fits.design
    kinds = [kind for kind in design.intervals if kind in BAYES_INTERVALS]
    tails = equal_tails(design.level) if "equal-tailed" in kinds else ()
    # A future time has in general no predictive mean, so its point predictions are quantiles.
    skewed = [loss for loss in design.losses if isinstance(loss, QuantileLoss)]
    for_targets = list({_estimate_name(loss): loss for loss in (Absolute(), *skewed)}.values())
    for key, subject in design.subjects.items():
        posterior = at_conditions(whole, design.at, subject)
        losses = for_targets if isinstance(subject, Target) else fits.losses(key)
        # One call finds all the quantiles: first the estimates, and then the interval's ends.
        probabilities = [*(x._probability() for x in losses if isinstance(x, QuantileLoss)), *tails]
        found = list(quantiles_of(posterior, subject, probabilities)) if probabilities else []
        for loss in losses:
            is_found = isinstance(loss, QuantileLoss)
            point = found.pop(0) if is_found else posterior.estimate(subject, loss)
            yield _estimate_name(loss), key, (point,)
        for kind in kinds:
            if kind == "hpd":
                ends = marginal_of(posterior, subject).interval(design.level, True, "both")
                yield kind, key, ends
            else:
                yield kind, key, tuple(found)


def _estimate_name(loss: Loss) -> str:
    return label(loss) if isinstance(loss, Squared | Absolute) else spell_loss(loss)


def _approximated(fits: Fits, prior: str, method: str) -> Iterator[Estimates]:
    """Yield the answers of Lindley's or of Tierney and Kadane's approximation.

    These give only moments. So there are no predictions, and no estimates that are quantiles.
    """
    design, sample = fits.design, fits.sample
    approximate = lindley if method == "lindley" else tierney_kadane
    fitted, found = approximate(sample, cast(type[Family], design.family), design.priors[prior]), []
    for key, quantity in design.keyed_quantities.items():
        row = functools.partial(Estimates, prior, quantity=key)
        for loss in fits.losses(key):
            if isinstance(loss.loss if isinstance(loss, Balanced) else loss, MomentLoss):
                name = f"{method} {_estimate_name(loss)}"
                found.append(row(name, values=(fitted.estimate(quantity, loss),)))
        if "equal-tailed" in design.intervals:
            found.append(row(f"{method} normal", values=fitted.interval(quantity, design.level)))
    is_out = np.isnan(np.asarray([each.values[0] for each in found])).any(0)
    status = first_trouble(fitted.status, is_out * int(Status.OUT_OF_RANGE))
    yield from (Estimates(prior, method, None, (status,)), *found)


def _maximised(fits: Fits, name: str, best: MaximumLikelihood) -> Iterator[Estimates]:
    """Yield the estimates, intervals and plug-in predictions of the MLE, or of maximum spacings."""
    design, sample, row = fits.design, fits.sample, functools.partial(Estimates, "")
    yield row(name, None, (best.status,))
    family, best = best._fittable, at_conditions(best, design.at)
    kinds: list[Any] = [kind for kind in design.intervals if kind in MLE_INTERVALS]
    for key, quantity in design.keyed_quantities.items():
        is_named = isinstance(quantity, str)
        estimate = getattr(best, quantity) if is_named else best.estimate(quantity)
        yield row(name, key, (estimate,))
        for kind in kinds:
            ends = best.interval(quantity, design.level, method=kind)
            yield row(f"{name} {kind}", key, ends)
    tails = equal_tails(design.level) if kinds else ()
    for target in design.predict:
        fitted = at_conditions(
            known_parameters(sample, family, best._parameters), design.at, target
        )
        median, *plug_in = quantiles_of(fitted, target, [0.5, *tails])
        yield row(name, label(target), (median,))
        if kinds:
            yield row(f"{name} plug-in", label(target), tuple(plug_in))


def _bootstrapped(
    design: Design, scheme: Scheme, keys: Keys, sample: Sample
) -> Iterator[Estimates]:
    """Yield the mean and the two intervals of the parametric bootstrap."""
    options: dict[str, Any] = {"key": keys, "resamples": design.resamples}
    found = bootstrap(sample, cast(type[Family], design.family), scheme, **options)
    row = functools.partial(Estimates, "")
    yield row("bootstrap", None, (found.status,))
    yield row("bootstrap resamples", None, (found._statuses,))
    methods: list[Any] = ["percentile", "t"]
    for key, quantity in design.keyed_quantities.items():
        yield row("bootstrap mean", key, (found.mean(quantity),))
        for method in methods:
            ends = found.interval(quantity, design.level, method=method)
            yield row(f"bootstrap {method}", key, ends)
