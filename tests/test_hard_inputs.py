"""Small inputs that break other lifetime tools. Each runs as a Weibull and as its mirror image."""

import jax
import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from experiments.models import model_of, sign_of
from experiments.oracle import at_most
from experiments.reference import log_life, oracle_for
from tests.cases import FAMILIES, cords, log_shape, right_censored, twin

both_families = pytest.mark.parametrize("family", FAMILIES)
NO_ANSWER = {
    "the only failure is last": right_censored([900], [410, 620, 880]),
    "all tied": right_censored([10, 10, 10]),
    "no failures": right_censored([], [100] * 10),
    "one interval": iw.Sample([1], [10]),
}


@both_families
@pytest.mark.parametrize("name", NO_ANSWER)
def test_data_with_no_answer_say_why_and_what_helps(name, family):
    for method in (iw.mle, iw.fit):
        with pytest.raises(iw.NoAnswerError, match=r"(no failures|One time).*proper prior.*known"):
            method(twin(NO_ANSWER[name], family), family)


@both_families
@pytest.mark.parametrize("name", NO_ANSWER)
def test_a_proper_prior_then_works(name, family):
    sample = twin(NO_ANSWER[name], family)
    post = iw.fit(sample, family, iw.Prior(iw.Gamma(8, 4), iw.Gamma(1, 100)))
    event = at_most(log_life(model_of(family)), np.log(post.quantile("scale", 0.05)))
    assert oracle_for(sample, post).probability(event) == pytest.approx(0.05, abs=2e-6)


def test_a_known_shape_then_works():
    sample = NO_ANSWER["the only failure is last"]
    exposure = (sample.lower**2).sum()
    assert iw.mle(sample, iw.Weibull, shape=2).rate == pytest.approx(1 / exposure)
    post = iw.fit(sample, iw.Weibull, iw.Prior(iw.Fixed(2)))
    assert post.quantile("rate", 0.5) == pytest.approx(np.log(2) / exposure, rel=2e-6)


def test_no_failures_still_bound_the_reliability():
    post = iw.fit(NO_ANSWER["no failures"], iw.Weibull, iw.Prior(iw.Fixed(2), iw.Gamma(1, 1e4)))
    bound = post.interval(iw.Reliability(100), 0.9, side="lower")
    assert bound == pytest.approx((0.1 ** (1 / 11), 1), rel=2e-6)


@both_families
@pytest.mark.parametrize(
    ("sample", "shape", "scale"),
    [
        (iw.Type1(105, 6).observe([1, 2, 3, 4, 5]), 1.215545, 71.83222),
        (
            iw.Sample([2, 8, 9, 20, 20], [2, 8, 9, 20, np.inf], [1, 9, 5, 10, 75]),
            1.809364,
            40.07245,
        ),
        (right_censored([0.97e9, 0.99e9, 1e9, 1.01e9, 1.02e9], [1.02e9]), 62.34257, 1.0118438e9),
        (right_censored([5, 8, 12], [20, 20, 25, 30]), 1.073987, 38.09725),
    ],
    ids=["heavy censoring", "ties at the end", "huge and steep", "few"],
)
def test_awkward_samples_have_their_known_maximum_and_a_posterior(sample, shape, scale, family):
    sample = twin(sample, family)
    best, post = iw.mle(sample, family), iw.fit(sample, family)
    assert (best.shape, best.scale ** sign_of(family)) == pytest.approx((shape, scale), rel=1e-6)
    assert best.log_rate == pytest.approx(-shape * np.log(scale), rel=1e-6)
    event = at_most(log_shape, np.log(post.quantile("shape", 0.5)))
    assert oracle_for(sample, post).probability(event) == pytest.approx(0.5, abs=2e-6)


def test_three_intervals_of_a_decade_converge():
    rows = [[1, 10], [10, 100], [100, 1000]]
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData(interval=rows), 0.6, floc=0, scale=70
    )
    best = iw.mle(iw.Sample(*np.transpose(rows)), iw.Weibull)
    assert (best.shape, best.scale) == pytest.approx((shape, scale), rel=1e-3)


@both_families
@pytest.mark.usefixtures("x64")
def test_the_far_tail_keeps_its_value_and_gradient_with_any_padding(family):
    row = twin(right_censored([], [40]), family)
    junk = [0, np.nan, np.inf]
    padded = iw.Sample([*row.lower, *junk], [*row.upper, *junk], [1, 0, 0, 0])
    for sample in (row, padded):
        value, slopes = jax.value_and_grad(
            lambda x, s=sample: iw.log_likelihood(s, family(x[0], rate=x[1]))
        )(np.array([2.0, 1.0]))
        assert (value, *slopes) == pytest.approx((-1600, -1600 * np.log(40), -1600))


@both_families
def test_a_vague_prior_does_not_underflow(family):
    vague = iw.Gamma(0.001, 0.001)
    post = iw.fit(cords(), family, iw.Prior(vague, vague))
    event = at_most(log_shape, np.log(post.quantile("shape", 0.5)))
    assert oracle_for(cords(), post).probability(event) == pytest.approx(0.5, abs=2e-6)


def test_a_very_heavy_tail_is_simulated_or_refused():
    heavy = iw.InverseWeibull(0.01, rate=1.0)
    assert heavy.mean() == np.inf
    assert np.isfinite(np.log(iw.Type2(40, 20).simulate(0, heavy, 1000).lower)).all()
    with pytest.raises(ValueError, match="beyond the range of float64"):
        iw.Complete(40).simulate(0, heavy, 1000)


def test_outputs_label_shape_scale_and_rate():
    text = repr(iw.mle(cords(), iw.Weibull))
    assert all(f"{name}=" in text for name in ("shape", "scale", "rate"))
    with pytest.raises(TypeError):
        iw.Weibull(2.0, 100.0)
