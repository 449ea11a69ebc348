"""One data set's findings as a JSON document.

Programs rely on its keys, so keys may be added, but never changed or removed.
"""

import json
import math
from typing import Any

import jax
import numpy as np

from iwjax._core.status import Status
from iwjax.cli.report.analysis import (
    Analysis,
    FamilyFit,
    maximum_of,
    mle_findings,
    of_one,
)
from iwjax.cli.report.cautions import is_beyond_data, is_misfit
from iwjax.cli.request import Request
from iwjax.data.sample import Sample
from iwjax.families.family import Family
from iwjax.io.notation import spell_family, spell_marginal
from iwjax.posterior.goodness import departures
from iwjax.posterior.labels import label
from iwjax.priors.prior import PARTS, Prior

FORMAT = 1


def summaries(analysis: Analysis, data_sets: int = 1) -> list[dict[str, dict[str, Any]]]:
    """Return, for each data set, a summary for each choice of the leading family.

    `data_sets` is how many the command fits in all, which sets the threshold for misfit.
    """
    request, found = analysis.request, []
    sample = next(iter(analysis.fits.values())).posterior.sample
    indices = list(np.ndindex(sample.batch_shape))
    samples = [sample[index] if index else sample for index in indices]
    requests = {name: request.for_family(x.posterior.family) for name, x in analysis.fits.items()}
    statistics = {
        name: departures(samples, each.best.distribution) if each.best else [math.nan]
        for name, each in analysis.fits.items()
    }
    for place, index in enumerate(indices):
        families = {
            name: {"misfit": is_misfit(statistics[name][place], requests[name], data_sets)}
            | _of_family(each, index, samples[place], requests[name])
            for name, each in analysis.fits.items()
        }
        evidence = {name: float(factors[index]) for name, factors in analysis.evidence.items()}
        comparison = {
            "log_bayes_factor": -evidence.get("inverse-weibull", math.nan),
            "prior": "default",
            "families": families,
            **({"ranking": ranking_of(evidence)} if len(evidence) > 2 else {}),
        }
        if analysis.refused:
            comparison["refused"] = {name: str(why) for name, why in analysis.refused.items()}
        ending = {"comparison": comparison} if len(evidence) > 1 else {}
        data = data_of(samples[place])
        found.append({n: _head(data, n, request) | own | ending for n, own in families.items()})
    return found


def ranking_of(evidence: dict[str, float]) -> list[dict[str, Any]]:
    """Rank the families, with each one's log Bayes factor against the best and its probability."""
    known = {name: value for name, value in evidence.items() if not math.isnan(value)}
    order = [
        *sorted(known, key=lambda name: -known[name]),
        *(n for n in evidence if n not in known),
    ]
    factors = {name: evidence[name] - evidence[order[0]] for name in order}
    total = sum(math.exp(factors[name]) for name in known) if len(known) > 1 else math.nan
    return [
        {"family": name, "log_bayes_factor": factor, "probability": math.exp(factor) / total}
        for name, factor in factors.items()
    ]


def summary_of_maximum(
    sample: Sample, request: Request, family: type[Family], status: Status | None
) -> dict[str, Any] | None:
    """Return the summary of one data set that has no posterior, if it has an MLE."""
    best = maximum_of(sample, family, request)
    if status not in (Status.IMPROPER, Status.INACCURATE) or best is None:
        return None
    return {
        **_head(data_of(sample), spell_family(family), request),
        "misfit": is_misfit(departures([sample], best.distribution)[0], request, 1),
        "formula": family.formula,
        "prior": _spelled(request.prior),
        "stated_prior": request.stated,
        **status_of(status),
        "mle": of_one(mle_findings(best, request), ()),
        "posterior": {},
        "predictions": {},
    }


def _head(data: dict[str, Any], family: str, request: Request) -> dict[str, Any]:
    return {"data": data, "family": family, "method": request.method, "level": request.level}


def data_of(sample: Sample) -> dict[str, Any]:
    """Return one data set's number of units of each kind, and the kind of its records."""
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
    counts = {name: float((sample.count * chosen).sum()) for name, chosen in kinds.items()}
    whole = {name: int(count) for name, count in counts.items() if count.is_integer()}
    return counts | whole | {"records": sample.records}


def status_of(status: Status) -> dict[str, str]:
    """Return a status's name, and its message unless all is well."""
    return {"status": status.name} | ({} if status == Status.OK else {"message": status.message})


def _of_family(
    fit: FamilyFit, index: tuple[int, ...], sample: Sample, request: Request
) -> dict[str, Any]:
    """Return the part of one data set's summary that belongs to one family."""
    findings, family = of_one(fit.findings, index), fit.posterior.family
    prior = jax.tree.map(lambda leaf: leaf[index], fit.posterior.prior)
    status, best = Status(findings.pop("status")), findings.pop("mle")
    asked = {label(each): each for each in ("scale", *request.quantities, *request.targets)}
    answers = findings["posterior"] | findings["predictions"]
    return {
        "beyond_data": [
            name
            for name, each in asked.items()
            if is_beyond_data(sample, each, answers[name]["median"])
        ],
        "formula": family.formula,
        "prior": _spelled(prior),
        "stated_prior": request.stated,
        **status_of(status),
        "mle": best,
        **findings,
    }


def _spelled(prior: Prior) -> dict[str, Any]:
    """Return each part of a prior in the notation of the command line."""
    parts = {name: spell_marginal(getattr(prior, name)) for name in PARTS if getattr(prior, name)}
    return parts if prior.fraction is None else parts | {"fraction": float(prior.fraction)}


def to_json(document: dict[str, Any]) -> str:
    """Return the document as strict JSON: NaN is null, and ±inf is "Infinity" or "-Infinity"."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(part) for key, part in value.items()}
        if isinstance(value, list | tuple):
            return list(map(strict, value))
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else json.dumps(value)
        return value

    return json.dumps({"format": FORMAT, **strict(document)}, indent=1, allow_nan=False)
