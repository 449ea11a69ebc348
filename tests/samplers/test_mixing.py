"""The sort-free diagnostics against ArviZ's, which sort."""

import jax
import numpy as np
import pytest
from scipy import signal

from iwjax.inference.samplers.diagnostics import mixing

arviz = pytest.importorskip("arviz")
compiled = jax.jit(mixing)


def chains(correlation):
    noise = np.random.default_rng(0).normal(size=(4, 1500))
    return signal.lfilter([1.0], [1.0, -correlation], noise)[:, 500:]


CASES = {
    "independent": chains(0.0),
    "sticky": chains(0.9),
    "antithetic": chains(-0.3),
    "skewed": np.log(chains(0.6) ** 2),
    "log-normal": np.exp(4 * chains(0.6)),
    "over a hundred decades": np.exp(30 * chains(0.8)),
    "two heavy tails": 1 / chains(0.7),
    "skewed, one chain elsewhere": np.exp(5 * (chains(0.5) + [[0], [0], [0], [1]])),
    "one chain elsewhere": chains(0.5) + [[0], [0], [0], [1]],
    "one chain wider": chains(0.5) * [[1], [1], [1], [3]],
    "drifting": chains(0.5) + np.linspace(0, 2, 1000),
    "rejections": np.repeat(chains(0.0)[:, :200], 5, axis=1),
}


@pytest.mark.parametrize("name", CASES)
def test_they_match_arviz(name, x64):
    draws = CASES[name]
    rhat, bulk, tail = compiled(draws)
    assert rhat == pytest.approx(arviz.rhat(draws), abs=1e-3)
    assert bulk == pytest.approx(arviz.ess(draws, method="bulk"), rel=0.03)
    assert tail == pytest.approx(arviz.ess(draws, method="tail", prob=(0.05, 0.95)), rel=0.05)


def test_chains_that_never_move_do_not_pass(x64):
    assert not compiled(np.arange(4.0)[:, None] + np.zeros(1000)).rhat < 1.01
    assert not compiled(np.zeros((4, 1000))).rhat < 1.01
