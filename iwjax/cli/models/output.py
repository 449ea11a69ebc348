"""Fits the model that the flags name, and gathers all that the command shows of it."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from iwjax._core.status import NoAnswerError, Status
from iwjax.cli.models import groups, others
from iwjax.cli.models.analysis import ModelAnalysis, shown
from iwjax.cli.models.checks import checks_of, checks_section, fails
from iwjax.cli.models.request import model_of, prior_of, stated_prior, use_of
from iwjax.cli.models.stresses import stress_findings
from iwjax.cli.options import FAMILY_NAMES, parsed
from iwjax.cli.report.analysis import bounds_of, of_one
from iwjax.cli.report.brief import answer_rows
from iwjax.cli.report.decisions import decisions_of
from iwjax.cli.report.output import Findings, Output
from iwjax.cli.report.pictures import Picture
from iwjax.cli.report.sections import Section, bounds_section, data_section, prior_in_words
from iwjax.cli.report.summary import data_of, status_of
from iwjax.cli.request import Request
from iwjax.estimators.mle import MaximumLikelihood, mle
from iwjax.fitting import fit
from iwjax.io.model_notation import spell_model
from iwjax.io.notation import spell_family, spell_marginal
from iwjax.io.read import Reading
from iwjax.models import Hierarchical, Regression
from iwjax.models.row_model import RowModel
from iwjax.plots.lifetime import plot_hazard, plot_probability, plot_survival
from iwjax.posterior.labels import label, place
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import FailuresWithin, NextFailure
from iwjax.priors.marginals import Fixed
from iwjax.sensitivity.answers import Answer
from iwjax.sensitivity.local import default_answers, prior_sensitivity

# Beyond so many lots, the fit has this tolerance, so that a table of them all takes seconds.
_MANY_LOTS, _TOLERANCE_FOR_MANY = 100, 0.1
_DOUBTS = {
    "shape": "The shape differs between the conditions, so they may not fail in the same way.",
    "relationship": "The lives do not follow the relationship to the stress. Try another term.",
}


def output_of(
    reading: Reading, request: Request, flags: dict[str, Any], source: list[str]
) -> Output:
    """Fit the model, and return the text, the JSON and the report's parts."""
    sample, family, use = reading.sample, request.families[0], use_of(reading, flags)
    model = model_of(reading, family, flags, has_own_shapes=False)
    is_checked = isinstance(model, Regression)
    checks = checks_of(sample, model) if isinstance(model, Regression) else {}
    cautions = [
        f"{_DOUBTS[name]} The answers may be far out." for name in checks if fails(checks, name)
    ]
    if fails(checks, "shape") and not reading.terms and not flags["shape_prior"]:
        model = model_of(reading, family, flags, has_own_shapes=True)
        cautions = [
            "The groups' shapes differ, so each has its own. Which is better may depend on the age."
        ]
    stated = stated_prior(model, flags)
    is_large = isinstance(model, Hierarchical) and len(model.lots) > _MANY_LOTS
    options: dict[str, Any] = request.sampling | (
        {"tolerance": _TOLERANCE_FOR_MANY} if is_large else {}
    )
    try:
        posterior = fit(sample, model, prior_of(model, stated), method=flags["method"], **options)
    except NoAnswerError as error:
        raise NoAnswerError(f"{error} See --shape-prior and --prior.") from None
    analysis = ModelAnalysis(posterior, request, reading, use)
    parts = list(_findings(analysis, flags, is_large))
    own = {key: value for part in parts for key, value in part.document.items()}
    group = {reading.columns["groups"]: own["best"]} if "best" in own else {}
    # Lives can be given for the whole model if it needs no conditions, or if they are all known.
    has_lives = bool(use) or not (reading.terms or flags["compare"])
    conditions = use | group if use else {}
    answers = _answers(analysis, conditions, has_lives)
    there = posterior.at(**conditions) if conditions else posterior
    if request.costs and not has_lives:
        raise ValueError("In this model, --replace needs --stress and --use.")
    decided = decisions_of(posterior, there, request, reading.unit)
    own |= {key: value for part in decided for key, value in part.document.items()}
    parts = [*decided, *parts]
    answer = [pair for part in parts for pair in part.answer]
    data = data_of(sample) | {"records": None}
    document = {
        "answer": [sentence for _, sentence in answer],
        "data": data,
        "family": spell_family(family),
        "model": spell_model(model)[1],
        "method": flags["method"] or "sobol",
        "level": request.level,
        "prior": {name: spell_marginal(part) for name, part in posterior.prior._parts.items()},
        "stated_prior": stated,
        **status_of(Status(int(posterior.status))),
        "error": float(posterior.error),
        **answers,
        **own,
        **({"checks": checks} if is_checked else {}),
    }
    sections = [data_section(data, source), _model_section(document, conditions)]
    sections += [section for part in parts for section in part.sections]
    sections += [checks_section(checks)] * is_checked
    sections += [bounds_section(document, request.level)] if document.get("bounds") else []
    if flags["family"] == "all":
        sections.append(_families(document, reading, request, flags))
    if flags["sensitivity"]:
        sections.append(_sensitivity(document, there, analysis, has_lives))
    pictures = [
        *(p for part in parts for p in part.pictures),
        *_pictures(analysis, there, has_lives),
    ]
    # The model's own answer is about the first B-life.
    asked = (*request.targets, *request.quantities[not request.has_bounds :])
    answer += answer_rows(document, request, reading.unit, asked)
    brief = Section("In brief", [], rows=list(map(list, answer)), notes=sections[1].lines)
    cautions += [caution for part in parts for caution in part.cautions]
    return Output(document, cautions, sections, pictures, brief)


