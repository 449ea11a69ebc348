"""What each kind of answer costs once it is compiled, as a multiple of the full summary.

python -m experiments.benchmarks.answers
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from tabulate import tabulate

import iwjax as iw
from experiments.benchmarks.timing import machine, race
from experiments.benchmarks.workloads import STANDARD

DATA_SETS, FOR_SUMMARY, ROUNDS = 2000, 20_000, 3
# A scheme, a truth and an age, each under the default prior.
CASES = {
    "days": (iw.Type2(60, 45), iw.InverseWeibull(1.6, scale=40.0), 50.0),
    "hours": (iw.Type1(80, 3000.0), iw.Weibull(2.2, scale=6000.0), 2500.0),
    "progressive": (iw.ProgressiveType2([1, 0, 2] * 5 + [4]), iw.Weibull(1.3, scale=200.0), 100.0),
    "6 failures": (iw.Type2(25, 6), iw.Weibull(3.0, scale=700.0), 400.0),
}
ANSWERS: dict[str, Callable[[iw.Posterior, float], Any]] = {
    "rate": lambda post, _: post.interval("rate"),
    "reliability": lambda post, age: post.interval(iw.Reliability(age)),
    "hazard": lambda post, age: post.interval(iw.Hazard(age)),
    "B10, shortest": lambda post, _: post.interval(iw.BLife(0.1), hpd=True),
    "`Remaining(2)`": lambda post, _: post.predict(iw.Remaining(2)).interval(),
    "`Future(20, 40)`": lambda post, _: post.predict(iw.Future(20, 40)).interval(),
    "`FailuresWithin`": lambda post, age: post.predict(iw.FailuresWithin(age / 3)).interval(),
}


def main() -> None:
    warnings.simplefilter("ignore", iw.AnswerWarning)
    summary = functools.partial(STANDARD.full_summary, STANDARD.simulate(FOR_SUMMARY))
    columns, withheld = {"interval of": list(ANSWERS)}, 0.0
    for name, (scheme, truth, age) in CASES.items():
        post = iw.fit(scheme.simulate(0, truth, DATA_SETS), type(truth))
        calls = {x: (functools.partial(ask, post, age), DATA_SETS) for x, ask in ANSWERS.items()}
        unit, *timings = race({"summary": (summary, FOR_SUMMARY)} | calls, ROUNDS).values()
        columns[name] = [timing.each / unit.each for timing in timings]
        withheld = max(withheld, *(np.isnan(timing.result).mean() for timing in timings))
    print(f"{machine()}\n\n{tabulate(columns, 'keys', 'pipe', floatfmt='.1f')}")
    print(f"\nAt most {withheld:.2%} of any answer were withheld.")


if __name__ == "__main__":
    main()
