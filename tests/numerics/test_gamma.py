import jax
import numpy as np
import pytest
from scipy import stats

from iwjax._numerics.gamma import log_gamma_draws

pytestmark = pytest.mark.usefixtures("x64")
draw = jax.jit(log_gamma_draws, static_argnums=2)


@pytest.mark.parametrize("a", [0.001, 0.4, 1.0, 7.5, 1e4])
def test_draws_have_the_gamma_law(a):
    logs = np.asarray(draw(jax.random.key(1), a, (50_000,)))
    assert np.isfinite(logs).all()
    assert stats.kstest(logs, stats.loggamma(a).cdf).pvalue > 1e-3


def test_a_bad_shape_gives_nan():
    assert np.isnan(draw(jax.random.key(1), -1.0, (50_000,))).all()
