"""One data set's findings as a JSON document. Its keys are a format: add to them, and no more."""

import json
import math
from typing import Any

import jax
import numpy as np

from iwjax._core.status import Status
from iwjax.cli.report.analysis import (
    Analysis,
    FamilyFit,
    data_findings,
    maximum_of,
    mle_findings,
    of_one,
)
from iwjax.cli.request import Request
from iwjax.data.sample import Sample
from iwjax.io.notation import spell_family, spell_marginal
from iwjax.model.priors import PARTS, Prior

FORMAT = 1


def summaries(analysis: Analysis) -> list[dict[str, Any]]:
    """For each data set: the preferred family's findings, and the comparison if there is one."""
    request, names = analysis.request, list(analysis.fits)
    sample = analysis.fits[names[0]].posterior.sample
    data, preferred, found = data_findings(sample), analysis.preferred(), []
    for index in np.ndindex(sample.batch_shape):
        families = {name: _of_family(each, index) for name, each in analysis.fits.items()}
        name = names[preferred[index]]
        summary = _head(_counts(data, index, sample), name, request) | families[name]
        summary["stated_prior"] = request.stated
        if len(request.families) > 1:
            evidence = dict(zip(names, analysis.evidence[(..., *index)].tolist(), strict=True))
            factor = evidence.get("weibull", math.nan) - evidence.get("inverse-weibull", math.nan)
            summary["comparison"] = {
                "log_bayes_factor": factor,
                "prior": "default",
                "families": families,
            }
            summary["comparison"] |= {"refused": analysis.refused} if analysis.refused else {}
        if len(request.families) > 2:
            summary["comparison"]["ranking"] = _ranking(evidence, name)
        found.append(summary)
    return found


def _ranking(evidence: dict[str, float], preferred: str) -> list[dict[str, Any]]:
    """Each family's Bayes factor against the preferred one, and its chance if all start equal."""
    factors = {name: value - evidence[preferred] for name, value in evidence.items()}
    known = [factor for factor in factors.values() if not math.isnan(factor)]
    total = sum(map(math.exp, known)) if len(known) > 1 else math.nan
    order = sorted(
        factors, key=lambda name: (name != preferred, -np.nan_to_num(factors[name], nan=-np.inf))
    )
    return [
        {
            "family": name,
            "log_bayes_factor": factors[name],
            "probability": math.exp(factors[name]) / total,
        }
        for name in order
    ]


def summary_of_maximum(
    sample: Sample, request: Request, status: Status | None
) -> dict[str, Any] | None:
    """For one data set that has no posterior: the likelier family's MLE, if there is one."""
    if status not in (Status.IMPROPER, Status.INACCURATE):
        return None
    maxima = [best for family in request.families if (best := maximum_of(sample, family, request))]
    if not maxima:
        return None
    best = max(maxima, key=lambda best: float(best.loglik))
    return {
        **_head(_counts(data_findings(sample), (), sample), spell_family(best.family), request),
        "formula": best.family.formula,
        "prior": _spelled(request.prior),
        "stated_prior": request.stated,
        "status": status.name,
        "message": status.message,
        "mle": of_one(mle_findings(best, request), ()),
        "posterior": {},
        "predictions": {},
    }


def _head(counts: dict[str, Any], family: str, request: Request) -> dict[str, Any]:
    return {"data": counts, "family": family, "method": request.method, "level": request.level}


def _counts(data: dict[str, Any], index: tuple[int, ...], sample: Sample) -> dict[str, Any]:
    counts = {kind: int(n) if n.is_integer() else n for kind, n in of_one(data, index).items()}
    return counts | {"records": sample.records}


def _of_family(fit: FamilyFit, index: tuple[int, ...]) -> dict[str, Any]:
    findings = of_one(fit.findings, index)
    prior = jax.tree.map(lambda leaf: leaf[index], fit.posterior.prior)
    status = Status(findings.pop("status"))
    trouble = {} if status == Status.OK else {"message": status.message}
    head = {"formula": fit.posterior.family.formula, "prior": _spelled(prior)}
    return {**head, "status": status.name, **trouble, "mle": findings.pop("mle"), **findings}


def _spelled(prior: Prior) -> dict[str, Any]:
    parts = {name: spell_marginal(getattr(prior, name)) for name in PARTS if getattr(prior, name)}
    return parts if prior.fraction is None else parts | {"fraction": float(prior.fraction)}


def to_json(document: dict[str, Any]) -> str:
    """Strict JSON: what is missing is null, and what is infinite is "Infinity" or "-Infinity"."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(part) for key, part in value.items()}
        if isinstance(value, list | tuple):
            return list(map(strict, value))
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else json.dumps(value)
        return value

    return json.dumps({"format": FORMAT, **strict(document)}, indent=1, allow_nan=False)
