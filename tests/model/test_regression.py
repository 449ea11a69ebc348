"""Regression, against closed forms for the log-normal and against SciPy's optimiser."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import iwjax as iw
from experiments.model_calibration import DESIGNS, ranks

CELSIUS = np.repeat([60.0, 90.0, 120.0], 6)
LOT = np.tile(["A", "B"], 9)
ROWS = np.c_[np.ones(18), 11604.518 / (CELSIUS + 273.15), LOT == "B"]
TIMES = np.exp(ROWS @ [-10.0, 0.5, 0.4] + stats.norm(0, 0.6).rvs(18, random_state=0))
TERMS, NAMES = {"celsius": "arrhenius", "lot": "factor"}, ("intercept", "celsius", "lot[B]")
MODEL = iw.models.Regression(iw.families.LogNormal, TERMS)
USE, USE_ROW = {"celsius": 40, "lot": "B"}, np.array([1, 11604.518 / 313.15, 1])
ENDS = np.array([0.025, 0.975])


def sample_of(lower=TIMES, upper=None, **changed):
    return iw.Sample(lower, upper, covariates={"celsius": CELSIUS, "lot": LOT} | changed)


@functools.cache
def fitted():
    return iw.fit(sample_of(), MODEL)


def student(row, of_new_unit=False):
    """Return the posterior of row @ coefficients, which is that of least squares."""
    best, squares, *_ = np.linalg.lstsq(ROWS, np.log(TIMES))
    leverage = row @ np.linalg.inv(ROWS.T @ ROWS) @ row + of_new_unit
    return stats.t(15, row @ best, np.sqrt(squares[0] / 15 * leverage))


def assert_ends(found, law):
    np.testing.assert_allclose(found, law.ppf(ENDS), atol=0.03 * law.std())


def test_a_complete_log_normal_test_has_students_intervals():
    post = fitted()
    for name, row in zip(NAMES, np.eye(3), strict=True):
        assert_ends(post.interval(name), student(row))
    law = student(np.eye(3)[1])
    assert post.mean("celsius") == pytest.approx(law.mean(), abs=0.03 * law.std())
    use = pickle.loads(pickle.dumps(post.at(**USE)))
    assert_ends(np.log(use.interval(iw.BLife(0.5))), student(USE_ROW))
    assert_ends(np.log(use.predict(iw.Future()).interval()), student(USE_ROW, True))


def test_an_acceleration_factor_is_a_contrast():
    factor = iw.Ratio(iw.BLife(0.1), USE, {"celsius": 120, "lot": "A"})
    assert_ends(np.log(fitted().interval(factor)), student(USE_ROW - ROWS[-2]))


def test_stress_strength_is_a_normal_probability():
    best = iw.mle(sample_of(), MODEL)
    asked = iw.StressStrength(stress=USE | {"lot": "A"}, strength=USE)
    right = stats.norm.cdf(best.estimate("lot[B]") / best.sigma / np.sqrt(2))
    assert best.estimate(asked) == pytest.approx(right, rel=1e-6)
    # The standardised difference has the posterior that inverts a noncentral t.
    law, root = student(np.eye(3)[2]), np.sqrt(np.linalg.inv(ROWS.T @ ROWS)[2, 2])
    centralities = stats.norm.ppf(fitted().interval(asked)) * np.sqrt(2) / root
    np.testing.assert_allclose(
        stats.nct.sf(law.mean() / law.args[2], 15, centralities), ENDS, atol=0.002
    )


def test_a_forecast_gives_each_survivor_its_own_conditions():
    upper = np.where(np.arange(18) % 4, TIMES, np.inf)
    prior = {name: iw.Fixed(x) for name, x in zip(NAMES, (-10.0, 0.5, 0.4), strict=True)}
    post = iw.fit(sample_of(TIMES, upper), MODEL, prior | {"shape": iw.LogNormal(0.5, 1e-4)})
    law, ages = stats.lognorm(np.exp(-0.5), scale=np.exp(ROWS[::4] @ [-10, 0.5, 0.4])), TIMES[::4]
    chances = 1 - law.sf(ages + 100) / law.sf(ages)
    none = post.predict(iw.FailuresWithin(100.0)).cdf(0)
    assert none == pytest.approx(np.prod(1 - chances), rel=1e-3)


def test_the_mle_of_every_kind_of_row_with_a_shape_for_each_lot():
    lower, upper, entry = TIMES.copy(), TIMES.copy(), np.where(np.arange(18) % 5, 0, TIMES / 2)
    lower[1], upper[2], upper[[3, 9]] = 0, 2 * TIMES[2], np.inf
    sample = iw.Sample(lower, upper, entry=entry, covariates={"celsius": CELSIUS, "lot": LOT})
    terms = {"celsius": lambda x: jnp.sqrt(x) - 9}
    best = iw.mle(sample, iw.models.Regression(iw.Weibull, terms, shape_by="lot"))

    def loss(p):
        scale = np.exp(p[0] + p[1] * (np.sqrt(CELSIUS) - 9))
        law = stats.weibull_min(np.where(LOT == "A", p[2], p[3]), scale=scale)
        each = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))
        return -np.log(each / law.sf(entry)).sum()

    right = optimize.minimize(loss, [6.5, -0.8, 2, 2], tol=1e-6)
    found = [best.estimate(name) for name in ("intercept", "celsius", "shape[A]", "shape[B]")]
    np.testing.assert_allclose(found, right.x, rtol=1e-4)
    assert best.loglik == pytest.approx(-right.fun, abs=1e-6)


def test_type_ii_cells_cover_exactly_under_the_default_prior():
    for name, rank in ranks(DESIGNS["coverage"], seed=0, size=200, tolerance=0.3).items():
        assert stats.kstest(rank, "uniform").pvalue > 0.003, name
        assert np.mean(abs(rank - 0.5) < 0.475) == pytest.approx(0.95, abs=0.046)  # 3 errors


@pytest.mark.usefixtures("x64")
def test_the_derivative_in_a_normal_prior_is_its_share_of_the_precision():
    x, model = (
        np.array([1.0, 2.0, 3.0]),
        iw.models.Regression(iw.families.LogNormal, {"x": "linear"}),
    )
    sample = iw.Sample([2.0, 9.0, 15.0], covariates={"x": x})

    def mean(centre):
        prior = {"intercept": iw.Fixed(0.0), "shape": iw.Fixed(1.0), "x": iw.Normal(centre, 0.25)}
        return iw.fit(sample, model, prior).quantile("x", 0.5)

    assert jax.grad(mean)(1.0) == pytest.approx(16 / (16 + x @ x), rel=0.01)


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (sample_of(upper=np.where(LOT == "A", TIMES, np.inf)), "no failure where lot is B"),
        (sample_of(celsius=np.where(LOT == "A", 60, 90)), "collinear"),
        (sample_of(upper=np.where(np.arange(18) % 7, np.inf, TIMES)), "too few failures"),
        (sample_of(upper=np.where(CELSIUS > 100, TIMES, np.inf)), "too few conditions"),
    ],
)
def test_no_posterior_names_its_cause(sample, words):
    with pytest.raises(iw.NoAnswerError, match=words):
        iw.fit(sample, MODEL)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sample_of(celsius=np.where(np.arange(18) == 4, np.nan, 60)), "[Rr]ow 4"),
        (lambda: sample_of(lot=[*LOT[:17], None]), "[Rr]ow 17"),
        (lambda: iw.fit(sample_of(celsius=-300 + CELSIUS / 3), MODEL), "[Rr]ow 0.*°C"),
        (lambda: iw.fit(sample_of(celsius=LOT), MODEL), "must be numbers"),
        (lambda: iw.fit(iw.Sample(TIMES), MODEL), "needs the covariate"),
        (lambda: iw.fit(sample_of(), MODEL, {"volts": iw.Normal(0, 1)}), "volts"),
        (lambda: fitted().at(celsius=40, lot="C"), "'C' is not one of A, B"),
        (lambda: fitted().at(celsius=40), "celsius, lot"),
        (lambda: fitted().interval(iw.BLife(0.1)), r"at\(celsius=\.\.\."),
        (lambda: iw.models.Regression(iw.Weibull, {"x": "eyring"}), "arrhenius"),
        (
            lambda: iw.models.Regression(iw.Weibull, dict.fromkeys(map(str, range(31)), "linear")),
            "at most 32",
        ),
        (lambda: iw.lindley(sample_of(), MODEL), "family"),
    ],
)
def test_a_mistake_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
