"""The result of `iwjax plan`, as sentences, a table, JSON and pictures."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from iwjax._core.status import NoAnswerError
from iwjax._core.text import number
from iwjax.cli.options import FAMILY_NAMES
from iwjax.cli.report.pictures import Picture
from iwjax.cli.report.plan_rule import in_time, rule_of
from iwjax.cli.report.sections import Section, prior_line
from iwjax.planning.plans import Figures, Plans
from iwjax.planning.search import Recommendation, Search
from iwjax.plots.axes import OBSERVED, plain_log_ticks
from iwjax.posterior.labels import label
from iwjax.priors.prior import Prior

_MOST_SHOWN = 4
_VAGUEST = 1000.0  # the greatest ratio of an interval's ends that is worth a plot
_LEAST = {"units": "fewest units", "duration": "shortest test", "cost": "lowest cost"}


def _test(scheme: Any, unit: str | None) -> str:
    """Describe a Type-I test by its units and duration."""
    units = "unit" if scheme.n == 1 else "units"
    return f"{scheme.n:,} {units} for {in_time(float(scheme.stop), unit)}"


def _outcome(search: Search, plans: Plans, flags: dict[str, Any]) -> str:
    """Return a clause on what the first of the plans achieves: its assurance, or its precision."""
    question, name = search.question, label(search.question.quantity)
    if (requirement := question.requirement) is not None:
        shown = f"{name} to exceed {number(requirement.value)}"
        if flags["show_reliability"]:
            least = 1 - flags["fraction"]
            shown = f"the reliability at {number(requirement.value)} to exceed {least:.12g}"
        return (
            f"the chance is {plans.assurance[0]:.0%} that it shows {shown} "
            f"with probability {requirement.probability:g}"
            + (", by having no failure" if requirement.most_failures == 0 else "")
        )
    ratio, lost = plans.answered.interval_ratio[0], plans.unanswered.interval_ratio[0]
    interval = f"{100 * question.level:g}% interval for {name}"
    if lost == plans.replicates:
        return f"it gives no {interval}"
    unless = f", except that {lost:,} of {plans.replicates:,} outcomes give none" if lost else ""
    return f"expect the ends of the {interval} to differ by a factor of {ratio:.3g}{unless}"


def sections(
    search: Search, found: Recommendation, flags: dict[str, Any], stated: dict[str, str]
) -> list[Section]:
    """Return the recommendation, the figures of the best and tied tests, and the assumptions."""
    figures, question = found.figures, search.question
    outcome = _outcome(search, figures, flags)
    if found.reached:
        lines = [
            f"Test {_test(found.scheme, flags['unit'])}: {outcome}. That is the "
            f"{_LEAST[search.objective]} for this goal."
        ]
    else:
        lines = [
            "The goal is out of reach within these limits. The best is to test "
            f"{_test(found.scheme, flags['unit'])}: {outcome}."
        ]
        if search.shortfall(figures)[0][0] <= 0:
            lines.append(
                "That figure is from fresh simulations. Those of the search missed the goal, so "
                "it is a close call, which more --replicates would settle."
            )
    if not np.isnan(risk := figures.false_pass[0]):
        who = (
            "a product that falls short"
            if isinstance(question.truth, Prior)
            else "a product that only just falls short"
        )
        lines.append(f"It passes {who} with a chance of {risk:.1%}.")
    if question.demonstration is not None:
        lines += _demonstration_lines(search, figures.no_posterior[0])
    elif share := figures.no_posterior[0]:
        outcome = "show nothing" if question.requirement else "give no interval"
        lines.append(
            f"{share:.2%} of outcomes have too few failures for this prior, and {outcome}."
        )

    final = found.finalists
    tied = [i for i, scheme in enumerate(final.schemes) if any(scheme is tie for tie in found.ties)]
    tied.sort(key=lambda i: getattr(final, search.objective)[i])
    hidden = [
        "log_variance",
        "units",
        *(["interval_ratio"] if question.requirement is not None else []),
    ]
    (header, (best,)), rows = figures._cells(hidden), []
    for index in tied[:_MOST_SHOWN]:
        rows.append(
            [
                "tied",
                _test(final.schemes[index], flags["unit"]),
                *(final._cell(name.replace(" ", "_"), index) for name in header[1:]),
            ]
        )
    notes = [
        (
            f"Means of {figures.replicates:,} simulated tests, with their standard errors. The "
            "first row is from fresh ones."
        ),
        *(
            [f"{len(tied) - _MOST_SHOWN} more candidates are tied within error."]
            if len(tied) > _MOST_SHOWN
            else []
        ),
    ]
    table = Section(
        "Figures",
        [],
        ["", "test", *header[1:]],
        [["best", _test(found.scheme, flags["unit"]), *best[1:]], *rows],
        notes,
    )
    return [
        Section("Recommendation", lines),
        Section("Pass or fail", rule_of(question, found.scheme, flags, stated)),
        table,
        Section("Assumptions", _assumptions(search, flags, stated)),
    ]


def brief(shown: list[Section]) -> Section:
    """Return the report's opening summary, from the first two of the `sections`."""
    (recommendation, *notes), rule = shown[0].lines, shown[1].lines
    rows = [
        ["The test", recommendation],
        *[["Pass or fail" * (i == 0), x] for i, x in enumerate(rule)],
    ]
    return Section("In brief", [], rows=rows, notes=notes)


