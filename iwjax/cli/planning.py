"""Runs `iwjax plan`: searches the Type-I tests, by units and duration, for the best one.

The search first tries a coarse geometric grid over the whole range, with a few simulations for each
test. It then tries two finer grids around the best test so far. `Search` simulates the
finalists in full, and recommends one.
"""

import bisect
import functools
import itertools
import sys
from typing import Any

import numpy as np

from iwjax._core.files import write_output
from iwjax._core.text import number
from iwjax.cli.options import check_report_folder, numbers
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

# The ratio between neighbours on the first grid; its shortest test, as a fraction of --max-time;
# and the number of points on each axis of a finer grid.
_STEP, _SHORTEST, _CLOSER = 1.5, 0.02, 13
_ANY_ASSURANCE = 1e-9


def run(flags: dict[str, Any]) -> str:
    """Return the text or JSON to print, and write the report if one is asked for."""
    report = flags["report"]
    check_report_folder(report)
    flags = _with_requirement(flags)
    stated = {part: text for part in PARTS if (text := flags[f"{part}_prior"])}
    search = _search(flags, stated)
    _refuse_if_already_met(search)
    found = _recommend(search, flags["max_units"], flags["max_time"])
    shown = plan_sections.sections(search, found, flags, stated)
    if report is not None:
        from iwjax.cli.report.page import page

        pictures = list(plan_sections.pictures(search, found, _nearby(search, found.scheme, flags)))
        brief, title = plan_sections.brief(shown), flags["title"] or "A plan for a life test"
        html = page(title, shown[2:], pictures, flags["unit"], brief)
        write_output(report, html.encode(errors="replace"))
    return (
        to_json(plan_sections.document(search, found, shown[0].lines[0]) | {"rule": shown[1].lines})
        if flags["as_json"]
        else as_text(shown)
    )


def _with_requirement(flags: dict[str, Any]) -> dict[str, Any]:
    """Add the `fraction` of the B-life that the goal is about.

    A reliability over R at some age is the same as a life over that age, for the fraction 1 - R.
    """
    if flags["show_reliability"] is None:
        return flags | {"fraction": flags["b_life"] / 100}
    reliability, age = numbers("show-reliability", flags["show_reliability"], (2,))
    if flags["show"] is not None or not (0 < reliability < 1 and 0 < age < np.inf):
        raise ValueError(
            "--show-reliability takes a fraction and an age, as in 0.95,2000, in place of --show."
        )
    return flags | {"fraction": round(1 - reliability, 15), "show": age}


def _search(flags: dict[str, Any], stated: dict[str, str]) -> Search:
    """Build the search that the flags describe. `stated` has the text of each part of the prior."""
    family, fraction = parse_family(flags["family"]), flags["b_life"] / 100
    belief = prior_of(stated, fraction)
    truth, (goal, requirement) = _truth(flags, family, belief), _goal(flags)
    costs = {name: flags[f"{name}_cost"] for name in ("unit", "failure", "time")}
    if flags["minimize"] == "cost" and not any(costs.values()):
        raise ValueError("--minimize cost needs --unit-cost, --failure-cost or --time-cost.")
    minimize = flags["minimize"] or ("cost" if any(costs.values()) else "units")
    options = {
        "family": family,
        "quantity": BLife(flags["fraction"]),
        "prior": _prior(flags, stated, belief),
        "requirement": requirement,
        "costs": costs,
        "key": flags["seed"],
        "progress": sys.stderr.isatty(),
        **{name: flags[name] for name in ("level", "replicates", "out")},
    }
    return Search(truth, "duration" if minimize == "time" else minimize, goal, options)


def _truth(flags: dict[str, Any], family: Any, belief: Prior) -> Family | Prior:
    """Return what to simulate from: the expected distribution, or else the user's proper prior."""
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
    """Return the prior with which each simulated test is analysed.

    With no failures the default prior gives no posterior. So `--zero-failures` without a proper
    prior gets a known shape and a flat prior on the rate, which is the classical zero-failure test.
    """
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
    """Return the goal, as a figure's name and target; and the requirement that `--show` sets."""
    if (flags["precision"] is None) == (flags["show"] is None):
        raise ValueError(
            "Give one goal: --precision RATIO, --show TIME or --show-reliability R,AGE."
        )
    if flags["show"] is None:
        if extra := [name for name in ("confidence", "assurance", "zero_failures") if flags[name]]:
            raise ValueError(
                f"--{extra[0].replace('_', '-')} goes with --show, not with --precision."
            )
        return {"interval_ratio": flags["precision"]}, None
    most, usual = (0, _ANY_ASSURANCE) if flags["zero_failures"] else (None, 0.8)
    requirement = Requirement(flags["show"], flags["confidence"] or 0.9, most_failures=most)
    return {"assurance": flags["assurance"] or usual}, requirement


