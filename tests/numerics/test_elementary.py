import jax
import numpy as np
import pytest

from iwjax.numerics import elementary

pytestmark = pytest.mark.usefixtures("x64")

RNG = np.random.default_rng(0)
SIGNED = np.concatenate([RNG.uniform(-708, 709, 2000), RNG.normal(size=2000) ** 15 / 1e7])
POSITIVE = np.concatenate([np.exp(SIGNED), 1 + RNG.normal(size=2000) / 1e9])


@pytest.mark.parametrize(
    ("ours", "numpys", "x"),
    [
        (elementary.exp, np.exp, SIGNED),
        (elementary.expm1, np.expm1, SIGNED),
        (elementary.log, np.log, POSITIVE),
        (elementary.log1p, np.log1p, np.expm1(SIGNED[SIGNED > -30])),
        (elementary.sine, np.sin, np.linspace(-np.pi / 2, np.pi / 2, 1001)),
    ],
)
def test_values_are_numpys_to_a_few_units_in_the_last_place(ours, numpys, x):
    np.testing.assert_allclose(jax.jit(ours)(x), numpys(x), rtol=1e-15)


def test_infinities_and_nan_pass_through():
    x = np.resize([-np.inf, -800.0, 800.0, np.inf, np.nan], 200)
    np.testing.assert_array_equal(elementary.exp(x)[:5], [0, 0, np.inf, np.inf, np.nan])
    np.testing.assert_array_equal(np.asarray(elementary.expm1(x))[[0, 1, 4]], [-1, -1, np.nan])
    assert np.isnan(elementary.log(x)[4])


@pytest.mark.parametrize("n", [1.0, 2.0, 10.0, 63.0, 64.0])
def test_whole_powers_and_their_slopes(n):
    x = np.linspace(0, 1, 20)
    value, slope = jax.jvp(lambda x: elementary.whole_power(x, np.float64(n)), (x,), (1 + 0 * x,))
    np.testing.assert_allclose(value, x**n, rtol=2e-14)
    np.testing.assert_allclose(slope, n * x ** (n - 1), rtol=2e-14)


def test_second_derivatives_follow_in_both_modes():
    x = np.linspace(0.1, 5, 200)

    def total(x):
        return elementary.log(-elementary.expm1(-elementary.exp(x))).sum()

    z = np.exp(x)
    slope = z / np.expm1(z)
    first, second = jax.jvp(jax.grad(total), (x,), (np.ones_like(x),))
    np.testing.assert_allclose(first, slope, atol=1e-13)
    np.testing.assert_allclose(second, slope * (1 - z - slope), atol=1e-11)
