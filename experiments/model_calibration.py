"""Simulation-based calibration of each model, and the coverage of a regression's intervals.

    python -m experiments.model_calibration [seed] [data sets] [kinds ...]

Each data set has its own truth, drawn from the prior that it is then fitted with. So the posterior
CDF at the truth must be uniform (Talts et al., 2018), which a Kolmogorov-Smirnov test checks. The
kind `coverage` has one truth and the default prior, under which the same holds for Type-II cells.
"""

import sys
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import stats

import iwjax as iw

B10 = iw.BLife(0.1)
SHAPE, SCALE = iw.LogNormal(0.5, 0.3), iw.LogNormal(0.0, 0.5)
CELLS = iw.Stratified([({"x": x}, iw.Type2(8, r)) for x, r in ((-1.0, 2), (0.0, 3), (1.0, 6))])
LOTS = iw.Stratified([({"lot": lot}, iw.Type1(3, 2.0)) for lot in range(8)])
SLOPED = iw.models.Regression(iw.Weibull, {"x": "linear"})


class Design(NamedTuple):
    """A model, a test, a prior, and the conditions and quantity of one further question."""

    model: Any
    scheme: Any
    prior: dict[str, Any]
    at: dict[str, Any]
    quantity: Any = B10


def _widening(a: Any, b: Any, c: Any, d: Any, x: Any) -> iw.Weibull:
    return iw.Weibull(jnp.exp(c + d * x), mu=a + b * x)


DESIGNS = {
    "coverage": Design(SLOPED, CELLS, {}, {"x": -2.0}),
    "regression": Design(
        iw.models.Regression(iw.families.LogNormal, {"x": "linear"}),
        CELLS,
        {"intercept": iw.Normal(0, 1), "x": iw.Normal(-1, 0.5), "shape": SHAPE},
        {"x": -2.0},
    ),
    "competing_risks": Design(
        iw.models.CompetingRisks(iw.Weibull),
        iw.Type1(20, 1.0),
        {"shape[a]": SHAPE, "scale[a]": SCALE, "shape[b]": iw.Gamma(8, 8), "scale[b]": SCALE},
        {},
    ),
    "step_stress": Design(
        iw.models.StepStress(iw.Weibull, [0.5]),
        iw.Type1(20, 0.8),
        {"scale[0]": SCALE, "scale[1]": iw.LogNormal(-1, 0.5), "shape": SHAPE},
        {"step": 0},
    ),
    "defective": Design(
        iw.models.Defective(iw.Weibull),
        iw.Type1(30, 2.0),
        {"shape": SHAPE, "scale": SCALE, "defective": iw.Beta(3, 5)},
        {},
        iw.Reliability(3.0),
    ),
    "threshold": Design(
        iw.models.Threshold(iw.Weibull),
        iw.Type2(20, 15),
        {"shape": SHAPE, "scale": SCALE, "threshold": iw.Gamma(4, 4)},
        {},
    ),
    "hierarchical": Design(
        iw.models.Hierarchical(iw.Weibull, "lot"),
        LOTS,
        {"scale": SCALE, "sd": iw.Gamma(4, 8), "shape": SHAPE},
        {},
        "sigma",
    ),
    "own_model": Design(
        iw.models.define(dict.fromkeys("abcd", "real"), _widening),
        CELLS,
        dict.fromkeys("abcd", iw.Normal(0, 0.4)),
        {"x": -1.5},
    ),
    "generalized_gamma": Design(
        iw.families.GeneralizedGamma,
        iw.Type2(15, 12),
        {"shape": SHAPE, "scale": SCALE, "k": SHAPE},
        {},
    ),
}


def _draws(part: Any, random: np.random.Generator, size: int) -> np.ndarray:
    match part:
        case iw.Gamma():
            return random.gamma(part.a, 1 / part.b, size)
        case iw.Beta():
            return random.beta(part.a, part.b, size)
        case iw.LogNormal():
            return random.lognormal(part.mu, part.sigma, size)
    return random.normal(part.mu, part.sigma, size)


def ranks(design: Design, seed: int, size: int, tolerance: float = 0.1) -> dict[str, np.ndarray]:
    """Return each quantity's posterior CDF at its true value, for each of so many data sets."""
    random = np.random.default_rng(seed)
    values = {name: _draws(part, random, size) for name, part in design.prior.items()}
    values = values or {"intercept": np.ones(size), "x": -np.ones(size), "shape": np.full(size, 2)}
    truth = design.model(**values)
    life = truth.at(**design.at) if design.at else truth
    with warnings.catch_warnings(action="ignore", category=iw.AnswerWarning):
        sample = design.scheme.simulate(seed, truth)
        post = iw.fit(sample, design.model, design.prior or None, tolerance=tolerance)
        there = post.at(**design.at) if design.at else post
        if isinstance(design.quantity, str):
            true = life[design.quantity]
        else:
            true = life.quantile(0.1) if design.quantity is B10 else life.sf(design.quantity.time)
        found = {name: post.cdf(name, value) for name, value in values.items()}
        return found | {str(design.quantity): there.cdf(design.quantity, true)}


def main(seed: int = 0, size: int = 1000, kinds: Sequence[str] = ()) -> int:
    least = 1.0
    for kind in kinds or DESIGNS:
        for name, rank in ranks(DESIGNS[kind], seed, size).items():
            known = rank[~np.isnan(rank)]
            p_value, covered = stats.kstest(known, "uniform").pvalue, abs(known - 0.5) < 0.475
            print(
                f"{kind}, {name}: p = {p_value:.3f}; 95% intervals cover {covered.mean():.1%}; "
                f"{size - len(known)} unanswered",
                flush=True,
            )
            least = min(least, p_value)
    return int(least < 1e-3)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), sys.argv[3:]))
