"""What `iwjax fit` finds: numbers in nested dicts, which the text, the JSON and the page all show.

Every leaf is an array over the batch, or text that the batch shares.
"""

import dataclasses
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from iwjax.inference.comparison import log_bayes_factor
from iwjax.inference.fit import fit, fit_carefully
from iwjax.inference.mle import MaximumLikelihood, mle
from iwjax.io.notation import spell_family
from iwjax.model.families import Family
from iwjax.model.priors import Atoms, Fixed, Prior
from iwjax.model.quantities import BLife, Logarithm, Reliability
from iwjax.model.sample import Sample
from iwjax.model.status import NoAnswerError
from iwjax.posterior.bands import Band, band_of
from iwjax.posterior.labels import label
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.targets import Target

Result = TypeVar("Result")
_CAREFUL_ROWS, _CAREFUL_AGES = 1024, 64


@dataclasses.dataclass(frozen=True)
class Request:
    families: Sequence[type[Family]]
    prior: Prior
    level: float = 0.95
    method: str = "quadrature"
    sampling: dict[str, Any] = dataclasses.field(default_factory=dict)
    lives: Sequence[BLife] = ()
    reliabilities: Sequence[Reliability] = ()
    targets: Sequence[Target] = ()
    forecasts: bool = False  # whether anything will count the failures to come


class FamilyFit(NamedTuple):
    """`best` is None if one data set has no MLE."""

    posterior: Posterior
    best: MaximumLikelihood | None
    findings: dict[str, Any]


class Analysis(NamedTuple):
    """`log_bayes_factor` is for the first family. `refused` says why a family has no fit."""

    request: Request
    fits: dict[str, FamilyFit]
    log_bayes_factor: np.ndarray
    refused: dict[str, str]

    def preferred(self) -> np.ndarray:
        """The index in `fits`: by the Bayes factor, or where there is none by the likelihood."""
        first, *others = (each.findings for each in self.fits.values())
        if not others:
            return np.zeros(np.shape(first["status"]), int)
        gain = first["mle"]["loglik"] - others[0]["mle"]["loglik"]
        lead = np.where(np.isnan(self.log_bayes_factor), gain, self.log_bayes_factor)
        missing = [np.isnan(each["posterior"]["scale"]["median"]) for each in (first, *others)]
        return np.where(missing[0] == missing[1], lead < 0, missing[0]).astype(int)


def analyse(sample: Sample, request: Request) -> Analysis:
    known = request.prior.shape.value if isinstance(request.prior.shape, Fixed) else None

    def bayesian(family: type[Family]) -> tuple[Posterior, dict[str, Any]]:
        posterior = _posterior(sample, family, request)
        return posterior, _posterior_findings(posterior, request)

    # One data set keeps only one core busy, whether compiling or running.
    with ThreadPoolExecutor(1 if sample.batch_shape else 4) as pool:
        jobs = {
            spell_family(family): (
                pool.submit(_or_reason, bayesian, family),
                pool.submit(_or_reason, mle, sample, family, shape=known),
            )
            for family in request.families
        }
    fits, refused = {}, {}
    for name, (fitting, maximizing) in jobs.items():
        fitted, maximum = fitting.result(), maximizing.result()
        if isinstance(fitted, str):
            refused[name] = fitted
            continue
        best = None if isinstance(maximum, str) else maximum
        fits[name] = FamilyFit(fitted[0], best, fitted[1] | {"mle": _mle_findings(best, request)})
    if not fits:
        raise NoAnswerError(next(iter(refused.values())))
    factor = np.full(sample.batch_shape, np.nan)
    if len(fits) == 2:
        posteriors = [each.posterior for each in fits.values()]
        if request.method != "quadrature":
            posteriors = [fit(sample, family, request.prior) for family in request.families]
        factor = log_bayes_factor(*posteriors)
    return Analysis(request, fits, factor, refused)


def _or_reason(compute: Callable[..., Result], *args: Any, **options: Any) -> Result | str:
    try:
        return compute(*args, **options)
    except NoAnswerError as error:
        return str(error)


def _suits_careful_grid(sample: Sample, request: Request) -> bool:
    """A forecast's work grows with both the nodes and the survivors' distinct ages."""
    if request.method != "quadrature" or sample.batch_shape or len(sample.count) > _CAREFUL_ROWS:
        return False
    return not request.forecasts or int((sample.upper == np.inf).sum()) <= _CAREFUL_AGES


def _posterior(sample: Sample, family: type[Family], request: Request) -> Posterior:
    if _suits_careful_grid(sample, request):
        return fit_carefully(sample, family, request.prior)
    return fit(sample, family, request.prior, method=request.method, **request.sampling)


def _posterior_findings(posterior: Posterior, request: Request) -> dict[str, Any]:
    is_careful = _suits_careful_grid(posterior.sample, request)
    serves_shape = is_careful and not isinstance(posterior.prior.shape, Atoms)

    def band(quantity: Any) -> Band:
        if isinstance(quantity, Reliability) or (quantity == "shape" and not serves_shape):
            return band_of(posterior, quantity, request.level)
        logarithms = band_of(posterior, Logarithm.of(quantity, serves_shape), request.level)
        return logarithms if quantity == "log_rate" else _exp(logarithms)

    log_rate = band("log_rate")
    found = {
        "shape": band("shape"),
        "scale": band("scale"),
        "rate": _exp(log_rate),
        "log_rate": log_rate,
    }
    found |= {label(each): band(each) for each in (*request.lives, *request.reliabilities)}
    predicted = {label(each): band_of(posterior, each, request.level) for each in request.targets}
    findings = {
        "status": posterior.status,
        "posterior": {name: ends._asdict() for name, ends in found.items()},
        "predictions": {name: ends._asdict() for name, ends in predicted.items()},
    }
    if request.method != "quadrature":
        findings["diagnostics"] = dict(vars(posterior.diagnostics))
    return findings


def _exp(logarithms: Band) -> Band:
    with np.errstate(over="ignore"):
        return Band(*np.exp(logarithms))


def _mle_findings(best: MaximumLikelihood | None, request: Request) -> dict[str, Any]:
    names = ("shape", "scale", "rate", "log_rate", "loglik")
    found = {name: np.float64(np.nan) if best is None else getattr(best, name) for name in names}
    asked: list[Any] = [*request.lives, *request.reliabilities]
    for quantity in asked:
        found[label(quantity)] = np.nan if best is None else best.estimate(quantity)
    return found


def of_one(findings: Any, index: tuple[int, ...]) -> Any:
    """One data set's findings, in the order in which they were made."""
    if isinstance(findings, dict):
        return {name: of_one(part, index) for name, part in findings.items()}
    return np.asarray(findings)[index].item()


def data_findings(sample: Sample) -> dict[str, Any]:
    lower, upper = sample.bounds()
    kinds = {
        "units": True,
        "failures": upper < np.inf,
        "survivors": upper == np.inf,
        "exact": lower == upper,
        "left_censored": (sample.lower == 0) & (upper < np.inf),
        "interval_censored": (sample.lower > 0) & (lower < upper) & (upper < np.inf),
        "left_truncated": sample.entry is not None and not sample.records and sample.entry > 0,
        "right_truncated": sample.limit is not None
        and not sample.records
        and sample.limit < np.inf,
    }
    return {name: (sample.count * chosen).sum(-1) for name, chosen in kinds.items()}
