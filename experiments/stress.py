"""Random problems, from easy to absurd, against the slow integration in `oracle.py`.

    python -m experiments.stress [first seed] [number of problems]

Every answer must be within 1e-5 in its logarithm (relative to that where it exceeds 1), or flagged.
"""

import collections
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

import iwjax as iw
from experiments.oracle import Event, Field, Oracle, at_most, failure_by, record_by

TOLERANCE = 1e-5


class Problem(NamedTuple):
    scheme: object
    truth: iw.Weibull | iw.InverseWeibull
    sample: iw.Sample
    prior: iw.Prior | None


class Check(NamedTuple):
    """`outcome` is "right", "flagged", "wrong", or "unchecked" where the oracle fails."""

    label: str
    outcome: str
    miss: float = 0.0


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _random_scheme(rng: np.random.Generator, truth: iw.Weibull, most_failures: int) -> object:
    r = int(_log_uniform(rng, 1, most_failures))
    n = r + int(r * _log_uniform(rng, 0.1, 1000))
    few = min(n, most_failures - 1)
    stop = float(truth.quantile(min(r, few) / (few + 1) * _log_uniform(rng, 0.2, 1)))
    removals = np.bincount(rng.choice(r, 4), rng.multinomial(n - r, [0.25] * 4), minlength=r)
    first = int(rng.integers(1, r + 1))
    return [
        lambda: iw.Complete(r),
        lambda: iw.Type2(n, r),
        lambda: iw.Type1(few, stop),
        lambda: iw.MidType2(n, first, n - r),
        lambda: iw.MultiplyType2(n, np.sort(rng.choice(n, min(r, 6), replace=False)) + 1),
        lambda: iw.ProgressiveType2(removals.astype(int)),
        lambda: iw.HybridType1(few, min(r, few), stop),
        lambda: iw.HybridType2(few, min(first, few), stop),
        lambda: iw.LowerRecords(min(r, 12)),
        lambda: iw.UpperRecords(min(r, 12)),
    ][rng.integers(10)]()


def _random_prior(rng: np.random.Generator, truth: iw.Weibull) -> iw.Prior | None:
    """A third of the proper ones are centred far from the truth."""
    astray = rng.normal(size=2) * (1.0 if rng.random() < 1 / 3 else 0.2)
    shape, a = truth.shape * np.exp(astray[0]), _log_uniform(rng, 0.7, 300)
    c, log_rate = _log_uniform(rng, 0.5, 100), np.clip(truth.log_rate + 2 * astray[1], -200, 200)
    on_shape, on_rate = iw.Gamma(a, a / shape), iw.Gamma(c, c * np.exp(-log_rate))
    on_scale = iw.LogNormal(np.log(truth.scale) + astray[1], _log_uniform(rng, 0.1, 5))
    return [
        None,
        None,
        iw.Prior(iw.Gamma(0, 0), iw.Gamma(0, 0)),
        iw.Prior(on_shape, iw.Gamma(0, 0)),
        iw.Prior(on_shape, on_rate),
        iw.Prior(on_shape, scale=on_scale),
        iw.Prior(iw.Fixed(shape), on_rate),
    ][rng.integers(7)]


def random_problem(seed: int, most_failures: int = 1000) -> Problem:
    rng = np.random.default_rng(seed)
    family = (iw.Weibull, iw.InverseWeibull)[rng.integers(2)]
    truth = family(_log_uniform(rng, 0.1, 100), scale=_log_uniform(rng, 1e-9, 1e9))
    scheme = _random_scheme(rng, truth, most_failures)
    return Problem(scheme, truth, scheme.simulate(seed, truth), _random_prior(rng, truth))


def log_life(sign: int, fraction: float | None = None) -> Field:
    """The log of a B-life, or of the scale."""
    z = 1.0 if fraction is None else -np.log(1 - fraction if sign > 0 else fraction)
    return lambda x, log_rate: sign * (np.log(z) - log_rate) * np.exp(-x)


