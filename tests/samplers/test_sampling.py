"""Each sampler on one data set, against an integration that shares no code with ours."""

import functools

import jax
import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from experiments.models import Gumbel
from experiments.oracle import Oracle, at_most
from experiments.reference import oracle_for
from tests.cases import GAMMAS, cords, guinea_pigs, log_shape, mixed, right_censored

PAPERS = iw.Prior(iw.Gamma(0, 0), iw.Gamma(0, 0))
KNOWN = iw.Prior(iw.Fixed(2.0), iw.Gamma(1, 1))
LEVELS = np.array([0.05, 0.5, 0.95])


def one_survivor():
    return right_censored([0.5, 0.7, 0.8, 1.0, 1.1, 1.4, 1.9], [2.0])


CASES = {
    "cords": (cords(), iw.Weibull, PAPERS),
    "guinea pigs": (guinea_pigs(), iw.InverseWeibull, PAPERS),
    "every kind of row": (mixed(), iw.Weibull, GAMMAS),
    "two of ten": (iw.Type2(n=10, r=2).observe([310.0, 540.0]), iw.Weibull, None),
    "three of 500": (iw.Type2(n=500, r=3).observe([2.0, 3.5, 4.4]), iw.InverseWeibull, None),
    "light censoring": (one_survivor(), iw.InverseWeibull, GAMMAS),
    "known shape": (one_survivor(), iw.InverseWeibull, KNOWN),
}


@functools.cache
def oracle_of(case):
    sample, family, prior = CASES[case]
    return oracle_for(sample, iw.fit(sample, family, prior, method="ars", key=0))


def assert_quantiles_agree(post, oracle, with_shape=True):
    size = min(post.diagnostics.ess, post.diagnostics.ess_tail)
    fields = {"log_rate": lambda x, log_rate: log_rate + 0 * x}
    for name, field in (fields | {"shape": log_shape} if with_shape else fields).items():
        values = post.quantile(name, LEVELS)
        values = np.log(values) if name == "shape" else values
        reached = np.array([oracle.probability(at_most(field, value)) for value in values])
        assert (np.abs(reached - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / size)).all()


@pytest.mark.parametrize(
    ("case", "method"),
    [
        *((case, "ars") for case in CASES),
        *((case, "rwmh") for case in CASES if case != "known shape"),
        *((case, "rejection") for case in ("light censoring", "known shape")),
        *((case, "importance") for case in ("light censoring", "known shape")),
    ],
)
def test_draws_agree_with_the_oracle(case, method):
    post = iw.fit(*CASES[case], method=method, key=1)
    assert post.status == iw.Status.OK
    assert post.draws["shape"].shape == (4, 1000)
    assert_quantiles_agree(post, oracle_of(case), with_shape=case != "known shape")


@pytest.mark.parametrize("method", ["ars", "rwmh"])
def test_a_discrete_shape_with_a_prior_on_the_scale(method):
    shapes, weights = np.array([1.5, 2.5, 3.5]), np.array([0.2, 0.3, 0.5])

    def log_prior(x, log_rate):
        log_weight = np.interp(x, np.log(shapes), np.log(weights))
        return log_weight + stats.norm(0.1, 0.2).logpdf(-log_rate / np.exp(x)) - x

    prior = iw.Prior(iw.Discrete(shapes, weights), scale=iw.LogNormal(0.1, 0.2))
    post = iw.fit(mixed(), iw.Weibull, prior, method=method, key=1)
    oracle = Oracle(mixed(), Gumbel(1), log_prior, shapes)
    assert_quantiles_agree(post, oracle, with_shape=False)
    for shape in shapes[:2] + 0.1:
        chance = oracle.probability(at_most(log_shape, np.log(shape)))
        error = np.sqrt(chance * (1 - chance) / post.diagnostics.ess)
        assert abs(np.mean(post.draws["shape"] < shape) - chance) < 4 * error


def test_algorithm_1_accepts_at_the_rate_that_the_paper_implies():
    sample = one_survivor()
    post = iw.fit(sample, iw.InverseWeibull, KNOWN, method="rejection", key=0)
    # E[1 - exp(-rate T2)] for a rate that is gamma(1 + 7, 1 + T1).
    t1, t2 = (sample.lower[:7] ** -2.0).sum(), 2.0**-2
    exact = 1 - (1 + t2 / (1 + t1)) ** -8
    # h lies in [0, 1], which bounds its variance; about 4000 / exact proposals are made.
    assert post.diagnostics.acceptance == pytest.approx(exact, rel=4 / np.sqrt(4000))