def _findings(analysis: ModelAnalysis, flags: dict[str, Any], is_large: bool) -> Iterator[Findings]:
    """Yield what is particular to the model, with the part that should lead first."""
    group = {}
    if flags["compare"]:
        yield (compared := groups.comparison_findings(analysis))
        group = {analysis.reading.columns["groups"]: compared.document["best"]}
    if flags["stress"]:
        yield stress_findings(analysis, group)
    if flags["pool"]:
        yield groups.lot_findings(analysis, is_large)
    if flags["modes"]:
        yield others.mode_findings(analysis)
    if flags["defective"]:
        yield others.defective_findings(analysis)
    if flags["threshold"]:
        yield others.threshold_findings(analysis)


def _maximum(posterior: Posterior, model: RowModel) -> MaximumLikelihood | None:
    """Return the MLE, with any parameters that the prior fixes, or None if there is none."""
    known = {n: part.value for n, part in posterior.prior._parts.items() if isinstance(part, Fixed)}
    with contextlib.suppress(NoAnswerError):
        return mle(posterior.sample, model, **known)
    return None


def _answers(
    analysis: ModelAnalysis, conditions: dict[str, Any], has_lives: bool
) -> dict[str, Any]:
    """Return the MLE, the posterior's medians and intervals, and the predictions."""
    posterior, request, model = analysis.posterior, analysis.request, analysis.posterior.model
    assert model is not None
    best, lives = _maximum(posterior, model), request.quantities if has_lives else ()
    there = parsed("use", lambda: posterior.at(**conditions)) if conditions else posterior
    best_there = best.at(**conditions) if best and conditions else best
    names = [
        *model.parameters,
        *["sigma"] * ("sigma" in model.family.parameters and "sigma" in model._supports),
    ]
    asked = [
        *((posterior, best, name) for name in dict.fromkeys(names)),
        *((there, best_there, x) for x in lives),
    ]
    predictions = {}
    bounded: list[tuple[Posterior, Any]] = [(there, x) for x in lives]
    for target in request.targets:
        is_of_all = isinstance(target, FailuresWithin | NextFailure)
        if not (is_of_all or has_lives):
            raise ValueError("In this model, --future and --remaining need --stress and --use.")
        bounded.append((units := posterior if is_of_all else there, target))
        predictions[label(target)] = analysis.band(target, request.predicting(units))
    estimates = {
        label(x): math.nan if top is None else float(top.estimate(x)) for _, top, x in asked
    }
    return {
        "mle": estimates | {"loglik": math.nan if best is None else float(best.loglik)},
        "posterior": {label(x): analysis.band(x, post) for post, _, x in asked},
        "predictions": predictions,
    } | (
        {"bounds": {label(x): of_one(bounds_of(post, x, request), ()) for post, x in bounded}}
        if request.has_bounds
        else {}
    )


