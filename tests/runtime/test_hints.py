"""The hints to XLA, and the elementary functions that they use, change only rounding."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from iwjax._numerics import series
from iwjax._numerics.special import log_gumbel_cdf
from iwjax._runtime import elementary, hints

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
    hinted = jax.jit(hints.with_hints(log_gumbel_cdf))
    assert "name=log_gumbel_cdf" in str(hinted.trace(v, np.exp(v)).jaxpr)
    np.testing.assert_allclose(hinted(v, np.exp(v)), np.log(-np.expm1(-np.exp(v))), atol=1e-14)


@pytest.mark.parametrize("largest", [2.9, 40.0, np.nan], ids=["all small", "one large", "one NaN"])
def test_a_block_takes_the_branch_for_small_z_only_if_all_its_data_sets_may(largest):
    columns = np.linspace(0.1, [1.0, largest, 2.0], 16).T[:, None]
    rows = np.linspace(1e-3, 1, 16)[:, None]
    hinted = hints.with_hints(lambda v, column: log_gumbel_cdf(v, column, rows))
    z, block = columns * rows, jax.jit(jax.vmap(hinted))
    assert "cond[" in str(block.trace(np.log(z), columns).jaxpr)
    np.testing.assert_allclose(block(np.log(z), columns), np.log(-np.expm1(-z)), atol=1e-14)


@pytest.mark.parametrize(
    "formula",
    ["ij,j->i", "ji,j->i", "ij,i->ij", "ij,jk->ik", "ji,kjl->ikl", "aij,bij->jab", "ij,ij->j"],
)
def test_the_hints_keep_any_product_that_a_user_may_write(formula):
    lengths, rng = dict(zip("abijkl", range(2, 8), strict=True)), np.random.default_rng(0)
    axes = formula.split("->")[0].split(",")
    left, right = (rng.normal(size=[lengths[name] for name in each]) for each in axes)
    hinted = hints.with_hints(lambda x, y: jnp.einsum(formula, x, y))
    np.testing.assert_allclose(jax.jit(hinted)(left, right), np.einsum(formula, left, right))


def hinted_text(function, *args):
    return str(jax.make_jaxpr(hints.with_hints(function))(*args))


def test_only_our_own_angles_get_the_fast_sine():
    assert "= sin " not in hinted_text(series.series_cdf, np.ones(5), 0.3)
    assert "= sin " in hinted_text(jnp.sin, np.ones(100))


def test_a_function_with_the_name_of_one_of_ours_is_left_alone():
    @jax.jit
    def small_sums(a, b):
        return (a - b).sum().reshape(1, 1)

    x = np.full((8, 12), 0.25)
    assert hints.with_hints(small_sums)(x, x) == 0


def test_sums_in_integers_are_right_and_a_term_out_of_range_gives_nan():
    left, right = np.random.default_rng(1).uniform(-1, 1, (2, 3, 8, 12))
    hinted = jax.jit(hints.with_hints(series.small_sums))
    assert "bitcast_convert_type" in str(hinted.trace(list(left), list(right)).jaxpr)
    expected = np.einsum("aij,bij->ab", left, right)
    np.testing.assert_allclose(hinted(list(left), list(right)), expected, atol=96 * 2.0**-51)
    assert np.isnan(hinted(list(9 * left), list(right))).all()
