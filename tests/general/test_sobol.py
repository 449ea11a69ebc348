"""The general method, against a dense sum in NumPy, closed forms, the grid and NUTS."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import log_ndtr
from scipy import optimize, stats

import iwjax as iw
from iwjax.inference.sobol import source
from tests.cases import GAMMAS, mixed

NAMES = ("shape", "scale", "power")
EXPONENTIATED = iw.families.define(
    "ExponentiatedWeibull",
    NAMES,
    logcdf=lambda t, shape, scale, power: power * jnp.log(-jnp.expm1(-((t / scale) ** shape))),
)
LOG_NORMAL = iw.families.define(
    "LogNormalByMu",
    {"mu": "real", "sigma": "positive"},
    logsf=lambda t, mu, sigma: log_ndtr((mu - jnp.log(t)) / sigma),
)
MEANS, DEVIATIONS = np.array([0.3, 4.5, 0.5]), np.array([0.4, 1.0, 0.5])
PRIOR = {name: iw.LogNormal(*pair) for name, *pair in zip(NAMES, MEANS, DEVIATIONS, strict=True)}
SCHEME = iw.Type2(40, 30)
FAILURES = np.sort(stats.exponweib(2.0, 1.5, scale=100.0).rvs(40, random_state=3))[:30]
METHODS = ("quadrature", "sobol")
ENDS = np.array([0.025, 0.975])


@functools.cache
def fitted():
    return iw.fit(SCHEME.observe(FAILURES), EXPONENTIATED, PRIOR)


def sd(post, quantity):
    return np.sqrt(post.variance(quantity))


def log_likelihood(shape, scale, power):
    law = stats.exponweib(power[..., None], shape[..., None], scale=scale[..., None])
    with np.errstate(all="ignore"):
        value = law.logpdf(FAILURES).sum(-1) + 10 * law.logsf(FAILURES[-1])[..., 0]
    return np.where(np.isfinite(value), value, -np.inf)


@functools.cache
def dense():
    """Return the logarithms of the parameters at 2^18 Sobol points of a box, their weights, and the
    log marginal likelihood. Sobol points fill a box without the ties that a grid's values have."""
    low, high = np.array([-0.7, 3.0, -1.5]), np.array([1.6, 5.7, 2.5])
    logs = low + (high - low) * stats.qmc.Sobol(3, seed=99).random(2**18)
    log_weight = log_likelihood(*np.exp(logs.T)) + stats.norm(MEANS, DEVIATIONS).logpdf(logs).sum(1)
    weight = np.exp(log_weight - log_weight.max())
    log_total = log_weight.max() + np.log(weight.mean() * np.prod(high - low))
    return logs.T, weight / weight.sum(), log_total


def assert_ends(found, logs, tolerance=0.03):
    weight = dense()[1]
    right = np.quantile(logs, ENDS, weights=weight, method="inverted_cdf")
    deviation = np.sqrt(np.cov(logs, aweights=weight))
    np.testing.assert_allclose(np.log(found), right, atol=tolerance * deviation)


def test_three_parameters_agree_with_a_dense_sum():
    post, (logs, weight, log_total) = fitted(), dense()
    assert post.status == 0
    assert 0 < post.error <= 0.03
    for name, values in zip(NAMES, logs, strict=True):
        assert_ends(post.interval(name), values)
        assert post.mean(name) == pytest.approx(weight @ np.exp(values), abs=0.03 * sd(post, name))
    shape, scale, power = np.exp(logs)
    law = stats.exponweib(power, shape, scale=scale)
    assert_ends(post.interval(iw.BLife(0.1)), np.log(law.ppf(0.1)))
    ends = post.predict(iw.Future()).interval()
    np.testing.assert_allclose([weight @ law.cdf(end) for end in ends], ENDS, atol=0.002)
    assert post.log_marginal_likelihood == pytest.approx(log_total, abs=0.01)


def test_markov_chains_agree_with_the_sobol_points():
    chains = iw.fit(fitted().sample, EXPONENTIATED, PRIOR, method="rwmh", key=0, draws=4000)
    assert chains.status == 0
    for name in NAMES:
        error = 4 * chains.monte_carlo_error(name) + 0.03 * sd(fitted(), name)
        assert chains.mean(name) == pytest.approx(fitted().mean(name), abs=error)
        shares = (chains.draws[name].ravel()[:, None] <= np.array(fitted().interval(name))).mean(0)
        np.testing.assert_allclose(shares, ENDS, atol=0.01)  # 4 errors, at 4,000 effective draws


