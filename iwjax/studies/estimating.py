"""Applies every estimator of a study to one chunk of replicates."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.derivatives import withhold
from iwjax._core.keys import Keys
from iwjax._core.status import Status, first_trouble
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.data.schemes.scheme import Scheme
from iwjax.estimators.bootstrap import bootstrap
from iwjax.estimators.lindley import lindley
from iwjax.estimators.mle import MaximumLikelihood, mle
from iwjax.estimators.spacings import mps
from iwjax.estimators.tierney_kadane import tierney_kadane
from iwjax.families.family import Family
from iwjax.fitting import fit
from iwjax.inference.samplers.sampling import SAMPLERS
from iwjax.io.notation import one_of, spell_loss
from iwjax.posterior.bands import marginal_of, quantiles_of
from iwjax.posterior.known import known_parameters
from iwjax.posterior.labels import label
from iwjax.posterior.losses import Absolute, Loss, MomentLoss, QuantileLoss, Squared
from iwjax.posterior.marginal import equal_tails
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import Target
from iwjax.studies.design import APPROXIMATIONS, BAYES_INTERVALS, MLE_INTERVALS, Design
from iwjax.studies.truths import SAMPLER_STREAM, at_conditions


class Estimates(NamedTuple):
    """One estimator's answers about one quantity, for each replicate.

    Attributes:
        prior: its name, or "" for an estimator that takes none.
        quantity: its label, or None where the values are the statuses of the fits.
        values: (estimate,), (lower, upper) or (status,).
    """

    prior: str
    estimator: str
    quantity: str | None
    values: tuple[Array, ...]


def all_estimates(
    design: Design, scheme: Scheme, keys: Keys, padded: Sample, as_observed: Sample
) -> Iterator[Estimates]:
    """Yield the answers of every estimator in the design.

    Args:
        scheme: the one that the bootstrap simulates again.
        keys: one for each replicate.
        padded: the samples, with the rows that the study's schemes share.
        as_observed: the same without that padding, for the bootstrap and the user's estimators.
    """
    parts = [
        _approximated(design, padded, *each)
        if each[1] in APPROXIMATIONS
        else _one_fit(design, padded, keys, *each)
        for each in design.fits()
    ]
    if design.mle:
        parts.append(_maximised(design, padded, "mle", mle))
    if "mps" in design.methods:
        parts.append(_maximised(design, padded, "mps", mps))
    if "bootstrap" in design.methods:
        parts.append(_bootstrapped(design, scheme, keys, as_observed))
    yield from itertools.chain(*parts)
    for name, estimator in design.own_estimators.items():
        yield from _users(design, name, estimator, as_observed)


def _one_fit(
    design: Design, sample: Sample, keys: Keys, prior: str, method: str
) -> Iterator[Estimates]:
    """Yield the statuses and the Bayes answers under one prior, by one method of `fit`."""
    options: dict[str, Any] = {"method": method, "draws": design.draws, "chains": design.chains}
    key = keys.fold_in(SAMPLER_STREAM) if method in SAMPLERS else None
    posterior = fit(sample, design.family, design.priors[prior], key=key, **options)
    yield Estimates(prior, method, None, (posterior.status,))
    for what, subject, values in _bayes(design, posterior):
        yield Estimates(prior, f"{method} {what}", label(subject), values)


def _bayes(design: Design, whole: Posterior) -> Iterator[tuple[str, Any, tuple[Array, ...]]]:
    """Yield the name, the subject and the values of each point estimate and each interval."""
    kinds = [kind for kind in design.intervals if kind in BAYES_INTERVALS]
    tails = equal_tails(design.level) if "equal-tailed" in kinds else ()
    # A future time has in general no predictive mean, so its point predictions are quantiles.
    skewed = [loss for loss in design.losses if isinstance(loss, QuantileLoss)]
    for_targets = list({_estimate_name(loss): loss for loss in (Absolute(), *skewed)}.values())
    subject: Any
    for subject in (*design.quantities, *design.predict):
        posterior = at_conditions(whole, design.at, subject)
        losses = for_targets if isinstance(subject, Target) else design.losses
        # One call finds all the quantiles: first the estimates, and then the interval's ends.
        probabilities = [*(x._probability() for x in losses if isinstance(x, QuantileLoss)), *tails]
        found = list(quantiles_of(posterior, subject, probabilities)) if probabilities else []
        for loss in losses:
            is_found = isinstance(loss, QuantileLoss)
            point = found.pop(0) if is_found else posterior.estimate(subject, loss)
            yield _estimate_name(loss), subject, (point,)
        for kind in kinds:
            if kind == "hpd":
                ends = marginal_of(posterior, subject).interval(design.level, True, "both")
                yield kind, subject, ends
            else:
                yield kind, subject, tuple(found)


def _estimate_name(loss: Loss) -> str:
    return label(loss) if isinstance(loss, Squared | Absolute) else spell_loss(loss)


def _approximated(design: Design, sample: Sample, prior: str, method: str) -> Iterator[Estimates]:
    """Yield the answers of Lindley's or of Tierney and Kadane's approximation.

    These give only moments. So there are no predictions, and no estimates that are quantiles.
    """
    approximate = lindley if method == "lindley" else tierney_kadane
    fitted, found = approximate(sample, cast(type[Family], design.family), design.priors[prior]), []
    for quantity in design.quantities:
        row = functools.partial(Estimates, prior, quantity=label(quantity))
        for loss in design.losses:
            if isinstance(loss, MomentLoss):
                name = f"{method} {_estimate_name(loss)}"
                found.append(row(name, values=(fitted.estimate(quantity, loss),)))
        if "equal-tailed" in design.intervals:
            found.append(row(f"{method} normal", values=fitted.interval(quantity, design.level)))
    is_out = np.isnan(np.asarray([each.values[0] for each in found])).any(0)
    status = first_trouble(fitted.status, is_out * int(Status.OUT_OF_RANGE))
    yield from (Estimates(prior, method, None, (status,)), *found)


def _maximised(
    design: Design, sample: Sample, name: str, maximise: Callable[..., MaximumLikelihood]
) -> Iterator[Estimates]:
    """Yield the estimates, intervals and plug-in predictions of the MLE, or of maximum spacings."""
    best, row = maximise(sample, design.family), functools.partial(Estimates, "")
    yield row(name, None, (best.status,))
    family, best = best._fittable, at_conditions(best, design.at)
    kinds: list[Any] = [kind for kind in design.intervals if kind in MLE_INTERVALS]
    for quantity in design.quantities:
        is_named = isinstance(quantity, str)
        estimate = getattr(best, quantity) if is_named else best.estimate(quantity)
        yield row(name, label(quantity), (estimate,))
        for kind in kinds:
            ends = best.interval(quantity, design.level, method=kind)
            yield row(f"{name} {kind}", label(quantity), ends)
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
    for quantity in design.quantities:
        yield row("bootstrap mean", label(quantity), (found.mean(quantity),))
        for method in methods:
            ends = found.interval(quantity, design.level, method=method)
            yield row(f"bootstrap {method}", label(quantity), ends)


def _users(design: Design, name: str, estimator: Callable, sample: Sample) -> Iterator[Estimates]:
    """Yield the answers of a user's estimator. An interval whose ends are reversed becomes NaN."""
    labels = list(map(label, (*design.quantities, *design.predict)))
    for quantity, values in batched(applied, sample, options=(estimator,)).items():
        one_of(quantity, labels, f"quantity from the estimator {name!r}:")
        if len(values) != 2:
            yield Estimates("", name, quantity, values[:1])
        if len(values) > 1:
            ends = (withhold(end, values[-2] > values[-1]) for end in values[-2:])
            yield Estimates("", f"{name} interval", quantity, tuple(ends))


def applied(sample: Sample, estimator: Callable) -> dict[str, tuple[Array, ...]]:
    """Return the answers of a user's estimator for one data set, checked."""
    complaint = (
        "An estimator takes one Sample and, with jax.numpy, returns a dict from quantities' labels "
        "to an estimate, a pair (lower, upper), or all three."
    )
    try:
        found = estimator(sample)
    except jax.errors.JAXTypeError as error:
        raise ValueError(complaint) from error
    if not isinstance(found, Mapping):
        raise ValueError(complaint)
    parts = {key: value if isinstance(value, tuple) else (value,) for key, value in found.items()}
    if any(len(part) not in (1, 2, 3) or any(map(np.shape, part)) for part in parts.values()):
        raise ValueError(complaint)
    return jax.tree.map(lambda value: jnp.asarray(value, float), parts)
