"""What `iwjax fit` shows with `--forecast` and `--replace`."""

from functools import partial
from typing import Any

import numpy as np

from iwjax._core.text import number
from iwjax.cli.report.cautions import is_beyond_data
from iwjax.cli.report.output import Findings
from iwjax.cli.report.pictures import Picture
from iwjax.cli.report.sections import BEYOND_DATA, Section, as_percent
from iwjax.cli.request import Request
from iwjax.plots.decisions import plot_by_period, plot_replacement
from iwjax.posterior.forecast import Counts, forecast
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.replacement import best_replacement

_WORTHWHILE = 0.02  # a smaller saving would not repay the trouble of a schedule


def forecast_findings(posterior: Posterior, request: Request, unit: str | None) -> Findings:
    """Return the failures to expect in each period, and in all."""
    assert request.forecast is not None
    options, level = request.forecast, request.level
    found = forecast(posterior, **options, in_service=request.in_service, level=level)
    periods, total = options["periods"], Counts(*(x[-1] for x in found.total))
    noun = "failures" if options["warranty"] is None else "failures under cover"
    when = f"the next {periods} periods" if periods > 1 else "the next period"
    expected = f"{total.expected:,.0f}" if total.expected >= 10 else f"{total.expected:.2g}"
    sentence = (
        f"Expect {expected} {noun} in {when} ({100 * level:g}% "
        f"interval {total.lower:,.0f} to {total.upper:,.0f})."
    )
    after = f" {unit}" if unit else ""
    notes = [f"A unit runs for {number(options['usage'])}{after} in a period."] * (
        options["usage"] != 1
    )
    if options["warranty"] is not None:
        notes.append(f"Cover ends at the age of {number(options['warranty'])}{after}.")
    sold = np.broadcast_to(options["sales"], periods).sum()
    notes.append(f"{sold:,.0f} new units are sold." if sold else "No new units are sold.")
    if posterior.model is not None and posterior.model.covariates:
        notes.append("Each survivor stays at its own conditions.")
    notes.append("A failed unit is not replaced.")
    units = request.in_service or posterior.sample
    oldest = units.lower[(units.upper == np.inf) & (units.count > 0)].max(initial=0.0)
    reached = min(oldest + periods * options["usage"], options["warranty"] or np.inf)
    is_far = reached > oldest and is_beyond_data(
        posterior.sample, None, float(max(reached, posterior.sample.lower.max()))
    )
    rows = [
        {
            "period": i + 1,
            "covered": float(found.covered[i]),
            **_at(found.each, i),
            "total": _at(found.total, i),
        }
        for i in range(periods)
    ]
    pictures = [
        Picture("Forecast by period", " ".join(notes), partial(plot_by_period, found)),
        Picture(
            "Forecast in all", "The running total.", partial(plot_by_period, found, total=True)
        ),
    ]
    table = Section(
        "Forecast",
        ["Failures in each coming period, and their running total."],
        *found._cells(),
        [" ".join(notes)],
    )
    answer = [("Forecast", sentence + f" {BEYOND_DATA}" * is_far)]
    return Findings(answer, {"forecast": rows}, (), [table], pictures)


def _at(counts: Counts, index: int) -> dict[str, float]:
    return {name: float(values[index]) for name, values in counts._asdict().items()}


def replacement_findings(posterior: Posterior, request: Request, unit: str | None) -> Findings:
    """Return the best age of replacement and its saving, or that there is none."""
    assert request.costs is not None
    found = best_replacement(posterior, *request.costs)
    names = ("age", "cost", "cost_without", "saving", "failing")
    document: dict[str, Any] = {name: float(getattr(found, name)) for name in names}
    age, cost, without, saving, failing = document.values()
    each = f"for each {unit.removesuffix('s')}" if unit else "for each unit of time"
    if np.isnan(age):
        return Findings(
            [("When to replace", "The best age could not be found.")], {"replacement": document}
        )
    if age == np.inf:
        why = (
            "a failure costs no more than a planned replacement"
            if request.costs[0] >= request.costs[1]
            else "the units do not wear out fast enough for that to pay"
        )
        sentence = f"Never replace a working unit: {why}. Failures cost {number(without)} {each}."
    else:
        rounded = number(float(f"{age:.3g}")) + (f" {unit}" if unit else "")
        sentence = (
            f"Replace each unit at {rounded}, by when "
            f"{as_percent(failing)} have failed. That costs {number(cost)} {each}, against "
            f"{number(without)} if units run until they fail: a saving of {as_percent(saving)}."
        )
        sentence += " So little is hardly worth it." * (saving < _WORTHWHILE)
        sentence += f" {BEYOND_DATA}" * is_beyond_data(posterior.sample, None, age)
    caption = "A planned replacement costs {}, and a failure {}.".format(
        *map(number, request.costs)
    )
    picture = Picture("When to replace", caption, partial(plot_replacement, found))
    return Findings([("When to replace", sentence)], {"replacement": document}, (), (), [picture])


def decisions_of(
    fleet: Posterior, one_life: Posterior, request: Request, unit: str | None
) -> list[Findings]:
    """Return the findings that were asked for. For a model, `one_life` is at the use condition."""
    found = []
    if request.forecast is not None:
        found.append(forecast_findings(fleet, request, unit))
    if request.costs is not None:
        found.append(replacement_findings(one_life, request, unit))
    return found