def test_a_batch_passes_simulation_based_calibration():
    size = 64
    truth = np.exp(np.random.default_rng(0).normal(MEANS, DEVIATIONS, (size, 3))).T
    batch = iw.Type2(12, 9).simulate(1, EXPONENTIATED(*truth))
    post = iw.fit(batch, EXPONENTIATED, PRIOR, tolerance=0.1)
    assert (post.status == 0).all()
    for name, values in zip(NAMES, truth, strict=True):
        assert stats.kstest(post.cdf(name, values), "uniform").pvalue > 0.003


def test_a_real_parameter_has_students_interval():
    times = np.exp(stats.norm(-3.0, 0.7).rvs(8, random_state=0))
    post, logs = iw.fit(iw.Sample(times), LOG_NORMAL), np.log(times)
    right = stats.t(7, logs.mean(), stats.sem(logs))
    np.testing.assert_allclose(post.interval("mu"), right.ppf(ENDS), atol=0.03 * right.std())
    assert post.mean("mu") == pytest.approx(logs.mean(), abs=0.03 * right.std())
    best = iw.mle(iw.Sample(times), LOG_NORMAL)
    np.testing.assert_allclose([best.mu, best.sigma], [logs.mean(), logs.std()], rtol=1e-8)
    # The profile of mu is -n / 2 log(1 + (mu - mean)² / variance).
    half = logs.std() * np.sqrt(np.expm1(stats.chi2(1).ppf(0.95) / 8))
    np.testing.assert_allclose(best.interval("mu"), logs.mean() + np.array([-half, half]), 1e-6)


def test_a_normal_prior_and_a_known_sigma_are_conjugate():
    times, prior = [0.02, 0.05, 0.11], {"mu": iw.Normal(-1.0, 0.5), "sigma": iw.Fixed(0.7)}
    precision = 1 / 0.5**2 + 3 / 0.7**2
    right = stats.norm((-1 / 0.5**2 + np.log(times).sum() / 0.7**2) / precision, precision**-0.5)
    post = iw.fit(iw.Sample(times), LOG_NORMAL, prior)
    np.testing.assert_allclose(post.interval("mu"), right.ppf(ENDS), atol=0.03 * right.std())
    assert post.interval("sigma") == pytest.approx((0.7, 0.7))


def test_a_data_set_with_no_posterior_is_flagged_alone():
    lower = np.array([[1.0, 2.0, 4.0], [2.0, 2.0, 2.0], [1.0, 2.0, 4.0]])
    upper = np.array([[1.0, 2.0, 4.0], [2.0, 2.0, 2.0], [np.inf] * 3])
    post = iw.fit(iw.Sample(lower, upper), LOG_NORMAL)
    np.testing.assert_array_equal(post.status == 0, [True, False, False])
    np.testing.assert_allclose(post.quantile("mu", 0.5), [np.log(2), np.nan, np.nan], atol=0.02)
    with pytest.raises(iw.NoAnswerError):
        iw.fit(fitted().sample, EXPONENTIATED)  # its default prior leaves a ridge to infinity


def test_it_agrees_with_the_grid_on_every_kind_of_row():
    grid, general = (iw.fit(mixed(), iw.Weibull, GAMMAS, method=m) for m in METHODS)
    for quantity in ("shape", "rate", iw.Reliability(1.0)):
        error = 0.03 * sd(grid, quantity)
        np.testing.assert_allclose(general.interval(quantity), grid.interval(quantity), atol=error)


def test_fixing_the_power_at_one_gives_the_weibull():
    sample, flat = fitted().sample, iw.Gamma(0, 0)
    post = iw.fit(sample, EXPONENTIATED, {"power": iw.Fixed(1.0)})
    right = iw.fit(sample, iw.Weibull, iw.Prior(flat, scale=flat))
    np.testing.assert_allclose(post.interval("scale"), right.interval("scale"), rtol=1e-5)
    best = iw.mle(sample, EXPONENTIATED, power=1.0)
    assert best.shape == pytest.approx(iw.mle(sample, iw.Weibull).shape, rel=1e-7)


@pytest.mark.usefixtures("x64")
def test_the_derivative_in_the_prior_is_a_covariance():
    def mean(centre):
        prior = PRIOR | {"power": iw.LogNormal(centre, DEVIATIONS[2])}
        return iw.fit(fitted().sample, EXPONENTIATED, prior).mean("shape")

    logs, weight, _ = dense()
    right = np.cov(np.exp(logs[0]), logs[2], aweights=weight)[0, 1] / DEVIATIONS[2] ** 2
    assert jax.jit(jax.grad(mean))(MEANS[2]) == pytest.approx(right, rel=0.02)


