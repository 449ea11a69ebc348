import jax
import numpy as np
import pytest

from iwjax._numerics.special import log_gumbel_cdf
from iwjax._runtime import elementary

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
    ],
)
def test_values_are_numpys_to_a_few_units_in_the_last_place(ours, numpys, x):
    np.testing.assert_allclose(jax.jit(ours)(x), numpys(x), rtol=1e-15)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sines_err_by_the_rounding_of_the_angle(name):
    x = np.r_[np.linspace(-4, 4, 1001), RNG.normal(size=1000) * 1000]
    error = jax.jit(getattr(elementary, name))(x) - getattr(np, name)(x)
    assert np.all(abs(error) < 5e-16 * (1 + abs(x)))


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_the_ends_of_the_range_and_nan_pass_through(name):
    x = np.array([-np.inf, -800.0, -1.0, 0.0, 800.0, np.inf, np.nan])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    np.testing.assert_allclose(jax.jit(getattr(elementary, name))(x), expected, rtol=1e-15)


def test_powers_are_numpys_at_every_kind_of_base_and_exponent():
    x = np.array([-2.0, 0.0, 1e-30, 0.3, 1.0, 7.0, np.inf, np.nan])[:, None]
    y = np.array([-3.0, -0.4, 0.0, 1.0, 2.0, 2.5, np.nan])
    with np.errstate(all="ignore"):
        expected = x**y
    np.testing.assert_allclose(jax.jit(elementary.pow)(x, y), expected, rtol=1e-13)


def test_the_log_gumbel_cdf_has_a_small_absolute_error():
    v = np.r_[np.linspace(-40, 4, 4001), np.log(3) + np.array([-1e-9, 1e-9]), 700.0]
    found = jax.jit(elementary.log_gumbel_cdf)(v, np.exp(v))
    np.testing.assert_allclose(found, np.log(-np.expm1(-np.exp(v))), rtol=1e-15, atol=1e-14)
    ends = jax.jit(elementary.log_gumbel_cdf)(np.array([-800.0, np.inf]), np.array([0.0, np.inf]))
    np.testing.assert_array_equal(ends, [-800.0, 0.0])


def test_the_hints_find_the_log_gumbel_cdf_and_take_no_logarithm_for_it():
    v = np.linspace(-40, 4, 512)
    hinted = jax.jit(hints.with_hints(log_gumbel_cdf, hints.HINTS))
    assert "name=log_gumbel_cdf" in str(hinted.trace(v, np.exp(v)).jaxpr)
    np.testing.assert_allclose(hinted(v, np.exp(v)), np.log(-np.expm1(-np.exp(v))), atol=1e-14)


@pytest.mark.parametrize("largest", [2.9, 40.0, np.nan], ids=["all small", "one large", "one NaN"])
def test_a_block_takes_the_branch_for_small_z_only_if_all_its_data_sets_may(largest):
    columns = np.linspace(0.1, [1.0, largest, 2.0], 16).T[:, None]
    rows = np.linspace(1e-3, 1, 16)[:, None]
    hinted = hints.with_hints(lambda v, column: log_gumbel_cdf(v, column, rows), hints.HINTS)
    z, block = columns * rows, jax.jit(jax.vmap(hinted))
    assert "cond[" in str(block.trace(np.log(z), columns).jaxpr)
    np.testing.assert_allclose(block(np.log(z), columns), np.log(-np.expm1(-z)), atol=1e-14)