def _model_section(document: dict[str, Any], conditions: dict[str, Any]) -> Section:
    """Return the table of the parameters, the lives and the predictions."""
    terms = " and ".join(
        f"{name} ({term})" for name, term in document["model"].get("terms", {}).items()
    )
    kind = {
        "regression": "",
        "hierarchical": ", with a normal effect on the log scale for each lot",
        "competing-risks": " for each mode",
        "defective": " for the units that can fail",
        "threshold": " beyond a threshold",
    }[document["model"]["kind"]]
    kind += f", with log life linear in {terms}" if terms else ""
    stated = [f"{name} {prior_in_words(text)}" for name, text in document["stated_prior"].items()]
    lines = [
        f"Model: {FAMILY_NAMES[document['family']]}{kind}.",
        f"Prior: {'; '.join([*stated, 'otherwise the default']) if stated else 'the default'}.",
    ]
    rows = [
        [
            name,
            shown(document["mle"][name]) if name in document["mle"] else "",
            shown(ends["median"]),
            f"{shown(ends['lower'])} to {shown(ends['upper'])}",
        ]
        for name, ends in (document["posterior"] | document["predictions"]).items()
    ]
    notes = [f"Lives and reliabilities are at {place(conditions)}."] * bool(conditions)
    notes += ["These data have no MLE."] * math.isnan(document["mle"]["loglik"])
    header = ["", "MLE", "median", f"{100 * document['level']:g}% interval"]
    return Section("The fit", lines, header, rows, notes)


def _families(
    document: dict[str, Any], reading: Reading, request: Request, flags: dict[str, Any]
) -> Section:
    """Return the table of each family's log-likelihood, and add it to the JSON."""
    found = dict.fromkeys(map(spell_family, request.families), math.nan)
    for family in request.families:
        with contextlib.suppress(NoAnswerError):
            model = model_of(reading, family, flags, "shape_by" in document["model"])
            found[spell_family(family)] = float(mle(reading.sample, model).loglik)
    document["logliks"] = dict(
        sorted(found.items(), key=lambda x: -np.nan_to_num(x[1], nan=-np.inf))
    )
    rows = [
        [FAMILY_NAMES[name], "-" if math.isnan(x) else f"{x:.2f}"]
        for name, x in document["logliks"].items()
    ]
    note = "A lead of 3 is strong evidence. For another family's answers, name it with --family."
    return Section("Which family", [], ["family", "log-likelihood"], rows, [note])


def _sensitivity(
    document: dict[str, Any], there: Posterior, analysis: ModelAnalysis, has_life: bool
) -> Section:
    """Return the table of the answers' derivatives in the prior, and add it to the JSON."""
    life = [
        Answer.quantile(analysis.life, 0.5),
        Answer.lower(analysis.life, analysis.request.level),
    ]
    found = prior_sensitivity(there, life if has_life else default_answers(there))
    document["sensitivity"] = [row | {"status": row["status"].name} for row in found.rows]
    return Section("Sensitivity to the prior", [], *found._cells(), found._notes())


def _pictures(analysis: ModelAnalysis, there: Posterior, has_life: bool) -> Iterator[Picture]:
    """Yield the probability plot, and plots of the one life that the answers are about."""
    level, where = analysis.request.level, f" at {place(analysis.use)}" if analysis.use else ""
    caption = "If the model is right, each set of points lies near its line."
    yield Picture(
        "Probability plot", caption, partial(plot_probability, analysis.posterior, level=level)
    )
    if has_life:
        yield Picture(
            f"Reliability{where}",
            "The chance of surviving.",
            partial(plot_survival, there, level=level),
        )
        caption = "The rate of failure among the units still working."
        yield Picture(f"Hazard{where}", caption, partial(plot_hazard, there, level=level))
