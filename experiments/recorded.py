"""Answers through the public interface, recorded so that changes to the engine are held to them.

    python -m experiments.recorded [FAMILY ...]            # compares; exits 0 if all agree
    python -m experiments.recorded --write [FAMILY ...]    # records them afresh

Each family answers every question for one data set of each scheme, and for several batches.
"""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import iwjax as iw

FOLDER = Path(__file__).with_name("recorded_answers")
TOLERANCE = 1e-5  # ten times that of `fit`, beyond which it withholds an answer
KEPT = 4  # data sets of each batch
TRUTHS = {
    "weibull": iw.Weibull(1.8, scale=1.2),
    "inverse-weibull": iw.InverseWeibull(1.8, scale=0.8),
    "log-normal": iw.families.LogNormal(mu=0.0, sigma=0.7),
    "log-logistic": iw.families.LogLogistic(2.5, scale=1.0),
    "generalized-exponential": iw.families.GeneralizedExponential(2.0, 1.3),
    "burr-xii": iw.families.BurrXII(2.0, 1.2),
    "gompertz": iw.families.Gompertz(0.8, 0.5),
    "chen": iw.families.Chen(0.9, 0.4),
}
REMOVALS = [2, 0, 0, 1, 0, 0, 3, 0, 0, 4]
SCHEMES = [
    iw.Complete(15),
    iw.Type1(25, 1.0),
    iw.Type2(30, 12),
    iw.MidType2(20, 6, 4),
    iw.MultiplyType2(20, [2, 3, 6, 7, 8, 11, 14]),
    iw.ProgressiveType2(REMOVALS),
    iw.HybridType1(25, 12, 1.0),
    iw.HybridType2(25, 12, 1.0),
    iw.UnifiedHybrid(25, 6, 12, 0.8, 1.3),
    iw.AdaptiveProgressive(REMOVALS, 0.7),
    iw.ProgressiveHybridType1(REMOVALS, 1.0),
    iw.ProgressiveHybridType2(REMOVALS, 1.0),
    iw.GeneralizedProgressiveHybrid(REMOVALS, 5, 1.0),
    iw.ProgressiveFirstFailure(REMOVALS, 2),
    iw.BinomialRemovals(20, 10, 0.3),
    iw.ProgressiveInterval(40, [0.4, 0.8, 1.2, 1.6], [0.1, 0.1, 0.1, 1.0]),
    iw.LowerRecords(6),
    iw.UpperRecords(6),
]
# Each size of batch takes other grids. The largest are for the two Weibulls, to save time.
SIZES = (8, 200)
WEIBULL_SIZES = (2000, 20_000)


def product(life: Any) -> Any:
    return life.sf(0.5) * life.cdf(1.5)


def questions(sample: iw.Sample, family: Any) -> dict[str, Callable[[], Any]]:
    first, second = family.parameters
    is_standard = "shape" in family.parameters or first == "mu"
    names = ("shape", "rate") if is_standard else (first, second)
    prior = dict(zip(names, (iw.Gamma(3.0, 2.0), iw.Gamma(2.0, 2.0)), strict=True))
    post, life = iw.fit(sample, family, prior), iw.BLife(0.1)
    asked = {
        "means": lambda: [post.mean(name) for name in names],
        "variance": lambda: post.variance(names[0]),
        "intervals": lambda: [end for name in names for end in post.interval(name)],
        "shortest": lambda: post.interval(names[0], hpd=True),
        "life": lambda: post.interval(life),
        "reliability": lambda: post.interval(iw.Reliability(0.8)),
        "hazard": lambda: post.interval(iw.Hazard(0.8)),
        "function": lambda: post.mean(product),
        "probability": lambda: post.cdf(life, 0.3),
        "linex": lambda: post.estimate(names[0], iw.Linex(0.5)),
        "entropy": lambda: post.estimate(names[0], iw.Entropy()),
        "future": lambda: post.predict(iw.Future(2, 10)).interval(),
        "evidence": lambda: post.log_marginal_likelihood,
        "default prior": lambda: iw.fit(sample, family).interval(life),
        "mle": lambda: [iw.mle(sample, family).estimate(name) for name in names],
        "profile": lambda: iw.mle(sample, family).interval(life),
    }
    if sample.records:
        return asked | {"record": lambda: post.predict(iw.NextRecord(1)).interval()}
    return asked | {
        "remaining": lambda: post.predict(iw.Remaining(1)).interval(),
        "next failure": lambda: post.predict(iw.NextFailure(1)).interval(),
        "count": lambda: post.predict(iw.FailuresWithin(0.5)).cdf(2),
    }


def answers(name: str) -> Iterator[tuple[str, list[float | None]]]:
    """Yield each answer's numbers. Where there is none, they are None or the list is empty."""
    truth, sizes = TRUTHS[name], SIZES + WEIBULL_SIZES * name.endswith("weibull")
    cases = [(scheme, None) for scheme in SCHEMES] + [(iw.Type2(30, 12), size) for size in sizes]
    for scheme, size in cases:
        sample = scheme.simulate(1, truth, size=size)
        for question, ask in questions(sample, type(truth)).items():
            try:
                found = np.asarray(ask(), float)
            except (ValueError, iw.NoAnswerError):
                found = np.zeros((1, 0))
            numbers = (found[..., :KEPT] if size else found).ravel()
            rounded = [float(f"{x:.9g}") if np.isfinite(x) else None for x in numbers]
            yield f"{type(scheme).__name__}, {size or 1}, {question}", rounded


def agree(found: list[float | None], recorded: list[float | None]) -> bool:
    ours, theirs = np.array(found, float), np.array(recorded, float)
    return ours.shape == theirs.shape and np.allclose(ours, theirs, TOLERANCE, 1e-8, equal_nan=True)


def main(arguments: list[str]) -> bool:
    warnings.simplefilter("ignore", iw.AnswerWarning)
    holds = True
    for name in [word for word in arguments if word != "--write"] or TRUTHS:
        path, found = FOLDER / f"{name}.json", dict(answers(name))
        if "--write" in arguments:
            lines = (f"{json.dumps(key)}: {json.dumps(numbers)}" for key, numbers in found.items())
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        recorded = json.loads(path.read_text())
        moved = [key for key, numbers in recorded.items() if not agree(found[key], numbers)]
        for key in moved:
            print(f"{name}, {key}: {found[key]}, and was {recorded[key]}")
        print(f"{name}: {len(recorded) - len(moved)} of {len(recorded)} answers agree", flush=True)
        holds &= not moved
    return holds


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
