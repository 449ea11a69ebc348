import numpy as np
import pytest
from scipy import optimize, stats

import iwjax as iw
from iwjax.data.nonparametric import empirical_cdf
from tests.cases import FAMILIES, GAMMAS, cords, reciprocal


def test_kaplan_meier_is_scipys():
    rng = np.random.default_rng(0)
    times, survived = rng.integers(1, 20, 60) * 1.0, rng.random(60) < 0.4
    steps = empirical_cdf(iw.Sample(times, np.where(survived, np.inf, times)))
    expected = stats.ecdf(stats.CensoredData.right_censored(times, survived)).cdf
    np.testing.assert_allclose(steps.cdf, expected.evaluate(steps.end))


def test_late_entry_changes_who_is_at_risk_and_turnbull_agrees():
    columns = {"lower": [2, 4, 5, 6], "upper": [2, 4, 5, 6], "entry": [0, 0, 3, 3]}
    steps = empirical_cdf(iw.Sample(**columns))
    np.testing.assert_allclose(1 - steps.cdf, np.cumprod([1 / 2, 2 / 3, 1 / 2, 0]))
    general = empirical_cdf(iw.Sample(**columns, limit=99.0))
    assert (steps.name, general.name) == ("Kaplan-Meier", "Turnbull")
    np.testing.assert_allclose(general.cdf, steps.cdf, atol=1e-5)


def test_turnbull_on_current_status_data_is_the_isotonic_regression():
    ages, failed = np.arange(1.0, 7.0), np.array([1, 4, 2, 6, 5, 9])
    rows = np.r_[0 * ages, ages], np.r_[ages, ages + np.inf], np.r_[failed, 10 - failed]
    steps = empirical_cdf(iw.Sample(*rows))
    expected = optimize.isotonic_regression(failed / 10).x
    np.testing.assert_allclose(steps.cdf, expected[steps.end.astype(int) - 1], atol=1e-4)
    assert steps.end[np.diff(steps.cdf, prepend=0) > 1e-3].tolist() == [1, 2, 4, 6]


def test_the_ks_test_is_scipys_and_refuses_censoring():
    times, life = iw.datasets.guinea_pigs() / 1000, iw.InverseWeibull(1.4142, rate=0.0169)
    expected = stats.kstest(times, stats.invweibull(life.shape, scale=life.scale).cdf)
    values, counts = np.unique(times, return_counts=True)
    assert iw.ks_test(iw.Sample(values, count=counts), life) == pytest.approx(tuple(expected)[:2])
    with pytest.raises(ValueError, match="complete sample"):
        iw.ks_test(cords(), life)


def staggered(times, rng):
    """Late entry, random withdrawal, and half of the failures seen only to the next tenth."""
    entry = rng.uniform(0, 0.3, len(times))
    times, entry = times[times > entry], entry[times > entry]
    end = entry + rng.uniform(0, 3, len(times))
    coarse = (rng.random(len(times)) < 0.5) & (times < end)
    lower = np.where(coarse, np.maximum(np.floor(10 * times) / 10, entry), np.minimum(times, end))
    upper = np.select(
        [coarse, times < end], [np.minimum(np.ceil(10 * times) / 10, end), times], np.inf
    )
    return iw.Sample(lower, upper, entry=entry)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_check_accepts_the_right_family_and_rejects_the_wrong_one(family):
    other, p_values = FAMILIES[family is iw.Weibull], []
    for seed in range(8):
        sample = staggered(family(2.0, scale=1.0).draw(seed, 400), np.random.default_rng(seed))
        fits = (iw.fit(sample, each, GAMMAS) for each in (family, other))
        p_values.append([iw.predictive_check(post, 0, 100).p_value for post in fits])
    right, wrong = np.transpose(p_values)
    assert right.min() > 0.05
    assert 0.25 < right.mean() < 0.65
    assert wrong.max() < 0.05


@pytest.mark.parametrize("scheme", [iw.Type2(400, 20), iw.LowerRecords(20), iw.UpperRecords(20)])
def test_under_known_parameters_the_p_value_is_uniform_whatever_the_scheme(scheme):
    truth, sharp = iw.InverseWeibull(2.0, rate=1.0), iw.Prior(iw.Fixed(2.0), iw.Gamma(1e6, 1e6))
    fits = (iw.fit(scheme.simulate(seed, truth), iw.InverseWeibull, sharp) for seed in range(60))
    p_values = [iw.predictive_check(post, 0, 2).p_value for post in fits]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_the_bayes_factor_is_the_ratio_of_the_invariant_integrals():
    """Under d location d spread / spread, with the location integrated in closed form."""
    times = iw.datasets.appliance_cords()

    def log_integral(logs):
        shape = np.linspace(1e-3, 30, 30_000)[:, None]
        terms = shape * (logs - logs.mean())
        return np.log((shape[:, 0] ** 7 * np.exp(terms).sum(1) ** -9.0).sum())

    expected = log_integral(np.log(times)) - log_integral(-np.log(times))
    assert iw.compare_families(iw.Sample(times)) == pytest.approx(expected, abs=1e-5)
    assert iw.compare_families(reciprocal(cords())) == pytest.approx(
        -iw.compare_families(cords()), abs=1e-5
    )
    with pytest.warns(iw.AnswerWarning, match="no Bayes factor"):
        assert np.isnan(iw.compare_families(cords(), iw.Prior(iw.Gamma(2, 1), iw.Gamma(1, 0))))


def test_a_limit_that_truncates_nothing_changes_nothing():
    times = np.r_[np.linspace(1, 2, 25), np.linspace(40, 50, 25)]
    rows = np.r_[times, 50], np.r_[times, np.inf], np.r_[np.ones(50), 2000]
    sample = iw.Sample(*rows, limit=np.inf)
    assert iw.predictive_check(iw.fit(sample, iw.Weibull), 0, draws=50).p_value < 0.01
