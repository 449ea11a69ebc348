"""Interpreted, compiled quickly or compiled with every hint, a kernel gives the same answers."""

import numpy as np
import pytest

import iwjax as iw
from iwjax._batching import ahead, kernels
from iwjax._batching.efforts import Effort
from iwjax._batching.steps import Workload


def answers(batch, family):
    post = iw.fit(batch, family)
    first = post.predict(iw.Future(1, 10))
    return np.stack([post.mean("shape"), *post.interval("rate"), first.quantile(0.05)])


@pytest.mark.parametrize(
    ("effort", "workload", "family"),
    [
        (Effort.QUICK, Workload.MANY, iw.Weibull),
        (Effort.SPECIALISED, Workload.MANY, iw.InverseWeibull),
        (Effort.THOROUGH, Workload.HUGE, iw.Weibull),
    ],
)
def test_compiling_changes_only_rounding(effort, workload, family, no_kernels, monkeypatch):
    batch = iw.Type2(40, 25).simulate(0, family(2.0, rate=1.0), 40)
    monkeypatch.setattr(ahead, "workload_of", lambda _: workload)
    interpreted = answers(batch, family)
    assert not kernels.executables

    def chosen(kernel, step, work):
        return effort if step.passes and work.data_sets >= 30 else None

    monkeypatch.setattr(ahead, "_MUCH_OF_HUGE", 30)
    monkeypatch.setattr(kernels.Kernel, "_effort", chosen)
    np.testing.assert_allclose(answers(batch, family), interpreted, rtol=1e-8)
    assert kernels.executables
