"""python -m experiments.papers.seo_kim --out DIR [--quick]

The paper gives no base measures. We take gammas with the means and variances of its discrete
priors on beta and gamma, and on alpha Gamma(2, 2 / its value). It gives no grids for its second
simulation, and we move the first's to the same places around the truth.
"""

from functools import partial
from typing import Any

import numpy as np

import iwjax as iw
from experiments.papers.common import Output, run

QUANTITIES = {"alpha": "alpha", "beta": "beta", "gamma": "gamma", "R(0.5)": iw.Reliability(0.5)}
LOSSES = {"squared": iw.Squared(), **{f"LINEX {c}": iw.Linex(c) for c in (0.5, 1.5, 2.5)}}
COLUMNS = ["MLE", *(f"{model}, {loss}" for model in ("Soland", "sticks") for loss in LOSSES)]
PRINTED = [
    [0.12162, 0.13884, 0.13684, 0.13310, 0.12965, 0.12783, 0.12624, 0.12521, 0.12295],
    [1.00000, 1.00000, 0.99500, 0.98507, 0.97533, 1.00000, 0.98753, 0.98173, 0.97452],
    [2.93565, 2.90122, 2.89134, 2.87179, 2.85291, 2.91453, 2.90134, 2.87339, 2.86529],
    [0.60565, 0.58662, 0.58106, 0.56982, 0.55847, 0.58983, 0.58326, 0.57142, 0.56245],
]
AT_ONCE = 1000


def reproduce(out: Output) -> None:
    """Seo and Kim (2014): the exponentiated inverse Weibull from lower records."""
    _floods(out)
    for alpha, beta, gamma in out.some([(0.05, 0.6, 1.2), (0.05, 2.0, 1.5)]):
        _risks(out, iw.ExponentiatedInverseWeibull(alpha, beta, gamma))


def _estimates(records: iw.Sample, alpha: float, grids: Any, ranks: Any, key: int) -> np.ndarray:
    """With axes (quantities, COLUMNS, *batch)."""
    best = iw.record_mle(records)
    bases = (iw.Gamma(grid.mean() ** 2 / grid.var(), grid.mean() / grid.var()) for grid in grids)
    sticks = iw.StickBreakingPrior(iw.Gamma(2, 2 / alpha), *bases)
    posteriors = (
        iw.soland(records, iw.SolandPrior.from_midpoints(*grids, records, ranks)),
        iw.stick_breaking(records, sticks, key=key, chains=2),
    )
    maxima = best.alpha, best.beta, best.gamma, best.reliability(0.5)
    return np.array(
        [
            [maximum, *(post.estimate(q, loss) for post in posteriors for loss in LOSSES.values())]
            for maximum, q in zip(maxima, QUANTITIES.values(), strict=True)
        ]
    )


def _floods(out: Output) -> None:
    records = iw.extract_records(iw.datasets.flood_levels())
    best, grids = iw.record_mle(records), (np.arange(8, 13) / 10, np.arange(26, 33) / 10)
    found, rows = _estimates(records, best.alpha, grids, (2, 5), 2014), []
    for name, printed, computed in zip(QUANTITIES, PRINTED, found, strict=True):
        rows += [[f"{name}, printed", *printed], [name, *computed]]
    out.table("Table 4.2: estimates for the floods", ["", *COLUMNS], rows)
    printed = [0.66710, 0.43986, 0.36494, 0.32350, 0.29595, 0.27579]
    out.table(
        f"Table 4.3: expected records (correlation {best.correlation:.3f}; printed: 0.895)",
        ["observed", "printed", "expected"],
        zip(records.lower, printed, best.expected_records, strict=True),
    )
    out.figure("records", partial(iw.plot_records, best))


def _risks(out: Output, truth: iw.ExponentiatedInverseWeibull) -> None:
    size, steps = out.replicates(10_000), np.arange(-5, 5) / 10
    records = iw.LowerRecords(10).simulate(2014, truth, size)
    grids = (truth.beta + steps, truth.gamma + steps)
    parts = [
        _estimates(records[first : first + AT_ONCE], truth.alpha, grids, (2, 9), first)
        for first in range(0, size, AT_ONCE)
    ]
    actual = np.array([truth.alpha, truth.beta, truth.gamma, truth.sf(0.5)])
    squares = (np.concatenate(parts, -1) - actual[:, None, None]) ** 2
    answered = np.isfinite(squares)
    risks = np.ma.masked_invalid(squares).mean(-1).filled(np.nan)
    rows = [[name, *row] for name, row in zip(QUANTITIES, risks, strict=True)]
    rows.append(["no answer", *(size - answered.sum(-1).min(0))])
    out.table(f"Table 4.4: mean squared errors under {truth!r}", ["", *COLUMNS], rows)


if __name__ == "__main__":
    run(reproduce)
