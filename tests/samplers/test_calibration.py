"""Batches of samplers: simulation-based calibration (Talts et al., 2018), and independence.

If the truth is drawn from the prior, its rank among exact posterior draws is uniform.
"""

import functools
import warnings

import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from iwjax._core.struct import replace

SIZE = 300
SCHEME = iw.Type2(n=12, r=8)
PRIOR = iw.Prior(iw.Gamma(6, 3), iw.Gamma(2, 2))
METHODS = ["ars", "rwmh", "nuts"]


@functools.cache
def experiment():
    random = np.random.default_rng(0)
    truth = iw.InverseWeibull(random.gamma(6, 1 / 3, SIZE), rate=random.gamma(2, 1 / 2, SIZE))
    return truth, SCHEME.simulate(0, truth)


def fit(sample, method, prior=PRIOR):
    # Among hundreds of short runs a few miss the limits by chance; the tests read the statuses.
    with warnings.catch_warnings(action="ignore", category=iw.AnswerWarning):
        return iw.fit(sample, iw.InverseWeibull, prior, method=method, key=1, draws=400)


@functools.cache
def posterior(method):
    return fit(experiment()[1], method)


def least_p_value(post):
    """Over both parameters and log z at the last failure, which also depends on the data."""
    truth, sample = experiment()
    last = np.log(sample.lower[:, -1:])

    def statistics(shape, log_rate):
        shape, log_rate = shape.reshape(SIZE, -1), log_rate.reshape(SIZE, -1)
        return np.array([shape, log_rate, log_rate - shape * last])

    drawn = statistics(post.draws["shape"], post.draws["log_rate"])
    ranks = (drawn < statistics(truth.shape, truth.log_rate)).mean(-1)
    # Folded ranks show a posterior that is too wide or too narrow.
    both = np.concatenate([ranks, 2 * np.abs(ranks - 0.5)])
    return stats.kstest(both, "uniform", axis=1).pvalue.min()


@pytest.mark.parametrize("method", METHODS)
def test_ranks_are_uniform(method):
    assert np.mean(posterior(method).status == iw.Status.OK) > 0.9
    assert least_p_value(posterior(method)) > 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_the_ranks_expose_a_likelihood_that_counts_one_survivor_of_four(method):
    sample = experiment()[1]
    wrong = iw.Sample(sample.lower, sample.upper, np.ones_like(sample.count))
    assert least_p_value(fit(wrong, method)) < 1e-6


@pytest.mark.parametrize("method", ["rwmh", "nuts"])
def test_chains_match_exact_draws_within_the_errors_that_they_report(method):
    post, exact = posterior(method), posterior("ars")
    first, second = (each.draws["log_rate"].reshape(SIZE, -1) for each in (post, exact))
    error = second.std(1) * np.sqrt(1 / post.diagnostics.ess + 1 / exact.diagnostics.ess)
    scores = (first.mean(1) - second.mean(1)) / error
    assert abs(scores.mean()) < 4 / np.sqrt(SIZE)
    assert 0.8 < scores.std() < 1.2
    ratios = np.log(first.var(1) / second.var(1))
    assert abs(ratios.mean()) < 4 * stats.sem(ratios)


def test_nuts_reports_its_divergences_and_acceptance():
    post = posterior("nuts")
    assert np.all(np.abs(post.diagnostics.acceptance - 0.85) < 0.1)
    assert np.all(post.status[post.diagnostics.divergences > 0] != iw.Status.OK)
    flags = post.to_arviz().sample_stats["diverging"]
    assert flags.dims == ("chain", "draw", "batch_0")
    np.testing.assert_array_equal(flags.sum(("chain", "draw")), post.diagnostics.divergences)


# The 37 are too few to be compiled as the whole batch is.
@pytest.mark.parametrize(("method", "size"), [("ars", 37), ("rwmh", 37), ("nuts", 45)])
def test_draws_depend_neither_on_the_chunks_nor_on_a_bad_neighbour(method, size):
    sample = experiment()[1][:size]
    count = sample.count.copy()
    count[5] = -1
    post = fit(replace(sample, count=count), method)
    assert post.status[5] == iw.Status.INVALID
    assert np.isnan(post.draws["shape"][5]).all()
    others = np.delete(np.arange(size), 5)
    for name in ("shape", "rate"):
        np.testing.assert_allclose(  # a smaller batch may round differently
            post.draws[name][others], posterior(method).draws[name][others], rtol=1e-9
        )


def test_ars_flags_only_the_data_sets_that_are_not_log_concave():
    prior = iw.Prior(iw.Gamma(np.where(np.arange(20) == 3, -7.5, 6), 3), iw.Gamma(2, 2))
    with pytest.warns(iw.AnswerWarning, match="For 1 of 20.*log-concave"):
        post = iw.fit(
            experiment()[1][:20], iw.InverseWeibull, prior, method="ars", key=1, draws=400
        )
    assert np.flatnonzero(post.status).tolist() == [3]
    assert post.status[3] == iw.Status.NOT_LOG_CONCAVE
