import jax
import numpy as np
import pytest
from scipy import special, stats

from iwjax.records.stick_breaking.proposals import Noise, attempt_beta, attempt_log_gamma

pytestmark = pytest.mark.usefixtures("x64")
UNIFORMS = np.random.default_rng(0).random((2, 100_000))
gamma = jax.jit(lambda draws, a: attempt_log_gamma(Noise.of(*draws), a))
beta = jax.jit(lambda draws, a, b: attempt_beta(Noise.of(*draws), a, b))


def check(probabilities, usable):
    assert usable.mean() > 0.24
    assert stats.kstest(probabilities[usable], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("a", [0.001, 0.4, 1.0, 1.3, 6.0, 1e5])
def test_gamma_attempts_have_the_law(a):
    v, usable = map(np.asarray, gamma(UNIFORMS, a))
    log_x = np.minimum(v + np.log(a), 100.0)
    tiny = np.exp(a * np.minimum(log_x, 0.0) - special.gammaln(a + 1))
    check(np.where(log_x < -100, tiny, special.gammainc(a, np.exp(log_x))), usable)


@pytest.mark.parametrize("ab", [(1.0, 1.0), (0.5, 9.0), (7.0, 0.03), (1.1, 1.2), (40.0, 3.0)])
def test_beta_attempts_have_the_law(ab):
    share, rest, usable = map(np.asarray, beta(UNIFORMS, *ab))
    np.testing.assert_allclose(share + rest, 1.0, 1e-14)
    check(np.where(share < 0.5, stats.beta.cdf(share, *ab), stats.beta.sf(rest, *ab[::-1])), usable)
