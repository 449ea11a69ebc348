"""Forecasts by period, the best age of replacement, and the mean life."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import iwjax as iw

FLEET = iw.Sample([3, 7, 9, 4, 8], [3, 7, 9, np.inf, np.inf], [1, 1, 2, 200, 100])
CORDS = iw.Type2(12, 9).observe(iw.datasets.appliance_cords())


def fleet_lives(random, scale, ages):
    """Draw Weibull lives of shape 2, given that they have reached these ages."""
    return np.sqrt(ages**2 + scale**2 * random.exponential(size=np.broadcast(scale, ages).shape))


def test_a_forecast_agrees_with_simulated_futures():
    post = iw.fit(FLEET, iw.Weibull, iw.Prior(iw.Fixed(2.0), iw.Gamma(30, 2000)))
    found = iw.forecast(post, 3, usage=2.0, warranty=11.0, sales=[50, 0, 80], level=0.8)
    random, ages = np.random.default_rng(0), np.repeat([4, 8, 0, 0], [200, 100, 50, 80])
    rates = random.gamma(34, 1 / (2000 + FLEET.count @ FLEET.lower**2), (10_000, 1))
    lives = fleet_lives(random, rates**-0.5, ages)
    periods = np.where(lives <= 11, (lives - ages) // 2 + np.repeat([0, 2], [350, 80]), np.inf)
    each = np.stack([(periods == period).sum(1) for period in range(3)])
    for counts, simulated in ((found.each, each), (found.total, each.cumsum(0))):
        np.testing.assert_allclose(counts.expected, simulated.mean(1), rtol=0.01)
        ends = np.quantile(simulated, [0.5, 0.1, 0.9], axis=1)
        np.testing.assert_allclose(counts[1:], ends, atol=1)
    assert found.covered.tolist() == [350, 350, 330]


def test_the_intervals_cover_the_failures_that_come():
    random, held = np.random.default_rng(1), []
    for _ in range(40):
        lives = 10 * random.weibull(2, 200)
        seen = np.sort(lives[lives < 4])
        post = iw.fit(iw.Type1(200, 4.0).observe(seen), iw.Weibull)
        counts, came = (
            iw.forecast(post, 2, usage=2.0, level=0.8).each,
            ((lives - 6) // 2 == 0).sum(),
        )
        held.append(counts.lower[1] <= came <= counts.upper[1])
    assert stats.binomtest(sum(held), 40, 0.8).pvalue > 0.02


def test_each_unit_of_a_model_keeps_its_conditions_and_its_usage():
    sample = iw.Sample(FLEET.lower, FLEET.upper, FLEET.count, covariates={"x": [0, 1, 0, 0, 1]})
    prior = {"intercept": iw.Normal(3, 1e-3), "x": iw.Fixed(-1.0), "shape": iw.Fixed(1.0)}
    post = iw.fit(sample, iw.models.Regression(iw.Weibull, {"x": "linear"}), prior)
    found = iw.forecast(post, 1, usage=[1, 1, 1, 2, 3]).each.expected[0]
    assert found == pytest.approx(-np.expm1([-2 / np.e**3, -3 / np.e**2]) @ [200, 100], rel=1e-3)


def test_the_best_age_minimises_the_cost_over_a_dense_grid():
    shape, scale = np.meshgrid(np.geomspace(0.2, 15, 150), np.geomspace(40, 2000, 400))
    times = CORDS.lower[CORDS.upper < np.inf][:, None, None]
    log_weight = stats.weibull_min.logpdf(times, shape, scale=scale).sum(0)
    weight = special.softmax(log_weight - 3 * (times.max() / scale) ** shape)

    def cost(age):
        hazard = (age / scale) ** shape
        in_service = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard)
        return (weight * (10 - 9 * np.exp(-hazard)) / in_service).sum()

    best = optimize.minimize_scalar(cost, bounds=(10, 200))
    found = iw.best_replacement(iw.fit(CORDS, iw.Weibull), 1, [10, 1])
    assert found.age[0] == pytest.approx(best.x, rel=1e-3)
    assert (found.cost[0], found.cost_without[0]) == pytest.approx((best.fun, cost(1e9)), rel=1e-3)
    assert (found.age[1], found.saving[1]) == (np.inf, 0)


@pytest.mark.parametrize("shape", [0.4, 1.0])
def test_nothing_is_replaced_where_nothing_wears_out(shape):
    found = iw.best_replacement(iw.fit(CORDS, iw.Weibull, iw.Prior(iw.Fixed(shape))), 1, 100)
    # The mean life is Γ(1 + 1 / shape) * rate^(-1 / shape), and the rate's posterior is a gamma.
    moment = special.poch(9, 1 / shape) / (CORDS.count @ CORDS.lower**shape) ** (1 / shape)
    assert found.age == np.inf
    assert found.cost == pytest.approx(100 * moment / special.gamma(1 + 1 / shape), rel=1e-3)


def test_the_mean_life_is_that_of_a_function():
    post = iw.fit(CORDS, iw.Weibull)
    np.testing.assert_allclose(
        post.interval(iw.MeanLife()), post.interval(lambda life: life.mean()), 1e-5
    )
