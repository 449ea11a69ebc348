"""The general method against the grid, on the two-parameter problems of the stress experiment.

    python -m experiments.general [first seed] [number of problems] [processes] [families]

Each end of a 95% interval from `method="sobol"` is compared with the grid's, which is good to 1e-6.
The miss is in posterior standard deviations: of a reliability itself, and otherwise of the
logarithm, since a life often has no variance. An answer is wrong if it misses by more than the
tolerance, with no status or warning. The stated error is a 99% bound, so a few answers may pass it
slightly: the experiment fails if 0.5% of them do, or if any misses by twice as much.
"""

import collections
import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import stats

import iwjax as iw
from experiments.models import sign_of
from experiments.problems import Problem, random_problem

TOLERANCE = 0.03
_SCORES = np.array([-3.0, -2.4, -1.959964, -1.2, -0.6, 0.0, 0.6, 1.2, 1.959964, 2.4, 3.0])
_ENDS = [2, 8]


def unless_flagged(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    with warnings.catch_warnings(action="error", category=iw.AnswerWarning):
        try:
            return function(*args, **options)
        except (iw.AnswerWarning, iw.NoAnswerError):
            return None


def misses(problem: Problem) -> Iterator[tuple[str, str, float]]:
    """Yield what was asked, the outcome, and the miss in posterior standard deviations."""
    family, prior = type(problem.truth), problem.prior
    names = ("shape", "scale") if sign_of(family) else family.parameters
    if not sign_of(family):
        prior = dict(zip(names, (prior.shape, prior.rate), strict=True))
    grid = unless_flagged(iw.fit, problem.sample, family, prior)
    general = unless_flagged(iw.fit, problem.sample, family, prior, method="sobol")
    if grid is None or general is None:
        outcome = "flagged" if grid else "answered alone" if general else "refused by both"
        yield "fit", outcome, 0.0
        return
    time = float(problem.truth.quantile(0.3))
    for asked in (*names, iw.BLife(0.1), iw.Reliability(time), iw.Future(1, 10)):

        def quantiles(post: iw.Posterior, scores: np.ndarray, asked: Any = asked) -> Any:
            p = stats.norm.cdf(scores)
            with np.errstate(all="ignore"):
                if isinstance(asked, iw.Future):
                    return np.log(post.predict(asked).quantile(p))
                values = post.quantile(asked, p)
                return values if isinstance(asked, iw.Reliability) else np.log(values)

        exact = unless_flagged(quantiles, grid, _SCORES)
        if exact is None or not np.isfinite(exact).all() or np.ptp(exact) == 0:
            continue
        found = unless_flagged(quantiles, general, _SCORES[_ENDS])
        if found is None:
            yield str(asked), "flagged", 0.0
            continue
        mass = stats.norm.pdf(_SCORES) * np.gradient(_SCORES)
        width = np.ptp(exact)  # the square of a tiny reliability would underflow
        deviation = width * np.sqrt(np.cov(exact / width, aweights=mass, bias=True))
        miss = float(np.abs(found - exact[_ENDS]).max() / deviation)
        yield str(asked), "right" if miss <= TOLERANCE else "wrong", miss


def _misses(seed: int, kind: str) -> list[tuple[str, str, float]]:
    problem = random_problem(seed, 100, kind)
    found = list(misses(problem))
    for asked, outcome, miss in found:
        if outcome not in ("right", "refused by both"):
            print(seed, asked, outcome, f"{miss:.3f}", *problem, flush=True)
    return found


def main(
    first: int = 0, count: int = 300, workers: int | None = None, kind: str = "weibulls"
) -> int:
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        results = pool.map(_misses, range(first, first + count), [kind] * count, chunksize=10)
        found = [one for each in results for one in each]
    outcomes = collections.Counter(outcome for _, outcome, _ in found)
    sizes = np.array([miss for _, outcome, miss in found if outcome in ("right", "wrong")])
    print(f"{dict(outcomes)}\nmedian miss {np.median(sizes):.3f}, largest {sizes.max():.3f}")
    return int(outcomes["wrong"] >= 0.005 * len(sizes) or sizes.max() > 2 * TOLERANCE)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:4]), *sys.argv[4:]))
