"""python -m experiments.papers.shastri --out DIR [--quick]

The paper gives neither the sample's size nor the future one's. We take 20 and 10; and where it
gives no prior, for Table 9, Gamma(1, 1) on both parameters.
"""

import itertools
from functools import partial

import numpy as np

import iwjax as iw
from experiments.papers.common import Output, run

FAMILY, UNITS, FIRST = iw.InverseWeibull, 20, iw.Future(1, 10)
GAPS = [(2, 4), (2, 6), (2, 8), (4, 2), (4, 4), (4, 6), (6, 2), (6, 4), (8, 2)]
SHAPES, STRENGTHS = np.array([0.5, 1.0, 2.0, 4.0]), np.array([1.0, 2.0, 4.0])
TRUTHS = [(2, 2), (2, 4), (3, 4), (4, 3), (4, 2), (4, 4)]
VAGUE = iw.Prior(iw.Gamma(1, 1), iw.Gamma(1, 1))
PRINTED = [0.05948, 0.04033, 0.02488, 0.01362]  # the first cell of Tables 1 to 4


def reproduce(out: Output) -> None:
    """Shastri et al. (2021): prediction for the inverse Weibull under mid Type-II censoring."""
    _known_shape(out)
    _unknown_shape(out)
    for number, rate in enumerate((2.0, 3.0, 4.0), 1):
        sample = iw.MidType2(UNITS, 2, 3).simulate(2021, FAMILY(4.0, rate=rate))
        out.figure(
            f"figure-{number}", partial(iw.plot_prediction, iw.fit(sample, FAMILY, VAGUE), FIRST)
        )


def _batch(
    gaps: list[tuple[int, int]], truth: iw.InverseWeibull, size: tuple[int, int]
) -> iw.Sample:
    """With axes (gaps, truths, replicates)."""
    return iw.Sample.stack(iw.MidType2(UNITS, *gap).simulate(2021, truth, size) for gap in gaps)


def _mean_width(post: iw.Posterior, hpd: bool) -> np.ndarray:
    """NaN if any replicate has no answer."""
    lower, upper = post.predict(FIRST).interval(hpd=hpd)
    return (upper - lower).mean(-1)


def _known_shape(out: Output) -> None:
    gaps, shapes, strengths = out.some(GAPS), SHAPES[:, None], STRENGTHS[:, None, None, None]
    batch = _batch(gaps, FAMILY(shapes, rate=2.0), (len(SHAPES), out.replicates(1000)))
    numbers = itertools.count(1)
    for name, on_rate in (("d", iw.Gamma(1, strengths)), ("c", iw.Gamma(strengths, 1))):
        widths = _mean_width(iw.fit(batch, FAMILY, iw.Prior(iw.Fixed(shapes), on_rate)), False)
        for shape, printed, table in zip(SHAPES, PRINTED, widths.T, strict=True):
            note = f" (printed: {printed} in the first cell)" if name == "d" else ""
            out.table(
                f"Table {next(numbers)}: mean width at shape {shape:g}{note}",
                ["r", "missed", *(f"{name} = {value:g}" for value in STRENGTHS)],
                ([*gap, *row] for gap, row in zip(gaps, table, strict=True)),
            )


def _unknown_shape(out: Output) -> None:
    gaps = out.some(list(itertools.product((2, 3, 4), repeat=2)))
    shapes, rates = np.transpose(TRUTHS)[..., None]
    batch = _batch(gaps, FAMILY(shapes, rate=rates), (len(TRUTHS), out.replicates(500)))
    widths = _mean_width(iw.fit(batch, FAMILY, VAGUE), hpd=True)
    out.table(
        "Table 9: mean width of the highest-density interval (printed: 1.741 in the first cell)",
        ["r", "missed", *map(str, TRUTHS)],
        ([*gap, *row] for gap, row in zip(gaps, widths, strict=True)),
    )


if __name__ == "__main__":
    run(reproduce)
