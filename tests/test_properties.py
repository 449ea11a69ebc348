"""Changes to a sample that must not change the answers, on random samples of every kind of row."""

import numpy as np
import pytest

import iwjax as iw
from tests.cases import FAMILIES, reciprocal

pytestmark = [
    pytest.mark.parametrize("seed", range(4)),
    pytest.mark.parametrize("family", FAMILIES),
]


def random_sample(seed):
    rng = np.random.default_rng(seed)
    times = rng.weibull(rng.uniform(0.7, 4), 16) * rng.uniform(0.3, 3)
    kinds = np.r_[[0] * 6, rng.integers(4, size=10)]
    lower = np.choose(kinds, [times, times * 0.7, 0, times * 0.6])
    upper = np.choose(kinds, [times, np.inf, times * 1.5, times * 1.2])
    return iw.Sample(lower, upper, rng.integers(1, 4, 16))


def answers(sample, family):
    """Three numbers that are free of the unit, and three times."""
    best, post = iw.mle(sample, family), iw.fit(sample, family)
    free = best.shape, post.mean("shape"), post.quantile("shape", 0.05)
    times = best.scale, post.quantile("scale", 0.05), post.predict(iw.Future()).quantile(0.9)
    return np.array([free, times])


def assert_same(sample, seed, family):
    expected = answers(random_sample(seed), family)
    np.testing.assert_allclose(answers(sample, family), expected, rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-12, 60.0, 1e12])
def test_change_of_unit(seed, family, unit):
    sample = random_sample(seed)
    scaled = iw.Sample(sample.lower * unit, sample.upper * unit, sample.count)
    expected = answers(sample, family) * [[1], [unit]]
    np.testing.assert_allclose(answers(scaled, family), expected, rtol=2e-6)


def test_row_order(seed, family):
    sample, order = random_sample(seed), np.random.default_rng(seed).permutation(16)
    shuffled = iw.Sample(sample.lower[order], sample.upper[order], sample.count[order])
    assert_same(shuffled, seed, family)


def test_padding_and_a_survivor_at_zero(seed, family):
    sample, places = random_sample(seed), [0, 3, 3, 16]
    lower = np.insert(sample.lower, places, [0, np.nan, np.inf, 0])
    upper = np.insert(sample.upper, places, [0, np.nan, np.inf, np.inf])
    assert_same(
        iw.Sample(lower, upper, np.insert(sample.count, places, [0, 0, 0, 5])), seed, family
    )


def test_counts_against_repeated_rows(seed, family):
    sample = random_sample(seed)
    rows = np.repeat([sample.lower, sample.upper], sample.count.astype(int), axis=1)
    expected = answers(sample, family)
    np.testing.assert_allclose(answers(iw.Sample(*rows), family), expected, rtol=2e-6)


def test_one_family_on_t_is_the_other_on_its_reciprocal(seed, family):
    other = FAMILIES[family is iw.Weibull]
    post, mirror = (
        iw.fit(random_sample(seed), family),
        iw.fit(reciprocal(random_sample(seed)), other),
    )
    assert post.mean("rate") == pytest.approx(mirror.mean("rate"), rel=1e-9)
    assert post.quantile("scale", 0.1) == pytest.approx(1 / mirror.quantile("scale", 0.9), rel=2e-6)
    second, second_last = post.predict(iw.Future(2, 5)), mirror.predict(iw.Future(4, 5))
    assert second.quantile(0.1) == pytest.approx(1 / second_last.quantile(0.9), rel=2e-6)
