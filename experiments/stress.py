"""The problems of `problems.py`, against the slow integration in `oracle.py`.

    python -m experiments.stress [first seed] [number of problems] [processes] [families] [route]

The families are "weibulls", the default; "symmetric"; or "defined", which may have 2% flagged.
Problems are interpreted, with the attempts for a few data sets and for a batch in turn. With the
route "compiled" they run as a large batch does, which takes far longer.

Every answer must be within 1e-5 in its logarithm (relative to that where it exceeds 1), or flagged.
A problem may be refused only if the slow integration also finds it improper; any other refusal of
a defined family counts as flagged.
"""

import collections
import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import stats

import iwjax as iw
from experiments.models import model_of, sign_of
from experiments.oracle import Event, Field, at_most, failure_by, record_by
from experiments.problems import Problem, log_uniform, random_problem
from experiments.reference import is_improper, log_hazard, log_life, oracle_for
from experiments.routes import ROUTES, by_route

TOLERANCE = 1e-5
MOST_FLAGGED = {"weibulls": 0.005, "symmetric": 0.005, "defined": 0.02}
# The slow integration takes a pass over its nodes for each failure of a symmetric family.
_MOST_FAILURES = {"weibulls": 1000, "symmetric": 30, "defined": 300}
# A problem takes the first of these that any of its answers has.
_OUTCOMES = ("wrong", "flagged", "right", "unchecked", "improper")
_LOG_MAX = 700.0  # beyond this a value is as good as 0 or inf


class Check(NamedTuple):
    """`outcome` is one of `_OUTCOMES`. It is "unchecked" where the oracle fails."""

    label: str
    outcome: str
    miss: float = 0.0


def _names(post: iw.Posterior) -> tuple[str, ...]:
    return ("shape", "rate") if sign_of(post.family) else post.family.parameters


def _quantiles(
    problem: Problem, post: iw.Posterior, rng: np.random.Generator
) -> Iterator[tuple[str, Callable[[float], float], Callable[[float], Event]]]:
    """Each label, the logarithm of iwjax's quantile, and the event below a logarithm."""
    model, sample, (first, last) = model_of(post.family), problem.sample, _names(post)

    def of_quantity(quantity: object, field: Field) -> tuple:
        return lambda p: np.log(post.quantile(quantity, p)), lambda y: at_most(field, y)

    def of_target(target: object, event: Callable[[float], Event]) -> tuple:
        return lambda p: np.log(post.predict(target).quantile(p)), lambda y: event(np.exp(y))

    if not isinstance(post.prior.shape, iw.Fixed):
        yield first, *of_quantity(first, lambda x, log_rate: x + 0 * log_rate)
    if last == "rate":
        yield "rate", lambda p: post.quantile("log_rate", p), lambda y: at_most(lambda _, v: v, y)
        yield "scale", *of_quantity("scale", log_life(model))
    else:
        yield last, *of_quantity(last, lambda _, v: v)
    yield "B10", *of_quantity(iw.BLife(0.1), log_life(model, 0.1))
    m = int(log_uniform(rng, 1, 5000))
    k = int(rng.choice([1, rng.integers(1, m + 1)]))
    yield f"Future({k}, {m})", *of_target(iw.Future(k, m), lambda t: failure_by(model, k, m, t))

    alive = (sample.upper == np.inf) & (sample.count > 0)
    if alive.any():
        age = sample.lower[alive].max()
        units = int(sample.count[alive & (sample.lower == age)].sum())
        rank = int(rng.choice([1, rng.integers(1, units + 1)]))
        later = np.nextafter(age, np.inf)
        yield (
            f"Remaining({rank} of {units})",
            *of_target(
                iw.Remaining(rank, age=age),
                lambda t: failure_by(model, rank, units, max(t, later), age),
            ),
        )
    if sample.records:
        ahead, last, descends = int(rng.integers(1, 4)), sample.lower[-1], sample.records == "lower"
        yield (
            f"NextRecord({ahead})",
            *of_target(iw.NextRecord(ahead), lambda t: record_by(model, ahead, last, t, descends)),
        )
    times = sample.lower[(sample.count > 0) & (sample.lower > 0)]
    if sign_of(post.family) and len(times):
        time = float(rng.choice(times) * log_uniform(rng, 0.5, 2) ** (1 / problem.truth.shape))
        yield f"Hazard({time:.3g})", *of_quantity(iw.Hazard(time), log_hazard(model, time))
    if sign_of(post.family):
        yield "mean life", *of_quantity(iw.MeanLife(), model.log_mean)


