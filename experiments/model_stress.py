"""The models of `iwjax.models` against an independent oracle, on random hard problems.

    python -m experiments.model_stress [first seed] [problems of each kind] [processes] [kinds ...]

Each end of a 95% interval is compared with that from `importance.py`, in posterior standard
deviations: of a real parameter or a reliability itself, and otherwise of the logarithm. An end is
wrong if, with no status or warning, it misses by the tolerance and three of the oracle's standard
errors. The experiment fails if any is wrong, or if 2% of a kind's answers are flagged.
"""

import collections
import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import stats

import iwjax as iw
from experiments.general import TOLERANCE, unless_flagged
from experiments.importance import weighted
from experiments.model_problems import KINDS, Problem

_SCORES = np.linspace(-3.0, 3.0, 25)
_ENDS, _NEAR = np.array([0.025, 0.975]), 0.003
_HEAVIEST = 0.003  # if one of the oracle's points weighs more, it starts again with more points


class Outcome(NamedTuple):
    """What was asked, the verdict, the miss, and the oracle's standard error."""

    asked: str
    verdict: str
    miss: float = np.nan
    doubt: float = np.nan


def outcomes(problem: Problem, size: int = 400_000) -> Iterator[Outcome]:
    """Yield the outcome of each of a problem's questions."""
    post = unless_flagged(iw.fit, problem.sample, problem.model, problem.prior)
    if post is None:
        yield from (Outcome(str(quantity), "flagged") for _, quantity, _ in problem.asked)
        return
    oracle = weighted(problem.log_density, problem.start, size)
    if oracle.weight.max() > _HEAVIEST:
        oracle = weighted(problem.log_density, problem.start, 4 * size)
    for conditions, quantity, formula in problem.asked:
        there = post.at(**conditions) if conditions else post
        if (ends := unless_flagged(there.interval, quantity)) is None:
            yield Outcome(str(quantity), "flagged")
            continue
        with np.errstate(all="ignore"):
            values = (
                np.exp(formula(oracle.x))
                if isinstance(quantity, iw.Reliability)
                else formula(oracle.x)
            )
            is_logged = there._resolve(quantity).is_positive and not isinstance(
                quantity, iw.Reliability
            )
            found = np.log(ends) if is_logged else np.array(ends)
        values = np.clip(values, -700.0, 700.0) if is_logged else values
        found = np.clip(found, -700.0, 700.0) if is_logged else found
        deviation = np.sqrt(
            np.cov(
                oracle.quantiles(values, stats.norm.cdf(_SCORES)),
                aweights=stats.norm.pdf(_SCORES),
                bias=True,
            )
        )
        below, exact, above = oracle.quantiles(values, _ENDS + _NEAR * np.c_[-1:2]) / deviation
        doubt = (
            (above - below)
            / (2 * _NEAR)
            * [oracle.tail_error(values / deviation, end) for end in exact]
        )
        miss = np.abs(found / deviation - exact)
        verdict = "right" if np.all(miss <= TOLERANCE + 3 * doubt) else "wrong"
        yield Outcome(str(quantity), verdict, miss.max(), doubt.max())


def _outcomes(kind: str, seed: int) -> list[Outcome]:
    problem = KINDS[kind](np.random.default_rng(seed))
    found = list(outcomes(problem))
    if troubles := [each for each in found if each.verdict != "right"]:
        print(kind, seed, problem.model, problem.sample, *troubles, flush=True)
    return found


def main(first: int = 0, count: int = 100, workers: int | None = None, *kinds: str) -> int:
    is_met = True
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for kind in kinds or KINDS:
            results = pool.map(_outcomes, [kind] * count, range(first, first + count))
            found = [one for each in results for one in each]
            verdicts = collections.Counter(each.verdict for each in found)
            miss, doubt = np.nanmedian([each[2:] for each in found], axis=0)
            print(
                f"{kind}: {dict(verdicts)}; median miss {miss:.3f}, oracle's error {doubt:.3f}",
                flush=True,
            )
            is_met &= verdicts["wrong"] == 0 and verdicts["flagged"] < 0.02 * len(found)
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:4]), *sys.argv[4:]))