def oracle_for(sample: iw.Sample, post: iw.Posterior, tilt: Field | None = None) -> Oracle:
    """For gamma and fixed priors, and log-normal ones on the scale."""
    prior, sign = post.prior, post.family.sign

    def gamma(part: iw.Gamma, log_x: np.ndarray) -> np.ndarray:
        return part.a * log_x - (part.b * np.exp(log_x) if part.b else 0)

    def log_prior(x: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
        value = (0 if is_fixed else gamma(prior.shape, x)) + (tilt(x, log_rate) if tilt else 0)
        if prior.rate is not None:
            return value + gamma(prior.rate, log_rate)
        standard = (log_life(sign)(x, log_rate) - prior.scale.mu) / prior.scale.sigma
        return value - standard**2 / 2 - x

    is_fixed = isinstance(prior.shape, iw.Fixed)
    shapes = np.atleast_1d(prior.shape.value) if is_fixed else None
    return Oracle(sample, sign, log_prior, shapes, (-70 if prior.rate else -25, 12))


def _quantiles(
    problem: Problem, post: iw.Posterior, rng: np.random.Generator
) -> Iterator[tuple[str, Callable[[float], float], Callable[[float], Event]]]:
    """Each label, the logarithm of iwjax's quantile, and the event below a logarithm."""
    sign, sample = post.family.sign, problem.sample

    def of_quantity(quantity: object, field: Field) -> tuple:
        return lambda p: np.log(post.quantile(quantity, p)), lambda y: at_most(field, y)

    def of_target(target: object, event: Callable[[float], Event]) -> tuple:
        return lambda p: np.log(post.predict(target).quantile(p)), lambda y: event(np.exp(y))

    if not isinstance(post.prior.shape, iw.Fixed):
        yield "shape", *of_quantity("shape", lambda x, log_rate: x + 0 * log_rate)
    yield "rate", lambda p: post.quantile("log_rate", p), lambda y: at_most(lambda _, v: v, y)
    yield "scale", *of_quantity("scale", log_life(sign))
    yield "B10", *of_quantity(iw.BLife(0.1), log_life(sign, 0.1))
    m = int(_log_uniform(rng, 1, 5000))
    k = int(rng.choice([1, rng.integers(1, m + 1)]))
    yield f"Future({k}, {m})", *of_target(iw.Future(k, m), lambda t: failure_by(sign, k, m, t))

    alive = (sample.upper == np.inf) & (sample.count > 0)
    if alive.any():
        age = sample.lower[alive].max()
        units = int(sample.count[alive & (sample.lower == age)].sum())
        rank = int(rng.choice([1, rng.integers(1, units + 1)]))
        later = np.nextafter(age, np.inf)
        yield (
            f"Remaining({rank} of {units})",
            *of_target(
                iw.Remaining(rank), lambda t: failure_by(sign, rank, units, max(t, later), age)
            ),
        )
    if sample.records:
        ahead, last, descends = int(rng.integers(1, 4)), sample.lower[-1], sample.records == "lower"
        yield (
            f"NextRecord({ahead})",
            *of_target(iw.NextRecord(ahead), lambda t: record_by(sign, ahead, last, t, descends)),
        )


def _attempt(compute: Callable[..., float], *args: object) -> float | None:
    """The answer, or None if iwjax flags it."""
    with warnings.catch_warnings(), np.errstate(divide="ignore"):
        warnings.simplefilter("error", iw.AnswerWarning)
        try:
            return compute(*args)
        except iw.AnswerWarning as warning:
            return np.inf if "is infinite" in str(warning) else None


def _judge(label: str, miss: float) -> Check:
    return Check(label, "right" if miss <= TOLERANCE else "wrong", miss)


def check(problem: Problem, seed: int) -> Iterator[Check]:
    """Raises NoAnswerError if the posterior is improper."""
    post = _attempt(iw.fit, problem.sample, type(problem.truth), problem.prior)
    if post is None:
        yield Check("fit", "flagged")
        return
    oracle, rng = oracle_for(problem.sample, post), np.random.default_rng([seed, 1])
    for label, log_quantile, event in _quantiles(problem, post, rng):
        p = float(rng.choice([0.025, 0.5, 0.975]))
        label, y = f"{label} at {p}", _attempt(log_quantile, p)
        if y is None or (abs(y) > 700 and not label.startswith("rate")):
            yield Check(label, "flagged" if y is None else "unchecked")
            continue
        step = TOLERANCE * max(1, abs(y))
        below, above = (stats.norm.ppf(oracle.probability(event(y + s))) for s in (-step, step))
        offset = (stats.norm.ppf(p) - (below + above) / 2) / ((above - below) / 2)
        yield _judge(label, 0.0 if np.isinf(above - below) else TOLERANCE * abs(offset))

    for name, tilt in (("shape", lambda x, _: x), ("rate", lambda _, log_rate: log_rate)):
        mean = _attempt(post.mean, name)
        if mean is None or not 1e-300 < mean < np.inf:
            yield Check(f"mean {name}", "flagged" if mean is None else "unchecked")
            continue
        log_mean = oracle_for(problem.sample, post, tilt).log_total - oracle.log_total
        yield _judge(f"mean {name}", abs(np.log(mean) - log_mean) / max(1, abs(log_mean)))


def main(first: int = 0, count: int = 2000) -> int:
    answers, problems, worst = collections.Counter(), collections.Counter(), 0.0
    for seed in range(first, first + count):
        problem = random_problem(seed)
        try:
            checks = list(check(problem, seed))
        except iw.NoAnswerError:
            problems["improper"] += 1
            continue
        except ArithmeticError:
            checks = [Check("oracle", "unchecked")]
        outcomes = {one.outcome for one in checks}
        answers.update(one.outcome for one in checks)
        problems[next((o for o in ("wrong", "flagged") if o in outcomes), "right")] += 1
        worst = max(worst, *(one.miss for one in checks))
        for one in checks:
            if one.outcome in ("wrong", "flagged") or one.label == "oracle":
                print(seed, one, *problem, flush=True)
    print(f"problems: {dict(problems)}\nanswers: {dict(answers)}\nlargest miss: {worst:.1e}")
    return answers["wrong"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
