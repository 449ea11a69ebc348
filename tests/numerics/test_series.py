import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from iwjax._numerics.series import cosine_at, scattered_cdf_series, series_cdf, small_sums
from iwjax._runtime import hints

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)


def term_by_term(series, position):
    angle = (position + 1) * np.pi / 2
    return series[0] * angle + series[1:] @ jnp.sin(np.arange(1, len(series)) * angle)


@pytest.mark.parametrize("order", [(), (1,), (1, 1), (1, 1, 1), (0,), (1, 0), (0, 1, 1)])
def test_a_series_has_the_derivatives_of_its_terms(order):
    def derivative(function):
        for argument in order:
            function = jax.jacfwd(function, argument)
        return jax.jit(function)(np.cos(np.arange(9.0)), 0.3)

    np.testing.assert_allclose(derivative(series_cdf), derivative(term_by_term), rtol=1e-11)


def test_scattered_masses_give_the_cdf_of_their_sum():
    x = np.linspace(-0.95, 0.95, 40)
    mass = np.outer(*[stats.norm.pdf(x, scale=0.15)] * 2)
    position = np.clip(0.6 * x[:, None] + 0.8 * x, -1, 1)
    series, error = scattered_cdf_series(cosine_at(position), mass / mass.sum(), 32)
    assert error < 1e-8
    assert series_cdf(series, 0.2) == pytest.approx(stats.norm.cdf(0.2, scale=0.15), abs=1e-8)


def test_sums_in_whole_numbers_are_right_or_else_nan():
    left, right = RNG.uniform(-1e-2, 1e-2, (3, 8, 12)), RNG.uniform(-1, 1, (5, 8, 12))
    hinted = jax.jit(hints.with_hints(lambda a, b: small_sums(list(a), list(b))))
    assert "bitcast" in hinted.lower(left, right).as_text()
    np.testing.assert_allclose(hinted(left, right), np.einsum("aij,bij", left, right), atol=1e-14)
    for bad in (np.nan, np.inf, 1e4):
        right[4, 2, 3] = bad
        assert np.isnan(hinted(left, right)).all()