def _demonstration_lines(search: Search, without_posterior: float) -> list[str]:
    """Say where the plan relies on the shape, and which test would not."""
    question, requirement = search.question, search.question.requirement
    assert question.demonstration is not None
    assert requirement is not None
    borderline = question.demonstration.borderline
    shapes = getattr(borderline, borderline._names[0]).tolist()
    shape = f"a shape of {number(shapes[0])}" if len(shapes) == 1 else "your prior on the shape"
    units = np.ceil(np.log1p(-requirement.probability) / np.log1p(-question.quantity.fraction))
    return [
        f"Few failures cannot fix the shape, so they are judged as in a demonstration test, with "
        f"{shape}. {without_posterior:.0%} of outcomes have no posterior.",
        f"Whatever the shape, {units:,.0f} units that all survive a time of "
        f"{number(requirement.value)} would show it.",
    ]


def _assumptions(search: Search, flags: dict[str, Any], stated: dict[str, str]) -> list[str]:
    """Say how the lifetimes were simulated, and with which prior the outcomes were analysed."""
    question, family = search.question, FAMILY_NAMES[flags["family"]]
    belief = (
        prior_line({"fraction": flags["b_life"] / 100}, stated).removeprefix("Prior: ")
        if stated
        else ""
    )
    truth = f"Lifetimes are {family}, with parameters drawn from your prior: {belief}"
    if not isinstance(question.truth, Prior):
        life = f"B{flags['b_life']:g} {number(flags['life'])}"
        truth = (
            f"Lifetimes are {family}, with shape {number(float(question.truth.shape))} and {life}."
        )
    judge = f"your prior: {belief}" if stated and not flags["sceptical"] else "the default prior."
    if flags["zero_failures"] and not question.prior.is_proper():
        judge = "that shape as known, and a flat prior on the rate: the classical test."
    return [truth, f"The outcome is judged with {judge}"]


def document(search: Search, found: Recommendation, sentence: str) -> dict[str, Any]:
    """Return the JSON document. Programs rely on its keys, so add but never change them."""

    def entry(plans: Plans, index: int) -> dict[str, Any]:
        scheme: Any = plans.schemes[index]
        figures = {
            name: {
                "value": float(getattr(plans, name)[index]),
                **{
                    part: getattr(getattr(plans, part), name)[index].item()
                    for part in ("error", "answered", "unanswered")
                },
            }
            for name in Figures._fields
        }
        return {"n": scheme.n, "stop": float(scheme.stop), **figures}

    final = found.finalists
    assert search.goal is not None
    return {
        "recommendation": sentence,
        "reached": found.reached,
        "goal": {search.goal.figure: search.goal.value},
        "minimize": search.objective,
        "replicates": search.replicates,
        "settings": search.question.settings(),
        "best": entry(found.figures, 0),
        "ties": [
            entry(final, i)
            for i, scheme in enumerate(final.schemes)
            if any(scheme is tie for tie in found.ties)
        ],
    }


def pictures(search: Search, found: Recommendation, nearby: Plans) -> Iterator[Picture]:
    """Yield plots of precision and assurance against cost or failures, and against duration."""
    figures = {"assurance": "Assurance"} if search.question.requirement else {}
    # A demonstration test has so few failures that its precision means nothing.
    if not figures or _of_best(found.figures, nearby, "interval_ratio") < _VAGUEST:
        figures["interval_ratio"] = "Precision"
    for figure, title in figures.items():
        for effort in ("duration", "cost" if any(search.question.costs.values()) else "failures"):
            draw = partial(_draw, search, found.figures, nearby, effort, figure)
            caption = "Each point is a test of one length, from a few hundred simulations."
            caption += (
                " Outcomes that give no interval are left out." if title == "Precision" else ""
            )
            yield Picture(f"{title} against {effort}", caption, draw)


def _of_best(best: Plans, nearby: Plans, figure: str) -> float:
    """Return a figure of the recommended test. If the search did not need it, `nearby` has it."""
    is_same = (nearby.units == best.units[0]) & np.isclose(nearby.duration, best.duration[0], 0.02)
    known = [*getattr(best.answered, figure), *getattr(nearby.answered, figure)[is_same]]
    return next((x for x in known if np.isfinite(x)), np.nan)


def _draw(search: Search, best: Plans, nearby: Plans, effort: str, figure: str, ax: Any) -> None:
    """Plot `figure` against `effort`, with a line for each number of units, and mark the best."""
    x, y = getattr(nearby, effort), getattr(nearby.answered, figure)
    at, height = getattr(best, effort)[0], _of_best(best, nearby, figure)
    highest = np.fmax(10 * np.min(y[np.isfinite(y)], initial=np.inf) + 1, 3 * height)
    shown = np.isfinite(y) & (x > 0) & (y <= highest)
    if not shown.any():
        raise NoAnswerError("No candidate's outcomes give an interval.")
    for index, units in enumerate(np.unique(nearby.units)):
        if (line := shown & (nearby.units == units)).any():
            name = f"{units:,.0f} unit{'s' if units != 1 else ''}"
            ax.plot(x[line], y[line], ".-", color=f"C{index}", label=name)
    if np.isfinite(height):
        ax.plot(at, height, "*", color=OBSERVED, markersize=14, label="recommended")
    else:
        ax.axvline(at, color=OBSERVED, linestyle=":", label="recommended")
    if figure != "assurance" and y[shown].max() > 30:
        ax.set_yscale("log")
    if search.goal is not None and search.goal.figure == figure and search.goal.value > 1e-6:
        ax.axhline(search.goal.value, color="0.4", linewidth=0.8, label="goal")
    name = (
        "Chance of passing" if figure == "assurance" else "Upper end of the interval over the lower"
    )
    ax.set(xscale="log", xlabel=effort.capitalize(), ylabel=name)
    plain_log_ticks(ax.xaxis, x[shown].min() / 1.01, x[shown].max() * 1.01)
    ax.legend(frameon=False)
