"""python -m experiments.papers.kundu_howlader --out DIR [--quick]"""

from functools import partial
from typing import Any

import numpy as np

import iwjax as iw
from experiments.papers.common import Output, cell, run

FAMILY, DAYS = iw.InverseWeibull, iw.datasets.guinea_pigs() / 1000
PRIORS = {
    "1": iw.Prior(iw.Gamma(0, 0), iw.Gamma(0, 0)),
    "2": iw.Prior(iw.Gamma(2, 1), iw.Gamma(1, 1)),
}
SIZES = [(20, 10), (20, 15), (25, 15), (25, 20), (40, 15), (40, 20), (40, 30), (40, 35)]
NAMES = ("shape", "rate")


def reproduce(out: Output) -> None:
    """Kundu and Howlader (2010): the inverse Weibull under Type-II censoring."""
    out.figure("figure-1", partial(_curves, "pdf"), partial(_curves, "hazard"))
    _complete(out)
    _censored(out)
    _simulation(out)


def _curves(name: str, ax: Any) -> None:
    times = np.linspace(0.01, 4, 300)
    for shape in (0.5, 1.0, 2.0, 3.0):
        ax.plot(times, getattr(FAMILY(shape, rate=1.0), name)(times), label=f"shape {shape:g}")
    ax.set(xlabel="Time", ylabel=name)
    ax.legend()


def _complete(out: Output) -> None:
    sample = iw.Sample(DAYS)
    best, post = iw.mle(sample, FAMILY), iw.fit(sample, FAMILY, PRIORS["1"])
    estimates = {
        "MLE, printed": (1.4142, 0.0169),
        "MLE": (best.shape, best.rate),
        "posterior means, printed": (1.4086, 0.0176),
        "posterior means": tuple(map(post.mean, NAMES)),
    }
    rows = ([k, a, b, *iw.ks_test(sample, FAMILY(a, rate=b))] for k, (a, b) in estimates.items())
    out.table("All 72 guinea pigs", ["", *NAMES, "K-S distance", "p-value"], rows)
    out.figure("figure-2", partial(iw.plot_ttt, sample))


def _censored(out: Output) -> None:
    sample = iw.Type2(72, 50).observe(DAYS)
    exact = iw.fit(sample, FAMILY, PRIORS["1"])
    weighted = iw.fit(sample, FAMILY, PRIORS["1"], method="importance", key=0, draws=2500)
    targets = iw.Remaining(1), iw.Future(13, 25)

    def figures(post: iw.Posterior) -> list[float]:
        ends = [post.interval(name, hpd=True) for name in NAMES]
        return [
            *map(post.mean, NAMES),
            *np.ravel(ends + [post.predict(t).interval() for t in targets]),
        ]

    intervals = ("HPD of shape", "HPD of rate", "51st failure", "median of 25")
    names = ["mean shape", "mean rate", *(f"{n}, {e}" for n in intervals for e in ("from", "to"))]
    printed = [1.4623, 0.0137, 1.3246, 1.6472, 0.0071, 0.0189, 0.096, 0.107, 0.0452, 0.1075]
    header = [
        "",
        "printed",
        "exact",
        f"Algorithm 2, {weighted.diagnostics.ess:.1f} effective draws",
    ]
    out.table(
        "50 of 72", header, zip(names, printed, figures(exact), figures(weighted), strict=True)
    )

    def densities(ax: Any) -> None:
        shapes = np.linspace(0.8, 2.8, 100)
        proposal = iw.fit(iw.Sample(DAYS[:50]), FAMILY, PRIORS["1"])
        ax.plot(shapes, proposal.pdf("shape", shapes), label="the paper's g2: no survivors")
        ax.plot(shapes, exact.pdf("shape", shapes), label="posterior")
        ax.set(xlabel="Shape", ylabel="Density")
        ax.legend()

    out.figure("figure-3", densities)
    for number, target, second in zip((4, 5), targets, ("sf", "cdf"), strict=True):
        panels = (partial(iw.plot_prediction, exact, target, curve=c) for c in ("pdf", second))
        out.figure(f"figure-{number}", *panels)


def _simulation(out: Output) -> None:
    sizes = out.some(SIZES)
    result = iw.study(
        family=FAMILY,
        truths=[FAMILY(2.0, rate=1.0)],
        schemes=[iw.Type2(*size) for size in sizes],
        priors=PRIORS,
        intervals=[],
        replicates=out.replicates(1000),
        seed=2010,
    )
    for number, name in enumerate(NAMES, 1):
        of = partial(cell, result, "mean", "mse", quantity=name)
        rows = (
            [n, r, *(of(scheme=f"type2 n={n} r={r}", prior=prior) for prior in (*PRIORS, ""))]
            for n, r in sizes
        )
        out.table(
            f"Table {number}: mean (MSE) of {name}", ["n", "r", "Prior 1", "Prior 2", "MLE"], rows
        )


if __name__ == "__main__":
    run(reproduce)