def _attempt(compute: Callable[..., float], *args: object) -> float | None:
    """The answer, or None if iwjax flags it."""
    with warnings.catch_warnings(), np.errstate(divide="ignore"):
        warnings.simplefilter("error", iw.AnswerWarning)
        try:
            return compute(*args)
        except iw.AnswerWarning as warning:
            return np.inf if "is infinite." in str(warning) else None


def _judge(label: str, miss: float) -> Check:
    return Check(label, "right" if miss <= TOLERANCE else "wrong", miss)


def check(problem: Problem, seed: int, route: str | None = None, only: str = "") -> list[Check]:
    """Check the answers whose labels start with `only`. If the slow integration fails, the checks
    that came before it stand."""
    checks: list[Check] = []
    with by_route(route or ROUTES[seed % 2]):
        try:
            checks.extend(_check(problem, seed, only))
        except ArithmeticError:
            checks.append(Check("oracle", "unchecked"))
    return checks


def _check(problem: Problem, seed: int, only: str) -> Iterator[Check]:
    family, prior = type(problem.truth), problem.prior
    if not sign_of(family):
        prior = dict(zip(family.parameters, (prior.shape, prior.rate), strict=True))
    try:
        post = _attempt(iw.fit, problem.sample, family, prior)
    except iw.NoAnswerError as error:
        agrees = is_improper(problem.sample, family, problem.prior)
        yield Check(
            f"refusal: {error!s:.32}",
            "improper" if agrees else "wrong" if sign_of(family) else "flagged",
        )
        return
    if post is None:
        yield Check("fit", "flagged")
        return
    oracle, rng = oracle_for(problem.sample, post), np.random.default_rng([seed, 1])
    for label, log_quantile, event in _quantiles(problem, post, rng):
        p = float(rng.choice([0.025, 0.5, 0.975]))
        if not label.startswith(only):
            continue
        label, y = f"{label} at {p}", _attempt(log_quantile, p)
        if y is None:
            yield Check(label, "flagged")
            continue
        if abs(y) > _LOG_MAX and not label.startswith("rate"):
            is_above = oracle.probability(event(np.sign(y) * _LOG_MAX)) < p
            yield _judge(label, 0.0 if is_above == (y > 0) else np.inf)
            continue
        step = TOLERANCE * max(1, abs(y))
        below, above = stats.norm.ppf(
            [min(oracle.probability(event(y + s)), 1) for s in (-step, step)]
        )
        with np.errstate(invalid="ignore"):
            offset = (stats.norm.ppf(p) - (below + above) / 2) / ((above - below) / 2)
        yield _judge(label, 0.0 if np.isinf(above - below) else TOLERANCE * abs(offset))

    for name, tilt in zip(_names(post), (lambda x, _: x, lambda _, v: v), strict=True):
        if not f"mean {name}".startswith(only):
            continue
        mean = _attempt(post.mean, name)
        tilted = oracle_for(problem.sample, post, tilt)
        is_infinite = tilted.is_cut_off or tilted.is_level or tilted.is_level_in_rate
        if mean is None:  # it is right to give no number where there is none
            yield Check(
                f"mean {name}", "improper" if is_infinite or tilted.overflows else "flagged"
            )
            continue
        log_mean = np.inf if is_infinite else tilted.log_total - oracle.log_total
        ours, exact = np.clip([np.log(max(mean, 1e-307)), log_mean], -_LOG_MAX, _LOG_MAX)
        yield _judge(f"mean {name}", abs(ours - exact) / max(1, abs(exact)))


def _checks(seed: int, kind: str, route: str | None) -> list[Check]:
    problem = random_problem(seed, _MOST_FAILURES[kind], kind)
    checks = check(problem, seed, route)
    for one in sorted(checks, key=lambda one: _OUTCOMES.index(one.outcome)):
        if one.outcome in ("wrong", "flagged") or one.label == "oracle":
            print(seed, one, *problem, flush=True)
            break
    return checks


def main(
    first: int = 0,
    count: int = 2000,
    workers: int | None = None,
    kind: str = "weibulls",
    route: str | None = None,
) -> int:
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        results = list(
            pool.map(
                _checks, range(first, first + count), [kind] * count, [route] * count, chunksize=10
            )
        )

    answers = collections.Counter(one.outcome for checks in results for one in checks)
    problems = collections.Counter(
        min((one.outcome for one in checks), key=_OUTCOMES.index) for checks in results
    )
    worst = max(one.miss for checks in results for one in checks)
    print(f"problems: {dict(problems)}\nanswers: {dict(answers)}\nlargest miss: {worst:.1e}")
    proper = count - problems["improper"]
    return problems["wrong"] > 0 or problems["flagged"] >= MOST_FLAGGED[kind] * proper


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:4]), *sys.argv[4:]))
