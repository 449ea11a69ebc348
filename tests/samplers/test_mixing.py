"""The diagnostics of Markov chains, against ArviZ's."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import signal

import iwjax as iw
from iwjax.inference.samplers.diagnostics import effective_size, worst_mixing

SAMPLE = iw.Sample([0.6, 0.9, 1.1, 1.7, 2.4])
compiled = jax.jit(worst_mixing)


def chains(correlation):
    noise = np.random.default_rng(0).normal(size=(4, 1500))
    return signal.lfilter([1.0], [1.0, -correlation], noise)[:, 500:]


CASES = {
    "sticky": chains(0.9),
    "over a hundred decades": np.exp(30 * chains(0.8)),
    "one chain elsewhere": chains(0.5) + [[0], [0], [0], [1]],
    "one chain wider": chains(0.5) * [[1], [1], [1], [3]],
    "drifting": chains(0.5) + np.linspace(0, 2, 1000),
    "rejections": np.repeat(chains(0.0)[:, :200], 5, axis=1),
}


@pytest.mark.parametrize("name", CASES)
def test_the_worse_of_two_variables_matches_arviz(name, x64):
    arviz = pytest.importorskip("arviz")
    draws = CASES[name]
    rhat, bulk, tail = compiled(np.stack([chains(0.0), draws]))
    assert rhat == pytest.approx(arviz.rhat(draws), abs=1e-3)
    assert bulk == pytest.approx(arviz.ess(draws, method="bulk"), rel=0.03)
    assert tail == pytest.approx(arviz.ess(draws, method="tail", prob=(0.05, 0.95)), rel=0.05)


def test_the_effective_size_for_a_mean_matches_arviz(x64):
    arviz, draws = pytest.importorskip("arviz"), CASES["drifting"]
    assert jax.jit(effective_size)(draws) == pytest.approx(
        arviz.ess(draws, method="mean"), rel=0.03
    )


def test_chains_that_never_move_do_not_pass(x64):
    for stuck in (np.arange(4.0)[:, None] + np.zeros(1000), np.zeros((4, 1000))):
        assert not compiled(np.stack([chains(0.0), stuck])).rhat < 1.01


def test_one_chain_of_four_draws_is_judged_too_short():
    with pytest.warns(iw.AnswerWarning):
        post = iw.fit(SAMPLE, iw.Weibull, method="rwmh", key=0, chains=1, draws=4)
    assert post.status == iw.Status.POOR_MIXING
    assert 0 < post.diagnostics.ess <= 4
    assert 0 < post.monte_carlo_error("shape") < np.inf


def test_quadrature_does_not_import_blackjax():
    script = (
        "import sys, iwjax as iw; iw.fit(iw.Sample([1.0, 2.0, 4.0]), iw.Weibull).mean('shape'); "
        "assert 'blackjax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
