import jax
import mpmath
import numpy as np
import pytest

from iwjax._numerics import special

pytestmark = pytest.mark.usefixtures("x64")
V = np.array([-800.0, -40.0, -35.0, -5.0, -0.1, 0.0, 1.0, 3.5, 6.0])


def exact(function, points):
    with mpmath.workdps(400):
        return np.array([float(function(mpmath.mpf(point))) for point in points])


def log_gumbel_cdf(v):
    return mpmath.log(-mpmath.expm1(-mpmath.exp(v)))


def test_log_gumbel_cdf_holds_in_both_tails():
    expected = exact(log_gumbel_cdf, V)
    np.testing.assert_allclose(special.log_gumbel_cdf(V), expected, rtol=1e-14, atol=1e-15)
    np.testing.assert_allclose(special.precise_log_gumbel_cdf(V), expected, rtol=1e-12)


def test_log_gumbel_cdf_has_the_right_slope():
    expected = exact(lambda v: mpmath.exp(v) / mpmath.expm1(mpmath.exp(v)), V)
    slopes = jax.vmap(jax.grad(special.log_gumbel_cdf))(V)
    np.testing.assert_allclose(slopes, expected, rtol=1e-12, atol=1e-14)


def test_log_neg_log1mexp_holds_in_both_tails():
    x = np.array([1e-200, 1e-5, 0.7, 30.0, 40.0, 900.0])
    expected = exact(lambda x: mpmath.log(-mpmath.log1p(-mpmath.exp(-x))), x)
    np.testing.assert_allclose(special.log_neg_log1mexp(x), expected, rtol=1e-12)


def test_a_whole_power_and_its_slope():
    x, n = np.array([0.0, 0.3, 0.9, 1.0]), np.array([[1.0], [2.0], [7.0], [special.MOST_POWER]])
    value, slope = jax.jvp(lambda x: special.whole_power(x, n), (x,), (np.ones(4),))
    np.testing.assert_allclose(value, x**n, rtol=1e-13, atol=1e-90)
    np.testing.assert_allclose(slope, n * x ** (n - 1), rtol=1e-13, atol=1e-90)