def test_the_papers_algorithms_warn_when_they_collapse():
    with pytest.warns(iw.AnswerWarning, match="importance weight.*pareto_k"):
        post = iw.fit(*CASES["guinea pigs"], method="importance", key=0)
    assert post.status == iw.Status.UNEVEN_WEIGHTS
    assert post.diagnostics.ess < 40
    assert post.diagnostics.pareto_k > 0.7
    assert np.isfinite(post.quantile("shape", 0.5))

    with pytest.warns(iw.AnswerWarning, match="gave up"):
        post = iw.fit(*CASES["guinea pigs"], method="rejection", key=0)
    assert post.status == iw.Status.LOW_ACCEPTANCE
    assert 0 < post.diagnostics.acceptance < 1e-9
    assert np.isnan(post.draws["shape"]).all()
    assert np.isnan(post.quantile("shape", 0.5))


def test_chains_that_are_too_short_warn():
    with pytest.warns(iw.AnswerWarning, match="more draws.*rhat"):
        post = iw.fit(one_survivor(), iw.InverseWeibull, KNOWN, method="rwmh", key=0, draws=50)
    assert post.status == iw.Status.POOR_MIXING
    np.testing.assert_allclose(post.draws["shape"], np.full((4, 50), 2.0))


@pytest.mark.parametrize("method", ["ars", "rwmh"])
def test_draws_do_not_depend_on_the_unit_of_time_even_where_the_rate_underflows(method):
    times = np.array([0.97, 0.99, 1.0, 1.01, 1.02])
    small, large = (
        iw.fit(right_censored(times * unit, [1.02 * unit]), iw.Weibull, method=method, key=0).draws
        for unit in (1.0, 1e9)
    )
    assert np.median(large["rate"]) == 0
    assert np.isfinite(large["log_rate"]).all()
    for name, unit in (("shape", 1.0), ("scale", 1e9)):
        # Every fifth draw is as good as independent.
        both = small[name].ravel()[::5] * unit, large[name].ravel()[::5]
        assert stats.ks_2samp(*both, method="asymp").pvalue > 1e-3


def test_a_vague_prior_does_not_underflow():
    prior = iw.Prior(iw.Fixed(2.0), iw.Gamma(0.001, 0.001))
    post = iw.fit(right_censored([], [100.0] * 10), iw.Weibull, prior, method="ars", key=0)
    law = stats.loggamma(0.001, loc=-np.log(0.001 + 10 * 100.0**2))
    assert stats.kstest(post.draws["log_rate"].ravel(), law.cdf).pvalue > 1e-3


def test_the_key_decides_the_draws():
    def shapes(key):
        return iw.fit(*CASES["guinea pigs"], method="ars", key=key).draws["shape"]

    np.testing.assert_array_equal(shapes(5), shapes(jax.random.key(5)))
    assert not np.isin(shapes(5), shapes(6)).any()


@pytest.mark.parametrize("method", ["ars", "rejection", "importance"])
@pytest.mark.parametrize(
    ("sample", "prior"),
    [
        (iw.Sample([1.0, 2.0, 3.0], entry=0.5), GAMMAS),
        (iw.LowerRecords(n=3).observe([3.0, 2.0, 1.0]), GAMMAS),
        (cords(), iw.Prior(iw.LogNormal(0, 1))),
        (cords(), iw.Prior(scale=iw.LogNormal(0, 1))),
        (cords(), iw.Prior(joint=lambda shape, rate: -shape - rate)),
        (iw.Sample([1.0, 2.0, 4.0], [2.0, 4.0, 8.0]), PAPERS),
    ],
)
def test_a_posterior_that_may_not_be_log_concave_is_refused(sample, prior, method):
    with pytest.raises(ValueError, match='"nuts"'):
        iw.fit(sample, iw.Weibull, prior, method=method, key=0)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"method": "gibbs"}, "one of 'quadrature', 'sobol', 'ars'"),
        ({"method": "ars"}, "needs a key"),
        ({"method": "ars", "key": 0.5}, "key must be"),
        ({"method": "nuts", "key": 0, "draws": 3}, "draws must be"),
        ({"method": "nuts", "key": 0, "chains": 0}, "chains must be"),
    ],
)
def test_bad_arguments(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        iw.fit(cords(), iw.Weibull, GAMMAS, **options)


def test_derivatives_of_draws_are_refused_and_never_zero(x64):
    def mean(b):
        prior = iw.Prior(iw.Gamma(2, b), iw.Gamma(1, 1))
        return iw.fit(cords(), iw.Weibull, prior, method="ars", key=0).draws["shape"].mean()

    with pytest.raises(ValueError, match="cannot be differentiated"):
        jax.grad(mean)(1.0)
