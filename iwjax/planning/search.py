"""Searches for the best of many candidates, in three runs.

1. The *pilot* gives every candidate a few replicates, which rule most of them out.
2. The rest, the *finalists*, get all the replicates, and the best of them wins.
3. The winner is simulated with fresh random numbers, since those that it won by flatter it.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.checks import as_positive, as_probability, as_whole
from iwjax._core.escaping import printable
from iwjax.data.schemes.scheme import Scheme
from iwjax.io.notation import checked_table, one_of
from iwjax.planning.plans import PRECISIONS, Figures, Plans
from iwjax.planning.question import Question
from iwjax.planning.run import Runner, as_schemes, plan
from iwjax.studies.names import compact
from iwjax.studies.spelling import scheme_label

OBJECTIVES = ("units", "duration", "cost", "failures", *PRECISIONS)
_PILOT = 200  # replicates
_SURE, _TIED = 3.5, 2.0  # standard errors
_MOST_TESTS, _MOST_LIFETIMES = 1e8, 2e10
_FRESH_STREAM = 0x66726573


@dataclasses.dataclass(frozen=True, repr=False)
class Recommendation:
    """The result of `best_plan` or `best_removals`. Print it for a summary.

    Attributes:
        scheme: the winner; or if the goal was not `reached`, the candidate that comes nearest.
        figures: its figures from fresh replicates, since those that it won by flatter it.
        ties: the other candidates that may be as good, within two standard errors.
        finalists: precise figures for the candidates that the pilot left in.
        pilot: rough figures for the candidates. Here and in `finalists`, a figure that the search
            did not need is NaN.
        is_exhaustive: if false, the winner is only known to beat its neighbours.
    """

    scheme: Scheme
    reached: bool
    figures: Plans
    ties: list[Scheme]
    finalists: Plans
    pilot: Plans
    is_exhaustive: bool = True

    def __repr__(self) -> str:
        return f"Recommendation({self.scheme!r}, reached={self.reached}, {len(self.ties)} ties)"

    def __str__(self) -> str:
        verdict = "Best" if self.reached else "No candidate reaches the goal. Nearest"
        lines = [f"{verdict}: {compact(scheme_label(self.scheme))}."]
        if self.ties:
            lines.append(f"Tied within error: {compact('; '.join(map(scheme_label, self.ties)))}.")
        return "\n".join([*map(printable, lines), str(self.figures)])


class Goal(NamedTuple):
    """A bound on a figure: a precision must be at most `value`, and an assurance at least that."""

    figure: str
    value: float

    @classmethod
    def of(cls, goal: Any, question: Question) -> "Goal | None":
        """Return the goal that a dict states, or None if none is given."""
        if goal is None:
            return None
        if len(checked_table(goal, "goal", optional=(*PRECISIONS, "assurance"))) != 1:
            raise ValueError('A goal is one figure and its bound, as in {"interval_ratio": 2}.')
        ((figure, value),) = goal.items()
        if figure == "assurance" and question.requirement is None:
            raise ValueError("An assurance is of a requirement: give requirement=.")
        return cls(
            figure, float((as_probability if figure == "assurance" else as_positive)(value, figure))
        )

    def shortfall(self, plans: Plans) -> tuple[np.ndarray, np.ndarray]:
        """Return by how much each candidate misses the goal, and the standard error of that."""
        values = getattr(plans, self.figure)
        if self.figure != "assurance":
            return values - self.value, np.nan_to_num(getattr(plans.error, self.figure))
        # The binomial error at the goal. The observed one is 0 if every test passes, or none.
        error = np.sqrt(self.value * (1 - self.value) / plans.replicates)
        return self.value - values, np.where(np.isnan(values), np.nan, error)


class Search:
    """Runs the steps of a search, and compares its candidates.

    Each run has a numbered folder of its own, so a search resumes by making the same runs again.
    """

    def __init__(self, truth: Any, minimize: str, goal: Any, options: dict[str, Any]) -> None:
        known = plan.__kwdefaults__ or {}
        given = known | dict(checked_table(options, "the search", optional=known))
        self.replicates = as_whole(given.pop("replicates"), "replicates", 2)
        self.runner = Runner.of(*map(given.pop, ("key", "out", "chunk", "progress")))
        self.question = Question(truth, **given)
        self.objective = one_of(minimize, OBJECTIVES, "figure to minimize")
        self.goal = Goal.of(goal, self.question)
        if self.objective == "cost" and not any(self.question.costs.values()):
            raise ValueError('To minimize the cost, give costs, as in {"unit": 100, "time": 2}.')
        self.wanted = {self.objective, *([self.goal.figure] if self.goal else [])}
        self.runs, self.has_timed = 0, False

    def check_size(self, candidates: float, lifetimes: float) -> None:
        """Refuse a search that is too large. `lifetimes` counts those in one test of every
        candidate.
        """
        tests, drawn = candidates * self.replicates, lifetimes * self.replicates
        if tests > _MOST_TESTS or drawn > _MOST_LIFETIMES:
            raise ValueError(
                f"The search is too large: {candidates:,.0f} candidates at {self.replicates:,} "
                "replicates "
                f"are {tests:.2g} simulated tests with {drawn:.2g} lifetimes, and the limits are "
                f"{_MOST_TESTS:.0g} and {_MOST_LIFETIMES:.0g}. Ask for fewer replicates, or for "
                "fewer or smaller tests."
            )

    def run(self, schemes: list[Scheme], replicates: int, is_fresh: bool = False) -> Plans:
        """Simulate the schemes. A fresh run has other random numbers, and computes every figure."""
        runner, self.runs = self.runner, self.runs + 1
        key = runner.key.fold_in(_FRESH_STREAM) if is_fresh else runner.key
        is_shown = runner.progress and len(schemes) * replicates > _PILOT
        runner = Runner(key, runner.out and runner.out / f"run{self.runs}", runner.chunk, is_shown)
        self.has_timed = self.has_timed or bool(self.question.timed_among(schemes))
        wanted = Figures._fields if is_fresh else self.wanted
        return runner.run(self.question, schemes, replicates, wanted, self.has_timed)

    def pilot(self, schemes: list[Scheme]) -> Plans:
        """Return rough figures, from a few replicates."""
        return self.run(schemes, min(self.replicates, _PILOT))

    def shortfall(self, plans: Plans) -> tuple[np.ndarray, np.ndarray]:
        """Return `Goal.shortfall`, or zeros if there is no goal."""
        zero = np.zeros(len(plans.schemes))
        return (zero, zero) if self.goal is None else self.goal.shortfall(plans)

    def never_passes(self, plans: Plans) -> np.ndarray:
        """Return which candidates passed no simulated test, if the goal is an assurance."""
        return (self.goal is not None and self.goal.figure == "assurance") & (plans.assurance == 0)

    def winner(self, plans: Plans) -> tuple[int, bool]:
        """Return the index of the best candidate, and whether it reaches the goal.

        The best has the least objective among those that reach the goal. If none does, it has the
        least shortfall. Of equals, the one with fewer unanswered outcomes wins.
        """
        values = np.nan_to_num(getattr(plans, self.objective), nan=np.inf, posinf=np.inf)
        shortfall = self.shortfall(plans)[0]
        if not (shortfall <= 0).any():
            lost = getattr(plans.unanswered, self.goal.figure if self.goal else self.objective)
            # Where none ever passes, the largest test is the nearest.
            values = np.where(self.never_passes(plans), -plans.units * plans.duration, values)
            return int(np.lexsort((values, lost, shortfall))[0]), False
        lost = getattr(plans.unanswered, self.objective)
        best = int(np.lexsort((shortfall, lost, values, shortfall > 0))[0])  # by the last key first
        return best, bool(values[best] < np.inf)

    def contenders(self, plans: Plans, errors: float) -> np.ndarray:
        """Return which candidates could win, were each figure wrong by so many standard errors."""
        (best, reached), (shortfall, error) = self.winner(plans), self.shortfall(plans)
        is_best = np.arange(len(shortfall)) == best
        may_reach, surely = shortfall <= errors * error, shortfall <= -errors * error
        if not reached and self.goal is not None:
            gap, gap_error = plans.difference(self.goal.figure, best)
            return is_best | may_reach | (np.abs(gap) <= errors * gap_error)
        if not surely.any():
            return is_best | may_reach
        leader = int(np.where(surely, getattr(plans, self.objective), np.inf).argmin())
        gap, gap_error = plans.difference(self.objective, leader)
        return is_best | (may_reach & (gap <= errors * gap_error))

    def finalists(self, pilot: Plans) -> Plans:
        """Return precise figures for the candidates that the pilot does not rule out."""
        if pilot.replicates == self.replicates:
            return pilot
        kept = self.contenders(pilot, _SURE)
        final = self.run([pilot.schemes[i] for i in np.flatnonzero(kept)], self.replicates)
        # A rare outcome with no posterior, which the pilot missed, can make the figure of every
        # finalist infinite. The candidates that they had beaten then get all the replicates too.
        shortfall, error = self.shortfall(pilot)
        wider = kept | ((shortfall <= _SURE * error) & np.isfinite(getattr(pilot, self.objective)))
        if self.winner(final)[1] or (wider == kept).all():
            return final
        return self.run([pilot.schemes[i] for i in np.flatnonzero(wider)], self.replicates)

    def recommend(self, pilot: Plans, final: Plans, is_exhaustive: bool = True) -> Recommendation:
        """Choose the winner and its ties from the finalists, and simulate the winner afresh."""
        best, reached = self.winner(final)
        is_tied = self.contenders(final, _TIED) & ~self.never_passes(final)
        ties = [final.schemes[i] for i in np.flatnonzero(is_tied) if i != best]
        fresh = self.run([final.schemes[best]], self.replicates, is_fresh=True)
        return Recommendation(
            final.schemes[best], reached, fresh, ties, final, pilot, is_exhaustive
        )


def best_plan(
    truth: Any,
    schemes: Iterable[Scheme],
    *,
    minimize: str = "log_variance",
    goal: dict[str, float] | None = None,
    **options: Any,
) -> Recommendation:
    """Return the candidate with the least of one figure, among those that reach a goal.

    Args:
        truth: a distribution, or a proper prior to draw each test's from.
        schemes: the candidates, in any order.
        minimize: "units", "duration", "cost", "failures", "log_variance" or "interval_ratio".
        goal: the most "log_variance" or "interval_ratio", or the least "assurance", as in
            `{"interval_ratio": 2}`.
        options: the keywords of `plan`.
    """
    search, candidates = Search(truth, minimize, goal, options), as_schemes(schemes)
    search.check_size(len(candidates), sum(scheme._times_drawn() for scheme in candidates))
    pilot = search.pilot(candidates)
    return search.recommend(pilot, search.finalists(pilot))
