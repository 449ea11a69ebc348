"""python -m experiments.papers.kundu_raqab --out DIR [--quick]"""

import itertools
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import iwjax as iw
from experiments.papers.common import Output, cell, run

HOURS = iw.datasets.appliance_cords() / 100
PRIORS = {
    "0": iw.Prior(iw.Gamma(0, 0), iw.Gamma(0, 0)),
    "1": iw.Prior(iw.Gamma(2, 1), iw.Gamma(1, 1)),
}
SIZES = [(25, 20), (25, 15), (25, 10), (50, 40), (50, 20), (50, 10)]
NAMES = ("shape", "rate")
PRINTED = {
    "shape": [3.8081, 3.7804, 3.5135, 3.5845, 3.6583, 3.6957, 3.7257],
    "rate": [0.5333, 0.5106, 0.4479, 0.4669, 0.4880, 0.4991, 0.5082],
}


def reproduce(out: Output) -> None:
    """Kundu and Raqab: the Weibull under Type-II censoring."""
    _cords(out)
    _simulation(out)


def _losses(*powers: float) -> dict[str, Any]:
    """Their LINEX is the general entropy loss."""
    entropies = {f"general-entropy:{a:g}": iw.GeneralEntropy(a) for a in powers}
    return {"mean": iw.Squared(), "median": iw.Absolute(), **entropies}


def _cords(out: Output) -> None:
    sample = iw.Type2(12, 9).observe(HOURS)
    best, post = iw.mle(sample, iw.Weibull), iw.fit(sample, iw.Weibull, PRIORS["0"])
    _, limits = post.predict(iw.Remaining([1, 2, 3])).interval()
    rows = [
        ["MLE of shape", 4.3490, best.shape],
        ["MLE of rate", 0.5112, best.rate],
        [
            "mean of its gamma fit; mean without the survivors",
            13.7217 / 3.3782,
            iw.fit(iw.Sample(HOURS), iw.Weibull, PRIORS["0"]).mean("shape"),
        ],
        *zip(
            (f"upper limit of failure {k}" for k in (10, 11, 12)),
            (191.9, 233.7, 302.2),
            100 * limits,
            strict=True,
        ),
    ]
    printed = {"shape": (1.8476, 6.8504, 1.8132, 6.3137), "rate": (0.0354, 0.9871, 0.1881, 1.1354)}
    for name in NAMES:
        wald = best.estimate(name) + stats.norm.ppf([0.025, 0.975]) * best.standard_error(name)
        labels = (
            f"{kind} interval of {name}, {end}"
            for kind in ("Wald", "credible")
            for end in ("from", "to")
        )
        rows += zip(labels, printed[name], (*wald, *post.interval(name)), strict=True)
    out.table("The cords", ["", "printed", "exact"], rows)

    losses = _losses(3, 2, 1, 0.5, 0.1)
    rows = [[f"{name}, printed", *PRINTED[name]] for name in NAMES]
    rows += [[name, *(post.estimate(name, loss) for loss in losses.values())] for name in NAMES]
    out.table("Table 4: Bayes estimates for the cords", ["", *losses], sorted(rows))

    def densities(ax: Any) -> None:
        shapes = np.linspace(0.3, 9, 100)
        draws = iw.fit(sample, iw.Weibull, PRIORS["0"], method="ars", key=0, draws=2500).draws
        ax.hist(draws["shape"].ravel(), 50, density=True, color="0.85", label="10,000 draws")
        ax.plot(shapes, post.pdf("shape", shapes), label="posterior")
        ax.plot(
            shapes, stats.gamma.pdf(shapes, 13.7217, scale=1 / 3.3782), label="the paper's gamma"
        )
        ax.set(xlabel="Shape", ylabel="Density")
        ax.legend()

    out.figure("figure-1", densities)


def _simulation(out: Output) -> None:
    sizes, losses = sorted(out.some(SIZES)), _losses(*out.some([0.1, 10, 1]))
    result = iw.study(
        family=iw.Weibull,
        truths=[iw.Weibull(2.0, rate=1.0)],
        schemes=[iw.Type2(*size) for size in sizes],
        priors=PRIORS,
        losses=losses.values(),
        replicates=out.replicates(1000),
        seed=2012,
    )

    def table(title: str, measures: tuple[str, str], columns: dict[str, tuple[str, str]]) -> None:
        rows = []
        for (n, r), name in itertools.product(sizes, NAMES):
            of = partial(cell, result, *measures, scheme=f"type2 n={n} r={r}", quantity=name)
            rows.append([n, r, name, *(of(prior=p, estimator=e) for p, e in columns.values())])
        out.table(title, ["n", "r", "", *columns], rows)

    for number, prior in enumerate(PRIORS, 1):
        columns = {"MLE": ("", "mle")} | {name: (prior, f"quadrature {name}") for name in losses}
        table(f"Table {number}: mean (root MSE) under Prior {prior}", ("mean", "rmse"), columns)
    columns = {f"Prior {prior}": (prior, "quadrature equal-tailed") for prior in PRIORS}
    table(
        "Table 3: length (coverage)",
        ("length", "coverage"),
        {"Wald, in logs": ("", "mle wald")} | columns,
    )


if __name__ == "__main__":
    run(reproduce)
