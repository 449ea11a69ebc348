"""From the flags of `iwjax plan` to its search."""

import bisect
import functools
import itertools
import sys
from typing import Any

import numpy as np

from iwjax._core.files import write_output
from iwjax._core.text import number
from iwjax.cli.options import check_report_folder
from iwjax.cli.report import plan_sections
from iwjax.cli.report.sections import as_text
from iwjax.cli.report.summary import to_json
from iwjax.cli.request import prior_of
from iwjax.data.sample import Sample
from iwjax.data.schemes.hybrid import Type1
from iwjax.families.family import Family
from iwjax.fitting import fit
from iwjax.io.notation import parse_family
from iwjax.models.quantities import BLife
from iwjax.planning.plans import Plans
from iwjax.planning.question import Requirement
from iwjax.planning.search import Recommendation, Search
from iwjax.planning.verdicts import TOLERANCE
from iwjax.priors.marginals import Fixed, Gamma
from iwjax.priors.prior import PARTS, Prior
from iwjax.studies.truths import check_size

# The first look's step, and its shortest test, as ratios; and the steps of a closer look.
_STEP, _SHORTEST, _CLOSER = 1.5, 0.02, 13
_ANY_CHANCE = 1e-9


def run(flags: dict[str, Any]) -> str:
    report = flags["report"]
    check_report_folder(report)
    stated = {part: text for part in PARTS if (text := flags[f"{part}_prior"])}
    search = _search(flags, stated)
    _refuse_if_already_met(search)
    found = _recommend(search, flags["max_units"], flags["max_time"])
    shown = plan_sections.sections(search, found, flags, stated)
    if report is not None:
        from iwjax.cli.report.page import page

        pictures = list(plan_sections.pictures(search, found, _nearby(search, found.scheme, flags)))
        write_output(report, page("A plan for a life test", shown, pictures).encode())
    return (
        to_json(plan_sections.document(search, found, shown[0].lines[0]))
        if flags["as_json"]
        else as_text(shown)
    )


def _search(flags: dict[str, Any], stated: dict[str, str]) -> Search:
    family, fraction = parse_family(flags["family"]), flags["b_life"] / 100
    belief = prior_of(stated, fraction)
    truth, (goal, requirement) = _truth(flags, family, belief), _goal(flags)
    costs = {name: flags[f"{name}_cost"] for name in ("unit", "failure", "time")}
    if flags["minimize"] == "cost" and not any(costs.values()):
        raise ValueError("--minimize cost needs --unit-cost, --failure-cost or --time-cost.")
    minimize = flags["minimize"] or ("cost" if any(costs.values()) else "units")
    options = {
        "family": family,
        "quantity": BLife(fraction),
        "prior": _prior(flags, stated, belief),
        "requirement": requirement,
        "costs": costs,
        "key": flags["seed"],
        "progress": sys.stderr.isatty(),
        **{name: flags[name] for name in ("level", "replicates", "out")},
    }
    return Search(truth, "duration" if minimize == "time" else minimize, goal, options)


def _truth(flags: dict[str, Any], family: Any, belief: Prior) -> Family | Prior:
    shape, life = flags["shape"], flags["life"]
    if shape is None and life is not None and isinstance(belief.shape, Fixed):
        shape = float(belief.shape.value)
    if shape is not None and life is not None:
        with np.errstate(divide="ignore", over="ignore"):
            scale = life / family(shape, scale=1.0).quantile(flags["b_life"] / 100)
        if not 0 < scale < np.inf:
            raise ValueError("With so small a --shape, the lifetimes would overflow.")
        return family(shape, scale=scale)
    if shape is not None or life is not None or not belief.is_proper():
        raise ValueError(
            "Say what you expect: both --shape and --life; or else --shape-prior with "
            "--life-prior, as in --shape-prior range:1.5,3 --life-prior range:2000,6000."
        )
    return belief


def _prior(flags: dict[str, Any], stated: dict[str, str], belief: Prior) -> Prior:
    """With no failures the default leaves no posterior. A known shape and a flat prior on the rate
    give the classical zero-failure test."""
    prior, stated = (Prior(), {}) if flags["sceptical"] else (belief, stated)
    if not flags["zero_failures"] or prior.is_proper():
        return prior
    shape = belief.shape if "shape" in stated else flags["shape"] and Fixed(flags["shape"])
    if flags["family"] != "weibull" or not isinstance(shape, Fixed) or stated.keys() - {"shape"}:
        raise ValueError(
            "A test with no failures says nothing of the shape. Give --zero-failures a Weibull's "
            "--shape and no prior; or both --shape-prior and --life-prior, without --sceptical."
        )
    return Prior(shape, Gamma(1, 0))


def _goal(flags: dict[str, Any]) -> tuple[dict[str, float], Requirement | None]:
    if (flags["precision"] is None) == (flags["show"] is None):
        raise ValueError("Give one goal: --precision RATIO, or --show TIME.")
    if flags["show"] is None:
        if extra := [name for name in ("confidence", "assurance", "zero_failures") if flags[name]]:
            raise ValueError(
                f"--{extra[0].replace('_', '-')} goes with --show, not with --precision."
            )
        return {"interval_ratio": flags["precision"]}, None
    most, usual = (0, _ANY_CHANCE) if flags["zero_failures"] else (None, 0.8)
    requirement = Requirement(flags["show"], flags["confidence"] or 0.9, most_failures=most)
    return {"assurance": flags["assurance"] or usual}, requirement


