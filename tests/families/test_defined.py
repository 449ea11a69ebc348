"""Families from `define`, against the built-in Weibull, closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammainc, gammaincc
from scipy import optimize, special, stats

import iwjax as iw
from iwjax.families import define
from tests.cases import GAMMAS, mixed

OWN = define("own", ["k", "lam"], logsf=lambda t, k, lam: -lam * t**k)
PRIOR = {"k": GAMMAS.shape, "lam": GAMMAS.rate}


def answers(post, shape, rate):
    return [
        post.mean(shape),
        post.estimate(rate, iw.Entropy()),
        *post.interval(rate),
        post.quantile(iw.BLife(0.1), 0.05),
        post.quantile(iw.Reliability(1.0), 0.05),
        post.mean(iw.Hazard(1.0)),
        post.predict(iw.Future(1, 10)).quantile(0.9),
        post.predict(iw.Remaining(2, age=2.0)).quantile(0.5),
        post.log_marginal_likelihood,
    ]


def test_a_weibull_made_with_define_is_the_built_in_one():
    ours, built_in = iw.fit(mixed(), OWN, PRIOR), iw.fit(mixed(), iw.Weibull, GAMMAS)
    np.testing.assert_allclose(answers(ours, "k", "lam"), answers(built_in, "shape", "rate"), 1e-6)
    best, other = iw.mle(mixed(), OWN), iw.mle(mixed(), iw.Weibull)
    np.testing.assert_allclose([best.k, best.lam], [other.shape, other.rate], 1e-9)
    scheme = iw.AdaptiveProgressive([2, 0, 3], 0.5)
    pair = (scheme.simulate(0, life, 5) for life in (OWN(0.7, lam=3.0), iw.Weibull(0.7, rate=3.0)))
    np.testing.assert_allclose(*(sample.lower for sample in pair), 1e-12)


def test_a_batch_from_a_log_cdf_is_the_built_in_one():
    family = define("frechet", ["shape", "scale"], logcdf=lambda t, k, s: -((t / s) ** -k))
    batch = iw.Type2(30, 18).simulate(0, iw.InverseWeibull(2.0, scale=4e6), 40)
    prior = iw.Prior(iw.Gamma(2, 1), scale=iw.LogNormal(15.0, 2.0))
    ours, built_in = (iw.fit(batch, each, prior) for each in (family, iw.InverseWeibull))
    np.testing.assert_allclose(ours.interval("scale"), built_in.interval("scale"), 2e-5)


def test_one_parameter_gives_the_conjugate_posterior():
    exponential = define("exponential", ["lam"], logsf=lambda t, lam: -lam * t)
    sample = iw.Type2(9, 3).observe([1.0, 2.0, 4.0])
    post = iw.fit(sample, exponential, {"lam": iw.Gamma(2, 1)})
    np.testing.assert_allclose(
        post.interval("lam"), stats.gamma(5, scale=1 / 32).interval(0.95), 1e-6
    )
    assert post.predict(iw.Future()).quantile(0.5) == pytest.approx(
        stats.lomax(5, scale=32).median()
    )
    with pytest.warns(iw.AnswerWarning, match="infinite"):
        assert post.mean(lambda life: life.lam**-6) == np.inf


def test_it_differentiates_in_the_prior():
    ours = iw.prior_sensitivity(iw.fit(mixed(), OWN, PRIOR), iw.Answer.mean("k"))
    built_in = iw.prior_sensitivity(iw.fit(mixed(), iw.Weibull, GAMMAS), iw.Answer.mean("shape"))
    assert ours.hyperparameters == ("k.a", "k.b", "lam.a", "lam.b")
    np.testing.assert_allclose(ours.derivative, built_in.derivative, 1e-5)


@pytest.mark.usefixtures("x64")
def test_its_quantile_has_a_derivative():
    slope = jax.grad(lambda lam: OWN(2.0, lam).quantile(0.5))(4.0)
    assert slope == pytest.approx(-np.sqrt(np.log(2)) / 16)


@pytest.mark.parametrize(
    ("name", "parameters", "peer"),
    [
        ("BurrXII", {"c": 3.0, "k": 1.5}, stats.burr12(3.0, 1.5)),
        ("Gompertz", {"beta": 0.5, "lam": 0.2}, stats.gompertz(0.4, scale=2.0)),
        ("Chen", {"beta": 0.6, "lam": 1.0}, stats.exponpow(0.6)),
        ("GeneralizedExponential", {"alpha": 2.5, "lam": 0.5}, stats.exponweib(2.5, 1, scale=2.0)),
    ],
)
def test_the_shipped_families_are_scipys(name, parameters, peer):
    life, p = getattr(iw.families, name)(**parameters), np.array([1e-6, 0.2, 0.9, 0.9999])
    np.testing.assert_allclose(life.quantile(p), peer.ppf(p), 1e-9)
    np.testing.assert_allclose(life.logpdf(peer.ppf(p)), peer.logpdf(peer.ppf(p)), 1e-9)
    assert life.mean() == pytest.approx(peer.mean(), rel=1e-7)


def test_a_second_mode_is_a_status():
    def logsf(t, a, b):
        return jnp.logaddexp(-a * t, -b * t) - jnp.log(2.0)

    mixture, rng = define("mixture", ["a", "b"], logsf=logsf), np.random.default_rng(0)
    times = rng.exponential(size=(2, 60)) * np.array([[1.0, 30.0], [0.1, 1e3]]).repeat(30, 1)
    prior = {"a": iw.LogNormal(-1.0, 3.0), "b": iw.LogNormal(-2.0, 3.0)}
    post = iw.fit(iw.Sample(times), mixture, prior)
    assert (post.status == iw.Status.SECOND_MODE).all()
    assert np.isnan(post.mean("a")).all()
    with pytest.raises(iw.NoAnswerError, match="second mode"):
        iw.mle(iw.Sample(times[0]), mixture)


def test_a_mean_that_grows_until_its_formula_overflows_is_withheld():
    """With every time below 1, k must grow exponentially in c."""
    post = iw.fit(iw.Sample([0.4135, 0.419, 0.4332, 0.5212]), iw.families.BurrXII)
    with pytest.warns(iw.AnswerWarning, match="may be infinite"):
        assert np.isnan(post.mean("k"))


def test_a_ridge_and_an_improper_posterior_are_statuses():
    product = define("product", ["a", "b"], logsf=lambda t, a, b: -a * b * t)
    with pytest.raises(iw.NoAnswerError, match="improper"):
        iw.fit(mixed(), product)
    with pytest.raises(iw.NoAnswerError, match="no MLE"):
        iw.mle(mixed(), product)
    # As beta goes to 0 the Gompertz is an exponential, whose likelihood is not 0.
    priors = {"beta": iw.Gamma([0.0, 0.01, 2.0], [0.0, 0.01, 1.0]), "lam": iw.Gamma(1, 1)}
    statuses = iw.fit(mixed(), iw.families.Gompertz, priors).status.tolist()
    assert statuses == [iw.Status.IMPROPER, iw.Status.RIDGE, iw.Status.OK]


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: define("x", ["a"], logsf=lambda t, a: a * t), "logsf is above 0"),
        (lambda: define("x", ["a"], logcdf=lambda t, a: -a * t), "F.t. falls"),
        (lambda: define("x", ["a"], logsf=lambda t, a: -a * t / (1 + t)), "does not rise to 1"),
        (lambda: define("x", ["a"], logsf=lambda t, a: -a - t), "does not start from 0"),
        (lambda: define("x", ["a"], logsf=lambda t, a: -jnp.sqrt(t - a)), "is NaN at t"),
        (
            lambda: define("x", ["a"], logsf=lambda t, a: -a * t, logpdf=lambda t, a: -t),
            "not the density",
        ),
        (
            lambda: define("x", ["a"], logsf=lambda t, a: -a * t, quantile=lambda p, a: p),
            "not the inverse",
        ),
        (lambda: define("x", ["a"], logsf=lambda t, a: -np.exp(a * t)), "jax.numpy"),
        (lambda: define("x", ["a", "b"], logsf=lambda t, a: -a * t), r"function of \(t, a, b\)"),
        (lambda: define("x", list("abcdefghijklm"), logsf=max), "12"),
        (lambda: define("x", ["mean"], logsf=max), "cannot be a parameter's name"),
        (lambda: define("x", ["sample"], logsf=max), "cannot be a parameter's name"),
        (lambda: define("x", ["a"]), "exactly one"),
        (lambda: OWN(k=1.0), "takes k and lam"),
        (lambda: iw.fit(mixed(), OWN, GAMMAS), "can name k, lam"),
        (lambda: iw.fit(mixed(), OWN, {"lam": iw.Fixed(-1.0)}), "must be positive"),
        (lambda: iw.fit(mixed(), OWN, method="ars", key=0), "does not promise"),
        (lambda: iw.fit(mixed(), OWN, PRIOR).mean("shape"), "Expected 'k', 'lam'"),
    ],
)
def test_what_is_wrong_is_named(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()


def test_a_function_that_takes_the_parameters_in_another_order_is_refused():
    with pytest.raises(ValueError, match=r"in the order \(shape, rate\)"):
        iw.families.define("w", ["shape", "rate"], logsf=lambda t, rate, shape: -rate * t**shape)


def test_any_parameter_can_be_known():
    family = iw.families.define(
        "w", ["scale", "shape"], logsf=lambda t, scale, shape: -((t / scale) ** shape)
    )
    right = iw.mle(mixed(), iw.Weibull, shape=2.0).scale
    assert iw.mle(mixed(), family, shape=2.0).scale == pytest.approx(right, rel=1e-8)
    best = iw.mle(mixed(), iw.Weibull)
    assert iw.mle(mixed(), family, scale=best.scale).shape == pytest.approx(best.shape, rel=1e-8)


GAMMA = define("gamma", ["a", "b"], logsf=lambda t, a, b: jnp.log(gammaincc(a, b * t)))
TIMES = np.array([0.4, 0.9, 1.3, 1.9, 2.2, 3.8, 5.1])


def test_a_gamma_family_has_scipys_tails():
    lower = define("gamma", ["a"], logcdf=lambda t, a: jnp.log(gammainc(a, t)))
    a, p = np.geomspace(0.05, 2000, 15)[:, None], np.geomspace(1e-12, 0.5, 15)
    np.testing.assert_allclose(lower(a).cdf(special.gammaincinv(a, p)) / p, 1, 1e-10)
    np.testing.assert_allclose(GAMMA(a, 1.0).sf(special.gammainccinv(a, p)) / p, 1, 1e-10)


def test_a_gamma_family_has_the_textbooks_mle_and_information():
    best, (a, _, scale) = iw.mle(iw.Sample(TIMES), GAMMA), stats.gamma.fit(TIMES, floc=0)
    np.testing.assert_allclose([best.a, best.b], [a, 1 / scale], 1e-8)
    variance = a / len(TIMES) / (a * special.polygamma(1, a) - 1)
    assert best.standard_error("a") == pytest.approx(np.sqrt(variance))


def test_a_family_with_a_scale_has_its_mle_in_any_unit_of_time():
    family = define("gamma", ["a", "s"], logsf=lambda t, a, s: jnp.log(gammaincc(a, t / s)))
    for unit in (1e-4, 1e3, 1e6):
        times = stats.gamma(0.5, scale=unit).rvs(25, random_state=1)
        assert iw.mle(iw.Sample(times), family).a == pytest.approx(
            stats.gamma.fit(times, floc=0)[0]
        )


def test_a_censored_gamma_sample_has_the_mle_and_the_posterior_of_scipys_likelihood():
    def log_likelihood(a, b):
        life = stats.gamma(a, scale=1 / b)
        return sum(life.logpdf(time) for time in TIMES) + 5 * life.logsf(TIMES[-1])

    sample = iw.Type2(12, 7).observe(TIMES)
    best = iw.mle(sample, GAMMA)
    peak = optimize.minimize(lambda x: -log_likelihood(*np.exp(x)), [0.0, 0.0], tol=1e-9)
    np.testing.assert_allclose([best.a, best.b], np.exp(peak.x), 1e-5)

    a, b = np.geomspace(0.01, 20, 120)[:, None], np.geomspace(1e-6, 10, 200)
    weight = np.exp(log_likelihood(a, b) - a - b) * (a * b) ** 2
    post = iw.fit(sample, GAMMA, {"a": iw.Gamma(2, 1), "b": iw.Gamma(2, 1)})
    assert post.mean("a") == pytest.approx((a * weight).sum() / weight.sum())


def test_a_function_that_jax_cannot_differentiate_is_named():
    family = define("odd", ["a"], logsf=lambda t, a: -t * jax.lax.igamma_grad_a(a, 1.0) ** 2)
    with pytest.raises(ValueError, match="JAX lacks a rule.*igamma_grad_a"):
        iw.mle(iw.Sample(TIMES), family)


def pareto(t, least, a):
    return -a * jnp.log(jnp.maximum(t / least, 1))


@pytest.mark.parametrize(
    ("parameters", "formula"),
    [
        (["least", "a"], {"logsf": pareto}),
        (["a", "b"], {"logcdf": lambda t, a, b: jnp.where(t < b, a * jnp.log(t / b), 0.0)}),
        (["b"], {"logsf": lambda t, b: jnp.log1p(-jnp.minimum(t / b, 1))}),
    ],
    ids=["Pareto", "power function", "uniform"],
)
def test_a_support_that_depends_on_a_parameter_is_named(parameters, formula):
    family = define("edged", parameters, **formula)
    with pytest.raises(iw.NoAnswerError, match="support depends on a parameter"):
        iw.fit(iw.Sample(TIMES), family, dict.fromkeys(parameters, iw.LogNormal(0.0, 0.7)))


def test_the_remedies_for_such_a_support_give_the_right_posterior():
    family, sample = define("pareto", ["least", "a"], logsf=pareto), iw.Sample(TIMES)
    post = iw.fit(sample, family, {"least": iw.Fixed(0.3)})
    assert post.mean("a") == pytest.approx(len(TIMES) / np.log(TIMES / 0.3).sum())

    uniform = define("uniform", ["b"], logcdf=lambda t, b: jnp.minimum(jnp.log(t / b), 0.0))
    assert iw.mle(iw.Sample.stack([sample] * 2), uniform).status[0] == iw.Status.MOVING_SUPPORT
    post = iw.fit(sample, uniform, {"b": iw.Uniform(TIMES.max(), np.inf)})
    assert post.quantile("b", 0.5) == pytest.approx(TIMES.max() * 2 ** (1 / 6))


def test_a_support_with_a_known_end_is_not_blamed():
    family = define("pareto", ["a"], logsf=lambda t, a: pareto(t, 1.0, a))
    with pytest.raises(iw.NoAnswerError, match="improper"):
        iw.fit(iw.Sample([2.0], [np.inf]), family)
