"""The benchmarks' peers solve the same problems as the package. Nothing here is timed."""

import numpy as np

import iwjax as iw
from experiments.benchmarks import records


def test_the_numpy_loop_gives_solands_estimates():
    sample = iw.LowerRecords(10).simulate(0, records.TRUTH, 20)
    looped = list(map(records.loop_soland, sample.lower))
    np.testing.assert_allclose(records.package_soland(sample), looped, rtol=1e-7)
