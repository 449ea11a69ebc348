"""The report's opening summary, in plain words: wear-out, the B10 life and failures ahead."""

from typing import Any

import numpy as np

from iwjax._core.text import number
from iwjax.cli.options import FAMILY_NAMES
from iwjax.cli.report.analysis import horizons
from iwjax.cli.report.cautions import is_beyond_data
from iwjax.cli.report.sections import BEYOND_DATA, Section, prior_line
from iwjax.cli.request import Request
from iwjax.families.log_logistic import LogLogistic
from iwjax.families.weibull import Weibull
from iwjax.models.quantities import BLife
from iwjax.posterior.bands import Band, band_of
from iwjax.posterior.labels import label
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import FailuresWithin
from iwjax.priors.marginals import Fixed


def brief_section(
    posterior: Posterior,
    summary: dict[str, Any],
    read: str,
    verdict: list[str],
    request: Request,
    unit: str | None,
) -> Section:
    """Return the section "In brief".

    `read` is the sentence on what was read, `verdict` any on which family the data favour, and
    `unit` the unit of time.
    """
    after, level = f" {unit}" if unit else "", request.level

    def interval(band: Band) -> str:
        return (
            f"{100 * level:g}% interval {number(float(band.lower))} to {number(float(band.upper))}"
        )

    def band(subject: Any) -> Band:
        found = (summary["posterior"] | summary["predictions"]).get(label(subject))
        return band_of(posterior, subject, level) if found is None else Band(**found)

    def mark(subject: Any) -> str:
        is_far = is_beyond_data(posterior.sample, subject, float(band(subject).median))
        return f" {BEYOND_DATA}" if is_far else ""

    shape, life = band("shape"), band(BLife(0.1))
    known = "it was given" if isinstance(request.prior.shape, Fixed) else interval(shape)
    rows = [
        ["Read", read.removeprefix("Read ")],
        [
            "Wear-out",
            f"{_wear(posterior, shape)} The shape is {number(float(shape.median))} ({known}).",
        ],
        [
            "B10 life",
            f"One unit in ten fails by {number(float(life.median))}{after} ({interval(life)})."
            + mark(BLife(0.1)),
        ],
    ]
    for horizon in horizons(posterior, request):
        count = band(ahead := FailuresWithin(np.array(horizon)))
        failures = (
            f"Expect {count.median:,.0f} of the survivors to fail in the next "
            f"{number(horizon)}{after or ' units of time'}"
        )
        rows.append(["Failures ahead", f"{failures} ({interval(count)}).{mark(ahead)}"])
    notes = [f"These take the lifetimes to be {FAMILY_NAMES[summary['family']]}."]
    return Section(
        "In brief",
        [],
        rows=rows,
        notes=[" ".join([*notes, *verdict, prior_line(summary["prior"], request.stated)])],
    )


def _wear(posterior: Posterior, shape: Band) -> str:
    """Return a sentence on whether the hazard rises or falls with age."""
    if posterior.family is LogLogistic and shape.lower <= 1:
        probability = 1 - posterior.cdf("shape", 1.0)
        return (
            "The rate of failure falls among old units; the chance that it rises at first is "
            f"{probability:.0%}."
        )
    if posterior.family is not Weibull:
        return "The rate of failure rises at first, and falls among old units."
    if shape.lower > 1:
        return "Units wear out: the rate of failure rises with age."
    if shape.upper < 1:
        return "Units do not wear out: failures come early, and their rate falls with age."
    if shape.lower == shape.upper:
        return "The rate of failure is taken to be constant."
    return f"Not settled: the chance that units wear out is {1 - posterior.cdf('shape', 1.0):.0%}."
