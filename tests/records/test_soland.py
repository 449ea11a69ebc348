"""Soland's method against sums over a dense grid in alpha, and `fit` with a discrete shape."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import iwjax as iw
from experiments.models import sign_of

FLOODS = iw.extract_records(iw.datasets.flood_levels())
BETAS, GAMMAS = np.arange(8, 13) / 10, np.arange(26, 33) / 10
TIMES, RELIABILITIES = np.array([0.613, 0.269]), np.array([0.25, 0.75])
R = iw.Reliability(0.5)


def elicit(beta, gamma):
    """Equations (4.1) and (4.2) of Seo and Kim (2014)."""
    z, hazards = (beta * TIMES) ** -gamma, -np.log1p(-RELIABILITIES)
    b = optimize.brentq(lambda b: np.diff(np.log1p(z / b) / hazards)[0], 1e-3, 1e6, rtol=1e-14)
    return hazards[0] / np.log1p(z[0] / b), b


class Oracle:
    """Prior times likelihood, with axes for beta, gamma and log alpha."""

    def __init__(self, a, b, cell_weights=1.0, records=FLOODS.lower):
        alpha, step = np.exp(np.linspace(-14, 4, 901)), 0.02
        beta, gamma = BETAS[:, None, None], GAMMAS[:, None]
        self.z = lambda t: alpha * (beta * t) ** -gamma
        log_joint = stats.gamma.logpdf(alpha, a[..., None], scale=1 / b[..., None])
        log_joint += sum(np.log(gamma * self.z(x) / x) for x in records) - self.z(records[-1])
        prior = np.broadcast_to(cell_weights, a.shape)[..., None]
        mass = np.exp(log_joint) * alpha * step * prior / prior.sum()
        self.weight, self.log_evidence = mass / mass.sum(), np.log(mass.sum())
        self.values = {"alpha": alpha, "beta": beta, "gamma": gamma, R: -np.expm1(-self.z(0.5))}
        self.values["scale"] = alpha ** (1 / gamma) / beta

    def mean(self, values):
        return (self.weight * values).sum()

    def linex(self, quantity, c):
        return -np.log(self.mean(np.exp(-c * self.values[quantity]))) / c


A, B = np.vectorize(elicit)(BETAS[:, None], GAMMAS)
ORACLE = Oracle(A, B)


@pytest.fixture(scope="module")
def floods():
    return iw.soland(FLOODS, iw.SolandPrior.from_midpoints(BETAS, GAMMAS, FLOODS, (2, 5)))


def test_midpoints_give_the_papers_hyperparameters(floods):
    np.testing.assert_allclose([floods.prior.a, floods.prior.b], [A, B], 1e-9)
    np.testing.assert_allclose(floods.cell_probabilities, ORACLE.weight.sum(-1), 1e-9)
    assert floods.log_marginal_likelihood == pytest.approx(ORACLE.log_evidence, rel=1e-9)
    assert "cannot separate alpha from beta" in repr(floods)


@pytest.mark.parametrize("quantity", ["alpha", "beta", "gamma", R])
def test_flood_estimates_are_exact(floods, quantity):
    assert floods.mean(quantity) == pytest.approx(ORACLE.mean(ORACLE.values[quantity]), rel=1e-8)
    for c in (0.5, 1.5, 2.5, -2.0):
        exact = ORACLE.linex(quantity, c)
        assert floods.estimate(quantity, iw.Linex(c)) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(("quantity", "c"), [(R, 40.0), (R, -30.0), ("gamma", 200.0)])
def test_a_steep_linex_loss_is_still_exact(floods, quantity, c):
    exact = ORACLE.linex(quantity, c)
    assert floods.estimate(quantity, iw.Linex(c)) == pytest.approx(exact, rel=1e-6)


def test_other_moments_and_their_existence(floods):
    alpha, scale = ORACLE.values["alpha"], ORACLE.values["scale"]
    variance = ORACLE.mean((alpha - ORACLE.mean(alpha)) ** 2)
    assert floods.variance("alpha") == pytest.approx(variance, rel=1e-7)
    assert floods.mean("scale") == pytest.approx(ORACLE.mean(scale), rel=1e-7)
    smallest_rate = (B + (BETAS[:, None] * 0.265) ** -GAMMAS).min()
    with pytest.raises(iw.NoAnswerError, match="infinite"):
        floods.estimate("alpha", iw.Linex(-1.01 * smallest_rate))


def test_intervals_and_predictions_have_their_probabilities(floods):
    cells, last = ORACLE.weight.sum(-1), (BETAS[:, None] * 0.265) ** -GAMMAS
    below = [stats.gamma.cdf(end * (B + last), A + 6) for end in floods.interval("alpha", 0.9)]
    np.testing.assert_allclose((cells * below).sum((1, 2)), [0.05, 0.95], atol=1e-7)
    assert floods.quantile("gamma", 0.5) == GAMMAS[np.searchsorted(cells.sum(0).cumsum(), 0.5)]
    for k in (1, 3):
        ends = floods.predict(iw.NextRecord(k)).interval(0.9)
        below = [ORACLE.mean(stats.gamma.sf(ORACLE.z(y) - ORACLE.z(0.265), k)) for y in ends]
        np.testing.assert_allclose(below, [0.05, 0.95], atol=1e-6)


def test_a_stated_prior_with_unequal_weights_on_padded_records():
    rng = np.random.default_rng(1)
    a, b, eta, zeta = (rng.uniform(1, 9, size) for size in ((5, 7), (5, 7), 5, 7))
    prior = iw.SolandPrior(iw.Discrete(BETAS, eta), iw.Discrete(GAMMAS, zeta), a, b)
    shorter = iw.extract_records([0.9, 0.5, 0.4])
    posterior = iw.soland(iw.Sample.stack([FLOODS, shorter])[1], prior)
    oracle = Oracle(a, b, np.outer(eta, zeta), shorter.lower)
    np.testing.assert_allclose(posterior.cell_probabilities, oracle.weight.sum(-1), 1e-8)
    for quantity in ("alpha", "beta", "gamma", R):
        exact = oracle.linex(quantity, 1.5)
        assert posterior.estimate(quantity, iw.Linex(1.5)) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("reliabilities", "complaint"),
    [
        ([0.05, 0.95], r"R\(0.269\) = 0.95 and R\(0.613\) = 0.05.*gamma above"),
        ([0.7, 0.6], "later"),
    ],
)
def test_reliabilities_that_no_prior_meets_are_named(reliabilities, complaint):
    with pytest.raises(iw.NoAnswerError, match=complaint):
        iw.SolandPrior.from_reliabilities(BETAS, GAMMAS, TIMES, reliabilities)


def test_reliabilities_are_met_from_the_sharpest_priors_to_the_vaguest():
    fastest = 1 - 0.75 ** ((0.613 / 0.269) ** 2.6)
    for early in (fastest - 1e-9, fastest - 1e-4, 0.26):
        prior = iw.SolandPrior.from_reliabilities(BETAS, GAMMAS, TIMES, [0.25, early])
        z = (BETAS[:, None] * TIMES[:, None, None]) ** -GAMMAS
        met = -np.expm1(-prior.a * np.log1p(z / prior.b))
        np.testing.assert_allclose(met.T, np.broadcast_to([0.25, early], (7, 5, 2)), 1e-9)


def test_in_a_batch_an_unmet_prior_is_flagged_and_the_rest_are_exact():
    stated = np.tile(RELIABILITIES, (40, 1))
    stated[7] = 0.05, 0.95
    posterior = iw.soland(FLOODS, iw.SolandPrior.from_reliabilities(BETAS, GAMMAS, TIMES, stated))
    unmet = np.arange(40) == 7
    np.testing.assert_array_equal(posterior.status, unmet * iw.Status.NO_GAMMA_PRIOR)
    expected = np.where(unmet, np.nan, ORACLE.linex("alpha", 0.5))
    np.testing.assert_allclose(posterior.estimate("alpha", iw.Linex(0.5)), expected, 1e-8)


@pytest.mark.usefixtures("x64")
def test_answers_are_differentiable_in_the_stated_reliabilities():
    def answer(stated):
        prior = iw.SolandPrior.from_reliabilities(BETAS, GAMMAS, TIMES, stated)
        return iw.soland(FLOODS, prior).mean("alpha")

    steps = 1e-5 * np.eye(2)
    slopes = [(answer(RELIABILITIES + h) - answer(RELIABILITIES - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(jax.jit(jax.grad(answer))(RELIABILITIES), slopes, 1e-6)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: iw.SolandPrior(BETAS, GAMMAS, np.ones(5), 1.0), r"a has shape \(5,\)"),
        (lambda: iw.SolandPrior(BETAS, GAMMAS, 1.0, 0.0), "b must be positive"),
        (lambda: iw.SolandPrior.from_midpoints(BETAS, GAMMAS, FLOODS, (2, 7)), r"\(2, 7\)"),
        (lambda: iw.SolandPrior.from_reliabilities(1, 2, TIMES, [0.2, 1.0]), "reliabilities"),
        (lambda: iw.soland(FLOODS, iw.Prior()), "SolandPrior"),
    ],
)
def test_bad_input_is_named(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()


@pytest.mark.parametrize(
    ("family", "law"), [(iw.Weibull, stats.weibull_min), (iw.InverseWeibull, stats.invweibull)]
)
def test_fit_takes_a_discrete_shape(family, law):
    times, shapes, weights = np.array([0.6, 0.9, 1.1, 1.7]), np.array([3.0, 1.0, 2.0]), [1, 2, 5]
    prior = iw.Prior(iw.Discrete(shapes, weights), iw.Gamma(2, 1))
    posterior = iw.fit(iw.Type2(n=7, r=4).observe(times), family, prior)

    rate, shape = np.exp(np.linspace(-12, 4, 801))[:, None], shapes
    frozen = law(shape, scale=rate ** (-sign_of(family) / shape))
    mass = np.prod([frozen.pdf(t) for t in times], 0) * frozen.sf(1.7) ** 3
    mass *= stats.gamma.pdf(rate, 2) * rate * 0.02 * weights / 8
    assert posterior.log_marginal_likelihood == pytest.approx(np.log(mass.sum()), rel=1e-6)
    mass /= mass.sum()
    assert posterior.mean("shape") == pytest.approx((mass * shape).sum(), rel=1e-6)
    assert posterior.mean("rate") == pytest.approx((mass * rate).sum(), rel=1e-6)
    assert posterior.cdf("shape", 2.0) == pytest.approx(mass[:, 1:].sum(), rel=1e-6)
    below = (mass * frozen.cdf(1.3)).sum()
    assert posterior.predict(iw.Future()).cdf(1.3) == pytest.approx(below, rel=1e-6)
