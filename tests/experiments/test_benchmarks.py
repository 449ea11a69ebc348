"""The benchmarks' peers solve the same problems as the package. Nothing here is timed."""

import importlib
import pkgutil

import numpy as np
import pytest

import iwjax as iw
from experiments import benchmarks
from experiments.benchmarks import records
from experiments.benchmarks.peer_likelihood import Rows, log_likelihood, rows_by_kind
from experiments.benchmarks.workloads import WORKLOADS
from experiments.models import sign_of


@pytest.mark.parametrize("name", [each.name for each in pkgutil.iter_modules(benchmarks.__path__)])
def test_every_benchmark_can_be_imported(name):
    try:
        importlib.import_module(f"{benchmarks.__name__}.{name}")
    except ModuleNotFoundError as error:
        if error.name not in ("numpyro", "optimistix"):
            raise
        pytest.skip(f"{error.name} is not installed")


def test_the_numpy_loop_gives_solands_estimates():
    sample = iw.LowerRecords(10).simulate(0, records.TRUTH, 20)
    looped = list(map(records.loop_soland, sample.lower))
    np.testing.assert_allclose(records.package_soland(sample), looped, rtol=1e-7)


@pytest.mark.parametrize("name", ["Weibull", "mid-censored", "Type-I"])
def test_the_peers_get_our_likelihood(name):
    batch, family = WORKLOADS[name].simulate(3), WORKLOADS[name].family
    rows = [Rows(*(column[1] for column in kind)) for kind in rows_by_kind(batch)]
    theirs = log_likelihood(1.7, 0.8, rows, sign_of(family), np)
    assert theirs == pytest.approx(iw.log_likelihood(batch[1], family(1.7, rate=0.8)), rel=1e-12)
