"""Fits each family and answers the request, for the text, the JSON and the page alike.

The answers, called *findings*, are nested dicts whose leaves are arrays over the batch.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.status import NoAnswerError
from iwjax.cli.request import Request
from iwjax.comparison import log_bayes_factor
from iwjax.data.sample import Sample
from iwjax.estimators.mle import MaximumLikelihood, mle
from iwjax.families.family import Family
from iwjax.fitting import fit
from iwjax.inference.samplers.sampling import SAMPLERS
from iwjax.io.notation import spell_family
from iwjax.posterior.bands import Band, band_of, quantiles_of
from iwjax.posterior.labels import label
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import FailuresWithin, Target
from iwjax.priors.marginals import Fixed

STRONG = 20  # the Bayes factor from which Kass and Raftery (1995) call evidence strong


class FamilyFit(NamedTuple):
    """One family's fit.

    Attributes:
        posterior: its posterior.
        best: its MLE, or None if the sample is one data set and has none.
        findings: the answers to the request.
    """

    posterior: Posterior
    best: MaximumLikelihood | None
    findings: dict[str, Any]


class Analysis(NamedTuple):
    """The fits of all the families in a request. Each dict is keyed by the family's name.

    Attributes:
        request: what was asked.
        fits: the families that could be fitted.
        evidence: each log Bayes factor against the first family, under the default prior, or NaN.
        refused: why each of the other families has no fit.
    """

    request: Request
    fits: dict[str, FamilyFit]
    evidence: dict[str, np.ndarray]
    refused: dict[str, NoAnswerError]


def leading_family(request: Request, evidence: dict[str, float]) -> str:
    """Return the first family, unless the evidence for another is strong and no prior is stated.

    With few failures the likelier family is a coin toss, and their answers differ widely.
    """
    favoured = {name: factor for name, factor in evidence.items() if factor >= np.log(STRONG)}
    if request.stated or not favoured:
        return spell_family(request.families[0])
    return max(favoured, key=favoured.__getitem__)


def analyse(sample: Sample, request: Request) -> Analysis:
    """Fit each family in the request, recording the reason for any that has no answer."""
    fits, refused = {}, {}
    for family in request.families:
        own = request.for_family(family)
        try:
            posterior = fit(sample, family, own.prior, method=own.method, **own.sampling)
            findings = _posterior_findings(posterior, own)
        except NoAnswerError as error:
            refused[spell_family(family)] = error
            continue
        except ValueError as error:  # the method may not suit a family that is only compared
            if family is request.families[0] or sample.batch_shape:
                raise
            refused[spell_family(family)] = NoAnswerError(str(error))
            continue
        best = maximum_of(sample, family, own)
        findings["mle"] = mle_findings(best, own)
        fits[spell_family(family)] = FamilyFit(posterior, best, findings)
    return Analysis(request, fits, _evidence(sample, request, fits), refused)


def _evidence(
    sample: Sample, request: Request, fits: dict[str, FamilyFit]
) -> dict[str, np.ndarray]:
    """Return each family's log Bayes factor against the first, reusing fits where possible."""

    @functools.cache
    def by_default(family: type[Family]) -> Posterior:
        found = fits.get(spell_family(family))
        is_default = request.method == "quadrature" and not request.for_family(family).stated
        return found.posterior if found and is_default else fit(sample, family)

    evidence = {spell_family(f): np.full(sample.batch_shape, np.nan) for f in request.families}
    for family in request.families[1:]:
        with contextlib.suppress(NoAnswerError):
            pair = by_default(family), by_default(request.families[0])
            evidence[spell_family(family)] = np.asarray(log_bayes_factor(*pair))
    return evidence | {spell_family(request.families[0]): np.zeros(sample.batch_shape)}


def maximum_of(sample: Sample, family: type[Family], request: Request) -> MaximumLikelihood | None:
    """Return the MLE, with the shape fixed if the prior fixes it, or None if there is none."""
    known = request.prior.shape.value if isinstance(request.prior.shape, Fixed) else None
    with contextlib.suppress(NoAnswerError):
        return mle(sample, family, shape=known)
    return None


def _posterior_findings(posterior: Posterior, request: Request) -> dict[str, Any]:
    """Return the median and interval of every parameter, quantity and prediction asked for."""

    def band(subject: Any) -> Band:
        return band_of(asked_about(posterior, subject, request), subject, request.level)

    found = {"shape": band("shape"), "scale": band("scale")}
    if request.has_rate:
        log_rate = band("log_rate")
        found |= {"rate": _exp(log_rate), "log_rate": log_rate}
    if "mu" in posterior.family.parameters and not posterior.batch_shape:
        found |= {"mu": band("mu"), "sigma": band("sigma")}
    found |= {label(each): band(each) for each in request.quantities}
    predicted = {label(each): band(each) for each in request.targets}
    findings = {
        "status": posterior.status,
        "posterior": {name: ends._asdict() for name, ends in found.items()},
        "predictions": {name: ends._asdict() for name, ends in predicted.items()},
    }
    if request.has_bounds:
        subjects = (*request.quantities, *request.targets)
        findings["bounds"] = {label(x): bounds_of(posterior, x, request) for x in subjects}
    if request.method in SAMPLERS:
        findings["diagnostics"] = dict(vars(posterior.diagnostics))
    return findings


def asked_about(posterior: Posterior, subject: Any, request: Request) -> Posterior:
    """Return the posterior to ask. A prediction is about the units that are still in service."""
    return request.predicting(posterior) if isinstance(subject, Target) else posterior


def bounds_of(posterior: Posterior, subject: Any, request: Request) -> dict[str, Array]:
    """Return a subject's one-sided lower bound, and its upper one."""
    asked = asked_about(posterior, subject, request)
    ends = quantiles_of(asked, subject, [1 - request.level, request.level])
    return dict(zip(("lower", "upper"), ends, strict=True))


def _exp(logarithms: Band) -> Band:
    with np.errstate(over="ignore"):
        return Band(*np.exp(logarithms))


def mle_findings(best: MaximumLikelihood | None, request: Request) -> dict[str, Any]:
    """Return the MLE of each parameter and quantity by name, or NaN if there is no MLE."""
    names = ("shape", "scale", "rate", "log_rate", "loglik") + (
        ("mu", "sigma") if best and "mu" in best.family.parameters else ()
    )
    found = {name: np.float64(np.nan) if best is None else getattr(best, name) for name in names}
    for quantity in request.quantities:
        found[label(quantity)] = np.nan if best is None else best.estimate(quantity)
    return found


def of_one(findings: Any, index: tuple[int, ...]) -> Any:
    """Return one data set's findings as Python scalars, keeping the order of the keys."""
    if isinstance(findings, dict):
        return {name: of_one(part, index) for name, part in findings.items()}
    return np.asarray(findings)[index].item()


def horizons(posterior: Posterior, request: Request) -> Iterator[float]:
    """Yield the horizons for forecasts of failures, or nothing if no forecast is possible.

    They are those asked for, or else about half the survivors' mean age.
    """
    sample, survivors = posterior.sample, whole_survivors(posterior.sample)
    if survivors is not None and sample.limit is None:
        asked = [float(t.horizon) for t in request.targets if isinstance(t, FailuresWithin)]
        age = np.average(sample.bounds()[0], weights=survivors)
        yield from asked or [float(f"{age / 2 or 1.0:.1g}")]


def whole_survivors(sample: Sample) -> Array | None:
    """Return the survivors in each row, or None if there are none or any count is fractional."""
    survivors = sample.count * (sample.bounds()[1] == np.inf)
    return survivors if survivors.any() and not np.any(survivors % 1) else None
