"""Random problems, from easy to absurd."""

from typing import NamedTuple

import numpy as np

import iwjax as iw
from experiments.models import model_of, sign_of
from iwjax.families.family import Family

FAMILIES = {
    "weibulls": ("Weibull", "InverseWeibull"),
    "symmetric": ("LogNormal", "LogLogistic"),
    "defined": ("Chen", "Gompertz", "BurrXII", "GeneralizedExponential"),
}


class Inspections(NamedTuple):
    """Of `n` units, only the number that fail between two `visits` is known."""

    n: int
    visits: np.ndarray

    def observe(self, times: np.ndarray) -> iw.Sample:
        edges = np.r_[0, self.visits, np.inf]
        return iw.Sample(edges[:-1], edges[1:], np.histogram(times, edges)[0])


class Problem(NamedTuple):
    scheme: object
    truth: Family
    sample: iw.Sample
    prior: iw.Prior | None


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _random_scheme(rng: np.random.Generator, truth: Family, most_failures: int) -> object:
    r = int(log_uniform(rng, 1, most_failures))
    n = r + int(r * log_uniform(rng, 0.1, 1000))
    few = min(n, most_failures - 1)
    stop = float(truth.quantile(min(r, few) / (few + 1) * log_uniform(rng, 0.2, 1)))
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
        lambda: Inspections(n, np.sort(truth.quantile(rng.uniform(0, r / (n + 1), 5)))),
    ][rng.integers(11)]()


def _first_and_log_second(truth: Family) -> tuple[float, float]:
    """Return the shape and the log rate, or what stands for them in a defined family."""
    if sign_of(truth):
        return truth.shape, truth.log_rate
    first, second = (getattr(truth, name) for name in truth.parameters)
    return first, np.log(second)


def _simulate(rng: np.random.Generator, scheme: object, truth: Family) -> iw.Sample:
    """In NumPy, since `simulate` would compile for each scheme."""
    if isinstance(scheme, iw.LowerRecords | iw.UpperRecords):
        at_risk = np.ones(scheme.n)
    elif isinstance(scheme, iw.ProgressiveType2):
        at_risk = np.cumsum(np.add(scheme.removals, 1)[::-1])[::-1]
    else:
        at_risk = np.arange(scheme.n, 0, -1)
    z = np.cumsum(rng.exponential(size=len(at_risk)) / at_risk)
    if not isinstance(truth, iw.Weibull | iw.InverseWeibull):
        failed = np.exp(-z) if isinstance(scheme, iw.LowerRecords) else -np.expm1(-z)
        first, v = _first_and_log_second(truth)
        return scheme.observe(np.exp(model_of(type(truth)).log_life(np.log(first), v, failed)))
    if (sign_of(truth) < 0) != isinstance(scheme, iw.LowerRecords):
        z = -np.log1p(-np.exp(-z))
    return scheme.observe(np.exp(sign_of(truth) * (np.log(z) - truth.log_rate) / truth.shape))


def _random_prior(rng: np.random.Generator, truth: Family) -> iw.Prior | None:
    """A third of the proper ones are centred far from the truth."""
    astray = rng.normal(size=2) * (1.0 if rng.random() < 1 / 3 else 0.2)
    first, v = _first_and_log_second(truth)
    shape, a = first * np.exp(astray[0]), log_uniform(rng, 0.7, 300)
    c, log_rate = log_uniform(rng, 0.5, 100), np.clip(v + 2 * astray[1], -200, 200)
    on_shape, on_rate = iw.Gamma(a, a / shape), iw.Gamma(c, c * np.exp(-log_rate))
    if not hasattr(truth, "scale"):
        parts = [(iw.Gamma(0, 0),) * 2, (on_shape, iw.Gamma(0, 0)), (iw.Fixed(shape), on_rate)]
        return iw.Prior(*[*parts, *[(on_shape, on_rate)] * 3][rng.integers(6)])
    on_scale = iw.LogNormal(np.log(truth.scale) + astray[1], log_uniform(rng, 0.1, 5))
    return [
        None,
        None,
        iw.Prior(iw.Gamma(0, 0), iw.Gamma(0, 0)),
        iw.Prior(on_shape, iw.Gamma(0, 0)),
        iw.Prior(on_shape, on_rate),
        iw.Prior(on_shape, scale=on_scale),
        iw.Prior(iw.Fixed(shape), on_rate),
    ][rng.integers(7)]


def _defined_truth(rng: np.random.Generator, family: type[Family]) -> Family:
    """Over the units of time that each family can describe."""
    if family.__name__ in ("Chen", "BurrXII"):
        return family(
            log_uniform(rng, 0.2, 10),
            log_uniform(rng, 1e-6 if family.__name__ == "Chen" else 0.1, 30),
        )
    unit, form = log_uniform(rng, 1e-9, 1e9), log_uniform(rng, 0.2, 50)
    return family(1 / unit, 0.1 / form / unit if family.__name__ == "Gompertz" else form)


def random_problem(seed: int, most_failures: int = 1000, kind: str = "weibulls") -> Problem:
    rng = np.random.default_rng(seed)
    family = getattr(iw.families, FAMILIES[kind][rng.integers(len(FAMILIES[kind]))])
    if kind == "defined":
        truth = _defined_truth(rng, family)
    else:
        truth = family(log_uniform(rng, 0.1, 100), scale=log_uniform(rng, 1e-9, 1e9))
    scheme = _random_scheme(rng, truth, most_failures)
    return Problem(scheme, truth, _simulate(rng, scheme, truth), _random_prior(rng, truth))
