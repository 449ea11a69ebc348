"""Plain calls on batches, with JAX's default flags."""

import gc

import jax
import numpy as np
import pytest

import iwjax as iw
from tests.cases import FAMILIES, GAMMAS, cords, twin
from tests.test_hard_inputs import NO_ANSWER

SCHEME, TRUTH = iw.Type2(n=40, r=20), iw.InverseWeibull(2.0, rate=1.0)


@pytest.fixture(scope="module")
def batch():
    return SCHEME.simulate(0, TRUTH, 1000)


def answers(sample, family=iw.InverseWeibull):
    best, post = iw.mle(sample, family), iw.fit(sample, family)
    found = best.shape, best.loglik, post.mean("rate"), *post.interval("shape")
    return np.stack(found, -1), best.status, post.status


def test_a_batch_matches_a_loop(batch):
    chosen = [0, 31, 32, 500, 999]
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
    members, places = [batch[index] for index in range(1000)], [3, 64, 65, 999]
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


def test_refitting_in_a_loop_compiles_a_handful_of_kernels_and_keeps_no_arrays(monkeypatch):
    monkeypatch.setattr(efforts, "WORK_TO_COMPILE_AN_INSTRUCTION", 4e5)  # five times as soon
    scheme, rng, compiles = iw.Type1(n=30, stop=1.0), np.random.default_rng(0), []

    def count(event, duration, **_):
        compiles.append(event.endswith("backend_compile_duration"))

    def refit():
        lives = rng.weibull(1.5, 30)
        prior = iw.Prior(iw.Gamma(rng.uniform(1, 3), 1), iw.Gamma(1, 1))
        iw.fit(scheme.observe(lives[lives < 1]), iw.Weibull, prior).interval("shape")

    refit()
    gc.collect()
    arrays = len(jax.live_arrays())
    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        for _ in range(100):
            refit()
        in_loop = sum(compiles)
        jax.jit(lambda x: x + 1)(1.0)
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert sum(compiles) > in_loop, "the listener must hear a compilation"
    assert in_loop <= 6
    gc.collect()
    assert len(jax.live_arrays()) <= arrays + 50