def test_the_mle_and_its_profile_agree_with_scipys_optimiser():
    def most(held=None, start=(0.4, 4.6, 0.7)):
        def loss(x):
            return -log_likelihood(*np.exp(x if held is None else [held, *x])[:, None])[0]

        options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000}
        return optimize.minimize(loss, start, method="Nelder-Mead", options=options)

    best, right = iw.mle(fitted().sample, EXPONENTIATED), most()
    np.testing.assert_allclose([best.estimate(name) for name in NAMES], np.exp(right.x), 1e-5)
    for end in best.interval("shape", 0.6):
        drop = most(np.log(end), right.x[1:]).fun - right.fun
        assert 2 * drop == pytest.approx(stats.chi2(1).ppf(0.6), abs=1e-4)


@pytest.mark.parametrize("approximate", [iw.lindley, iw.tierney_kadane])
def test_the_approximations_improve_on_the_mle(approximate):
    times = np.exp(stats.norm(1.0, 0.7).rvs(60, random_state=0))
    logs = np.log(times)
    right = stats.invgamma(59 / 2, scale=30 * logs.var()).expect(np.sqrt)
    found = approximate(iw.Sample(times), LOG_NORMAL).mean("sigma")
    assert abs(found - right) < 0.1 * abs(logs.std() - right)


def test_a_prior_far_from_the_data_is_followed():
    """The likelihood's guess overflows this prior, and the way to the mode is a wall."""
    sample = iw.Sample([3.1e8, 3.3e8, 3.4e8, 3.9e8])
    for shape in (iw.Fixed(14.0), iw.Gamma(60, 4)):
        prior = iw.Prior(shape, iw.Gamma(11, 1e-86))
        grid, general = (iw.fit(sample, iw.InverseWeibull, prior, method=m) for m in METHODS)
        error = 0.03 * sd(grid, "log_rate")
        np.testing.assert_allclose(*(p.interval("log_rate") for p in (general, grid)), atol=error)


def test_nuts_takes_over_from_too_few_points(monkeypatch):
    monkeypatch.setattr(
        source, "_LEVELS", {2**i: use for i, use in enumerate(source._LEVELS.values())}
    )
    with pytest.warns(iw.AnswerWarning, match="come from NUTS"):
        post = iw.fit(SCHEME.observe(FAILURES), EXPONENTIATED, PRIOR)
    assert post.status == iw.Status.BY_NUTS
    assert post.error < 0.2
    assert_ends(post.interval("power"), dense()[0][2], post.error)
    with pytest.warns(iw.AnswerWarning, match="no marginal likelihood"):
        assert np.isnan(post.log_marginal_likelihood)


def test_a_likelihood_that_levels_off_has_no_mle_but_may_have_a_profile():
    """Dagum's family tends to a power function as `a` grows, and to Fréchet's as `p` does."""
    dagum = iw.families.define(
        "Dagum", ["a", "b", "p"], logcdf=lambda t, a, b, p: -p * jnp.log1p((t / b) ** -a)
    )
    batch = iw.Type2(30, 20).simulate(0, dagum(a=np.linspace(1, 4, 18), b=2e4, p=0.7))
    best = iw.mle(batch[np.array([0, 4, 7])], dagum)
    assert best.status.tolist() == [0, iw.Status.NO_MAXIMUM, iw.Status.NO_MAXIMUM]
    limit = iw.mle(batch[0], iw.InverseWeibull, shape=best.interval("a")[0][0])
    assert 2 * (best.loglik[0] - limit.loglik) == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-3)


def test_a_study_finds_the_bias_that_a_sharp_prior_causes():
    result = iw.study(
        family=EXPONENTIATED,
        truths=[EXPONENTIATED(1.5, 100.0, 2.0)],
        schemes=[iw.Type2(12, 9)],
        priors={"sharp": PRIOR | {"power": iw.LogNormal(np.log(2.2), 0.01)}},
        quantities=["power"],
        mle=False,
        replicates=6,
        seed=0,
    )
    (bias,), (coverage,) = (result.select(measure=name) for name in ("bias", "coverage"))
    assert (bias.estimator, bias.failed, coverage.value) == ("sobol mean", 0, 0)
    assert bias.value == pytest.approx(0.2, abs=0.003)