def _refuse_if_already_met(search: Search) -> None:
    """Raise an error if the prior alone meets the goal.

    The best test would then be no test at all, and would pass any product.
    """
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
        probability = 1 - alone.cdf(question.quantity, requirement.value)
        is_met = probability >= requirement.probability
        fact = f"it gives that a probability of {probability:.3f}"
    if is_met:
        raise ValueError(
            f"Your prior meets the goal with no test at all: {fact}. Ask for more, or give "
            "--sceptical for a test that must convince someone who does not share it."
        )


def _recommend(search: Search, most_units: int, longest: float) -> Recommendation:
    """Search a coarse grid of tests, then two finer grids around the best, and recommend one."""
    requirement, pilots = search.question.requirement, _Pilots(search)
    # More units or more time nearly always help, unless a single failure fails the test.
    is_monotone = requirement is None or requirement.most_failures is None
    units, times = (
        _geometric_steps(1, most_units, _STEP),
        _geometric_steps(_SHORTEST * longest, longest, _STEP),
    )
    units = units[-1:] if search.objective == "duration" and is_monotone else units
    times = times[-1:] if search.objective == "units" and is_monotone else times
    search.check_size(len(units) * len(times), units.sum() * len(times))
    check_size(Type1(most_units, np.array(longest)))
    for step in (_STEP, _STEP**0.4, None):
        stops = [
            longest if np.isclose(x, longest) else min(float(f"{x:.3g}"), longest) for x in times
        ]
        explore = pilots.along_the_edge if is_monotone else pilots.everywhere
        sizes = np.unique(units.round().astype(int)).tolist()
        explore(sizes, sorted(set(stops)))
        if is_monotone:
            pilots.without_failures(sizes, most_units, longest)
        best: Any = pilots.so_far().schemes[search.winner(pilots.so_far())[0]]
        if step and len(units) > 1:
            units = np.geomspace(
                max(best.n / step - 1, 1), min(best.n * step + 1, most_units), _CLOSER
            )
        if step and len(times) > 1:
            times = np.geomspace(best.stop / step, min(best.stop * step, longest), _CLOSER)
    return search.recommend(pilots.so_far(), search.finalists(pilots.so_far()), is_exhaustive=False)


def _nearby(search: Search, best: Any, flags: dict[str, Any]) -> Plans:
    """Return rough figures for smaller and larger tests than the best, for the report's plots."""
    units = np.unique(np.clip(best.n * np.array([0.5, 1, 2]), 1, flags["max_units"]).round())
    times = np.unique(np.minimum(best.stop * _STEP ** np.arange(-2, 2.1, 0.5), flags["max_time"]))
    search.wanted |= {"interval_ratio"}
    return search.pilot([Type1(int(n), time) for n in units for time in times])


class _Pilots:
    """The tests tried so far, by units and duration, with their figures from pilot simulations."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.tried: dict[tuple[int, float], Plans] = {}

    def so_far(self) -> Plans:
        """Return the figures of all the tests that have been tried."""
        return Plans._joined(list(self.tried.values()))

    def reaches(self, units: int, time: float) -> bool:
        """Return whether a test reaches the goal, simulating it unless it has been tried."""
        if (units, time) not in self.tried:
            self.tried[units, time] = self.search.pilot([Type1(units, np.array(time))])
        return bool(self.search.shortfall(self.tried[units, time])[0][0] <= 0)

    def everywhere(self, units: list[int], times: list[float]) -> None:
        """Try every combination of these units and times."""
        for pair in itertools.product(units, times):
            self.reaches(*pair)

    def without_failures(self, units: list[int], most_units: int, longest: float) -> None:
        """Try the shortest tests that pass if nothing fails, with these units and with the fewest.

        A good product passes them more often than slightly longer ones, so `along_the_edge` misses
        them.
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
        rounded = {float(f"{x:.3g}") for x in _geometric_steps(_SHORTEST * longest, longest, 1.001)}
        times = [*sorted(x for x in rounded if x < longest), longest]
        for n in sorted({fewest, *units}):
            if fewest <= n <= most_units:
                shortest = bisect.bisect_left(times, True, key=functools.partial(is_enough, n))
                self.reaches(n, times[shortest])

    def along_the_edge(self, units: list[int], times: list[float]) -> None:
        """Try the tests on the boundary between those that reach the goal and those that do not.

        Start from the shortest test with the most units. Take fewer units while the goal is
        reached, and more time while it is not.
        """
        while units and times:
            units, times = (
                (units[:-1], times) if self.reaches(units[-1], times[0]) else (units, times[1:])
            )


def _geometric_steps(low: float, high: float, step: float) -> np.ndarray:
    """Return a geometric sequence from `low` to `high`, with a ratio of at most `step`."""
    return np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) / np.log(step))))
