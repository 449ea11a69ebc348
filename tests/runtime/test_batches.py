"""A batch gives what its members give one at a time, with JAX's default flags."""

import jax
import numpy as np
import pytest

import iwjax as iw
from tests.cases import FAMILIES, GAMMAS, cords, twin
from tests.test_hard_inputs import NO_ANSWER

SCHEME, TRUTH = iw.Type2(n=40, r=20), iw.InverseWeibull(2.0, rate=1.0)


@pytest.fixture(scope="module")
def batch():
    return SCHEME.simulate(0, TRUTH, 100)


def answers(sample, family=iw.InverseWeibull):
    best, post = iw.mle(sample, family), iw.fit(sample, family)
    found = best.shape, best.loglik, post.mean("rate"), *post.interval("shape")
    return np.stack(found, -1), best.status, post.status


def test_a_batch_matches_a_loop(batch):
    chosen = [0, 31, 32, 50, 99]
    one_by_one = [answers(batch[index])[0] for index in chosen]
    np.testing.assert_allclose(answers(batch)[0][chosen], one_by_one, rtol=2e-6)


def test_a_data_set_does_not_depend_on_its_neighbours(batch):
    np.testing.assert_allclose(answers(batch[::-3])[0], answers(batch)[0][::-3], rtol=1e-12)


def test_results_carry_the_batch_axes_and_stay_in_float64(batch):
    assert not jax.config.jax_enable_x64
    grid = batch[np.arange(60).reshape(3, 20)]
    p = np.array([0.1, 0.9])[:, None, None]
    quantiles = iw.fit(grid, iw.InverseWeibull).quantile("shape", p)
    assert (quantiles.shape, (quantiles + 1).dtype) == ((2, 3, 20), np.float64)
    alone = iw.fit(batch[47], iw.InverseWeibull).quantile("shape", 0.9)
    assert quantiles[1, 2, 7] == pytest.approx(alone, rel=2e-6)


def test_a_batch_of_priors():
    a = np.array([1.0, 2.0, 30.0])
    means = iw.fit(cords(), iw.Weibull, iw.Prior(iw.Gamma(a, 1), iw.Gamma(1, 1))).mean("shape")
    assert means[1] == pytest.approx(iw.fit(cords(), iw.Weibull, GAMMAS).mean("shape"), rel=1e-14)
    assert np.all(np.diff(means) > 0)


def test_an_empty_batch_has_empty_answers(batch):
    assert answers(batch[:0])[0].shape == (0, 5)


@pytest.mark.parametrize("family", FAMILIES)
def test_bad_data_sets_are_flagged_and_harm_no_other(batch, family):
    members, places = [batch[index] for index in range(100)], [3, 64, 65, 99]
    for place, sample in zip(places, NO_ANSWER.values(), strict=True):
        members[place] = twin(sample, family)
    values, *statuses = answers(iw.Sample.stack(members), family)
    for status in statuses:
        np.testing.assert_array_equal(np.flatnonzero(status), places)
    assert np.isnan(values[places]).all()
    clean = answers(batch, family)[0]
    np.testing.assert_allclose(np.delete(values, places, 0), np.delete(clean, places, 0), 1e-12)


def test_a_data_set_with_nothing_to_predict_gets_a_status():
    complete = iw.Sample(cords().lower)
    next_one = iw.fit(iw.Sample.stack([cords(), complete]), iw.Weibull).predict(iw.Remaining(1))
    assert list(next_one.status) == [iw.Status.OK, iw.Status.NOTHING_TO_PREDICT]
    assert list(np.isnan(next_one.quantile(0.5))) == [False, True]


@pytest.mark.parametrize("scheme", [iw.ProgressiveType2([1, 2] * 6), iw.MidType2(30, 8, 10)])
def test_a_batch_with_many_censored_rows_matches_its_members(scheme):
    batch = scheme.simulate(0, TRUTH, 20)
    together, alone = (
        iw.fit(sample, iw.InverseWeibull, GAMMAS).mean("rate") for sample in (batch, batch[7])
    )
    assert together[7] == pytest.approx(alone, rel=2e-6)


BOUNDED = iw.Prior(iw.Uniform(0.5, 6), scale=iw.LogNormal(8, 1))


@pytest.mark.parametrize(
    ("scheme", "prior", "quantity", "hpd"),
    [
        (iw.UpperRecords(10), BOUNDED, "shape", False),
        (iw.UpperRecords(10), BOUNDED, iw.BLife(0.1), False),
        (iw.Type2(25, 4), None, iw.BLife(0.1), True),
    ],
    ids=["near a bound", "steep in the shape", "shortest from zero"],
)
def test_the_most_extreme_members_of_a_batch_get_the_answers_that_they_get_alone(
    scheme, prior, quantity, hpd
):
    batch = scheme.simulate(2, iw.Weibull(1.8, scale=2500.0), 200)
    ends = np.array(iw.fit(batch, iw.Weibull, prior).interval(quantity, hpd=hpd))
    chosen = np.r_[ends[0].argsort()[:3], ends[1].argsort()[-3:]]
    careful = iw.fit(batch[chosen], iw.Weibull, prior).interval(quantity, hpd=hpd)
    np.testing.assert_allclose(ends[:, chosen], careful, rtol=1e-5)