def _refuse_if_already_met(search: Search) -> None:
    """The best test would then be none, and would pass any product."""
    question, requirement = search.question, search.question.requirement
    if not question.prior.is_proper():
        return
    assert search.goal is not None
    alone = fit(Sample([1.0], count=[0.0]), question.family, question.prior, tolerance=TOLERANCE)
    if requirement is None:
        lower, upper = alone.interval(question.quantity, question.level)
        is_met = upper <= search.goal.value * lower
        fact = f"the ends of its interval are {number(float(lower))} and {number(float(upper))}"
    else:
        chance = 1 - alone.cdf(question.quantity, requirement.value)
        is_met = chance >= requirement.probability
        fact = f"it gives that a probability of {chance:.3f}"
    if is_met:
        raise ValueError(
            f"Your prior meets the goal with no test at all: {fact}. Ask for more, or give "
            "--sceptical for a test that must convince someone who does not share it."
        )


def _recommend(search: Search, most_units: int, longest: float) -> Recommendation:
    """A first look over the whole range, and then two closer ones around the best so far."""
    requirement, looks = search.question.requirement, _Looks(search)
    # More units or more time nearly always help, unless a single failure fails the test.
    is_monotone = requirement is None or requirement.most_failures is None
    units, times = _ladder(1, most_units, _STEP), _ladder(_SHORTEST * longest, longest, _STEP)
    units = units[-1:] if search.objective == "duration" and is_monotone else units
    times = times[-1:] if search.objective == "units" and is_monotone else times
    search.check_size(len(units) * len(times), units.sum() * len(times))
    check_size(Type1(most_units, np.array(longest)))
    for step in (_STEP, _STEP**0.4, None):
        stops = [
            longest if np.isclose(x, longest) else min(float(f"{x:.3g}"), longest) for x in times
        ]
        look = looks.along_the_edge if is_monotone else looks.everywhere
        sizes = np.unique(units.round().astype(int)).tolist()
        look(sizes, sorted(set(stops)))
        if is_monotone:
            looks.without_failures(sizes, most_units, longest)
        best: Any = looks.so_far().schemes[search.winner(looks.so_far())[0]]
        if step and len(units) > 1:
            units = np.geomspace(
                max(best.n / step - 1, 1), min(best.n * step + 1, most_units), _CLOSER
            )
        if step and len(times) > 1:
            times = np.geomspace(best.stop / step, min(best.stop * step, longest), _CLOSER)
    return search.recommend(looks.so_far(), search.finalists(looks.so_far()), is_exhaustive=False)


def _nearby(search: Search, best: Any, flags: dict[str, Any]) -> Plans:
    """Smaller and larger tests, for the pictures."""
    units = np.unique(np.clip(best.n * np.array([0.5, 1, 2]), 1, flags["max_units"]).round())
    times = np.unique(np.minimum(best.stop * _STEP ** np.arange(-2, 2.1, 0.5), flags["max_time"]))
    search.wanted |= {"interval_ratio"}
    return search.pilot([Type1(int(n), time) for n in units for time in times])


class _Looks:
    """The rough figures of each test that has been tried, by its units and its time."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.tried: dict[tuple[int, float], Plans] = {}

    def so_far(self) -> Plans:
        return Plans._joined(list(self.tried.values()))

    def reaches(self, units: int, time: float) -> bool:
        if (units, time) not in self.tried:
            self.tried[units, time] = self.search.pilot([Type1(units, np.array(time))])
        return bool(self.search.shortfall(self.tried[units, time])[0][0] <= 0)

    def everywhere(self, units: list[int], times: list[float]) -> None:
        for pair in itertools.product(units, times):
            self.reaches(*pair)

    def without_failures(self, units: list[int], most_units: int, longest: float) -> None:
        """Try the shortest tests that pass if nothing fails, with these units and with the fewest.

        A good product passes them more often than slightly longer ones, so the edge misses them.
        """
        question = self.search.question
        test, requirement = question.demonstration, question.requirement
        if test is None or requirement is None or not question.has_default_level:
            return

        def is_enough(n: int, time: float) -> bool:
            return test.confidence_of_survivors(n, time) >= requirement.probability

        fewest = bisect.bisect_left(
            range(most_units + 1), True, key=lambda n: is_enough(n, longest)
        )
        rounded = {float(f"{x:.3g}") for x in _ladder(_SHORTEST * longest, longest, 1.001)}
        times = [*sorted(x for x in rounded if x < longest), longest]
        for n in sorted({fewest, *units}):
            if fewest <= n <= most_units:
                shortest = bisect.bisect_left(times, True, key=functools.partial(is_enough, n))
                self.reaches(n, times[shortest])

    def along_the_edge(self, units: list[int], times: list[float]) -> None:
        """From the shortest test with the most units: fewer units while the goal is reached, and
        more time while it is not."""
        while units and times:
            units, times = (
                (units[:-1], times) if self.reaches(units[-1], times[0]) else (units, times[1:])
            )


def _ladder(low: float, high: float, step: float) -> np.ndarray:
    return np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) / np.log(step))))
