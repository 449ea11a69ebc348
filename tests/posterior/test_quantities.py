"""Answers with both parameters unknown, against the slow integration."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import iwjax as iw
from experiments.models import Gumbel, model_of, sign_of
from experiments.oracle import at_most
from experiments.reference import log_hazard, log_life, oracle_for
from iwjax._core.struct import replace
from iwjax._runtime import batched
from iwjax.inference.grid.finite_moments import surely_finite
from iwjax.inference.grid.problem import _diverges
from iwjax.inference.methods import problem_of
from iwjax.models import one_sample
from iwjax.models.quantities import as_quantity
from iwjax.models.variables import Tilt
from iwjax.priors.stated import prior_for
from tests.cases import FAMILIES, GAMMAS, cords, log_shape, mixed


@pytest.fixture(scope="module", params=FAMILIES)
def case(request):
    post = iw.fit(mixed(), request.param, GAMMAS)
    return post, oracle_for(mixed(), post)


def test_quantiles_of_each_quantity(case):
    post, oracle = case
    sign = sign_of(post.family)
    fields = [
        ("shape", log_shape),
        ("rate", lambda x, log_rate: log_rate),
        (iw.BLife(0.1), log_life(Gumbel(sign), 0.1)),
        (iw.Hazard(1.3), log_hazard(Gumbel(sign), 1.3)),
        (lambda shape, rate: shape + rate, lambda x, log_rate: np.logaddexp(x, log_rate)),
    ]
    for quantity, field in fields:
        event = at_most(field, np.log(post.quantile(quantity, 0.05)))
        assert oracle.probability(event) == pytest.approx(0.05, abs=2e-6), quantity


def test_reliability_and_lives_tell_the_same_story(case):
    post, _ = case
    bound = post.quantile(iw.BLife(0.1), 0.05)
    assert post.quantile(iw.Reliability(bound), 0.05) == pytest.approx(0.9, rel=1e-6)


def test_the_hpd_interval_has_its_mass_and_level_ends(case):
    post, oracle = case
    ends = np.array(post.interval("shape", 0.9, hpd=True))

    def cdf(shape):
        return oracle.probability(at_most(log_shape, np.log(shape)))

    assert cdf(ends[1]) - cdf(ends[0]) == pytest.approx(0.9, abs=2e-6)
    slopes = [(cdf(end + 2e-4) - cdf(end - 2e-4)) / 4e-4 for end in ends]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-4)
    np.testing.assert_allclose(post.pdf("shape", ends), slopes, rtol=1e-5)


def test_moments_and_linex(case):
    post, oracle = case

    def shape(x, log_rate):
        return np.exp(x) + 0 * log_rate

    mean = oracle.mean(shape)
    variance = oracle.mean(lambda *point: (shape(*point) - mean) ** 2)
    linex = -np.log(oracle.mean(lambda *point: np.exp(-2 * shape(*point)))) / 2
    assert post.variance("shape") == pytest.approx(variance, rel=3e-6)
    assert post.estimate("shape", iw.Linex(2.0)) == pytest.approx(linex, rel=3e-6)
    difference = post.mean(lambda shape, rate: rate - shape)
    assert difference == pytest.approx(post.mean("rate") - mean, rel=3e-6)


@pytest.mark.parametrize("quantity", ["scale", lambda dist: dist.mean()], ids=["scale", "life"])
def test_a_mean_that_is_infinite_is_called_infinite(quantity):
    with pytest.warns(iw.AnswerWarning, match="infinite"):
        assert iw.fit(cords(), iw.Weibull).mean(quantity) == np.inf


def test_a_power_of_the_rate_exists_in_one_unit_and_not_in_another():
    in_hundreds, loss = cords(), iw.GeneralEntropy(3.0)
    post = iw.fit(in_hundreds, iw.Weibull)
    tilted = oracle_for(in_hundreds, post, lambda x, log_rate: -3 * log_rate)
    expected = np.exp((oracle_for(in_hundreds, post).log_total - tilted.log_total) / 3)
    assert post.estimate("rate", loss) == pytest.approx(expected, rel=3e-6)
    in_hours = iw.Type2(12, 9).observe(iw.datasets.appliance_cords())
    with pytest.raises(iw.NoAnswerError, match="no estimate exists"):
        iw.fit(in_hours, iw.Weibull).estimate("rate", loss)


def test_the_shape_of_records_is_gamma():
    values = np.array([0.654, 0.613, 0.315, 0.297, 0.269, 0.265])
    post = iw.fit(iw.LowerRecords(6).observe(values), iw.InverseWeibull)
    expected = special.gammaincinv(5, [0.025, 0.975]) / np.log(values / values[-1]).sum()
    np.testing.assert_allclose(post.interval("shape"), expected, rtol=3e-6)


@pytest.mark.parametrize(
    ("ask", "complaint"),
    [
        (lambda post: post.mean("alpha"), "Expected 'shape'"),
        (lambda post: post.quantile("shape", 95), "p must lie strictly between 0 and 1, not 95"),
        (lambda post: post.interval("shape", 1.0), "level must lie"),
        (lambda post: post.interval("shape", hpd=True, side="lower"), "side must be"),
        (lambda post: post.cdf("shape", np.nan), "value must be a number"),
        (lambda post: post.mean(iw.BLife(10)), "0.1 for B10"),
        (lambda post: post.estimate("shape", "linex"), "loss must be"),
        (lambda post: post.estimate("shape", iw.Linex(0)), "must not be 0"),
        (lambda post: post.mean(lambda a, b, c: a), "must take"),
    ],
)
def test_bad_questions_are_named(ask, complaint):
    with pytest.raises(ValueError, match=complaint):
        ask(iw.fit(cords(), iw.Weibull))


def test_moments_exist_when_every_time_is_far_below_the_priors_unit():
    """At steep shapes the likelihood then points to a rate that the prior rules out."""
    for unit in np.geomspace(0.05, 0.6, 8):
        sample = iw.Type2(50, 9).observe(unit * cords().lower[:9])
        post = iw.fit(sample, iw.Weibull, iw.Prior(iw.Gamma(2, 1), iw.Gamma(1, 1)))
        expected = oracle_for(sample, post).mean(lambda x, v: np.exp(-x + 0 * v))
        assert post.estimate("shape", iw.Entropy()) == pytest.approx(1 / expected, rel=1e-5)


def test_an_inverse_moment_of_the_reliability_is_infinite_beyond_its_bound():
    sample = iw.Complete(3).observe([1.0, 2.0, 4.0])
    post = iw.fit(sample, iw.InverseWeibull, iw.Prior(iw.Gamma(2, 1), iw.Gamma(1, 0)))
    # The rate integrates out of E[1 / z(t)], and leaves exp(shape * (log(t / 8) - 1)).
    loss, bound = iw.GeneralEntropy(1.0), 8 * np.e
    assert 0 < post.estimate(iw.Reliability(0.5 * bound), loss) < 1
    with pytest.raises(iw.NoAnswerError, match="infinite"):
        post.estimate(iw.Reliability(1.1 * bound), loss)


@pytest.mark.parametrize("family", [iw.Weibull, iw.InverseWeibull])
def test_a_proof_that_a_moment_is_finite_never_contradicts_the_search(family):
    """Over priors, quantities and powers on both sides of each condition in the proofs."""
    parts = [iw.Gamma(0.5, 1), iw.LogNormal(0, 1), iw.Uniform(0, 3), iw.Uniform(0.5, 3)]
    sample, powers = iw.Type2(5, 1).observe([0.7]), np.array([-3.0, -0.3, 0.3, 3.0])
    proved = infinite = 0
    for shape, level, on in itertools.product(parts, parts, ["rate", "scale"]):
        prior = iw.Prior(shape, **{on: level})
        problem = problem_of(one_sample.model_of(family), sample, prior)
        for quantity in ["shape", "rate", "scale", iw.BLife(0.1), iw.BLife(0.9)]:
            tilt = Tilt(as_quantity(quantity, family), powers, True)
            is_proved = surely_finite(tilt, sample, prior, problem.parametrisation) & np.ones(
                4, bool
            )
            is_infinite = batched(_diverges, replace(problem, tilt=tilt))
            assert not (is_proved & is_infinite).any(), (prior, quantity)
            proved, infinite = proved + is_proved.sum(), infinite + is_infinite.sum()
    assert min(proved, infinite) > 100


@pytest.mark.parametrize("family", [iw.Weibull, iw.InverseWeibull, iw.families.LogLogistic])
def test_a_batchs_hazards_and_rates_in_hours(family):
    batch = iw.Type2(50, 9).simulate(4, family(1.8, scale=8000.0), 20)
    post, oracle = iw.fit(batch, family), oracle_for(batch[3], iw.fit(batch[3], family))
    fields = {iw.Hazard(3000.0): log_hazard(model_of(family), 3000.0), "rate": lambda _, v: v}
    for quantity, field in fields.items():
        ends = [np.log(end[3]) for end in post.interval(quantity)]
        chances = [oracle.probability(at_most(field, end)) for end in ends]
        np.testing.assert_allclose(chances, [0.025, 0.975], atol=2e-6)


@pytest.mark.parametrize(
    ("family", "function", "name"),
    [
        (iw.families.LogNormal, lambda mu, sigma: mu, "mu"),
        (iw.families.LogNormal, lambda shape, rate: rate, "rate"),
        (iw.families.LogLogistic, lambda shape, scale: scale, "scale"),
        (iw.Weibull, lambda shape, scale: scale, "scale"),
        (iw.Weibull, lambda k, scale: scale, "scale"),
        (iw.Weibull, lambda rate, shape: shape, "shape"),
        (iw.Weibull, lambda shape, lam: lam, "rate"),
        (iw.InverseWeibull, lambda a, b: b, "rate"),
    ],
)
def test_a_functions_arguments_get_the_parameters_that_they_name(family, function, name):
    best = iw.mle(mixed(), family)
    assert best.estimate(function) == pytest.approx(getattr(best.distribution, name), rel=1e-12)


@pytest.mark.parametrize(
    ("family", "function"),
    [(iw.families.LogNormal, lambda a, b: b), (iw.Weibull, lambda mu, s: s)],
)
def test_an_argument_that_could_be_either_of_two_parameters_is_refused(family, function):
    with pytest.raises(ValueError, match="not clear which parameter"):
        as_quantity(function, family)


def test_a_constant_that_changes_within_a_users_jit_changes_the_answer():
    post, weights = iw.fit(mixed(), iw.Weibull, GAMMAS), [np.ones(2)]

    def weighted(shape, rate):
        return jax.jit(lambda x: (x * weights[0]).sum())(shape)

    before = post.mean(weighted)
    weights[0] = 10 * weights[0]
    assert post.mean(weighted) == pytest.approx(10 * before, rel=1e-9)


def test_a_joint_prior_whose_arguments_name_other_parameters_is_refused():
    prior = iw.Prior(joint=lambda shape, scale: -shape - scale)
    with pytest.raises(ValueError, match=r"log density of \(shape, rate\)"):
        prior_for(iw.Weibull, prior)


def test_a_function_of_eta_or_of_one_parameter_is_not_misread_silently():
    with pytest.raises(ValueError, match="eta usually means the scale"):
        as_quantity(lambda beta, eta: eta, iw.Weibull)
    with pytest.raises(ValueError, match="write lambda life: life.scale"):
        as_quantity(lambda scale: scale, iw.Weibull)


def test_a_linex_loss_that_diverges_beyond_a_deep_valley_has_no_estimate():
    """The rate is gamma, and so exp(scale) = exp(rate^-1/2) has no mean; exp(-scale) has."""
    times = np.linspace(0.5, 2.0, 9)
    post = iw.fit(iw.Sample(times), iw.Weibull, iw.Prior(iw.Fixed(2.0), iw.Gamma(3, 2)))
    with pytest.raises(iw.NoAnswerError):
        post.estimate("scale", iw.Linex(-1.0))
    rate = stats.gamma(12, scale=1 / (2 + (times**2).sum()))
    expected = -np.log(rate.expect(lambda x: np.exp(-(x**-0.5))))
    assert post.estimate("scale", iw.Linex(1.0)) == pytest.approx(expected, rel=1e-6)
