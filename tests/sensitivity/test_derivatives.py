"""Derivatives in the prior, against central differences and closed forms."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import iwjax as iw
from iwjax import Answer
from iwjax.data.sample import condensed
from tests.cases import FAMILIES, cords, guinea_pigs, mixed

HYPER = np.array([2.0, 1.0, 1.5, 0.8])
TIMES = cords().lower[:9]
ANSWERS = [
    Answer.mean("rate"),
    Answer.estimate("shape", iw.Linex(0.5)),
    Answer.estimate("shape", iw.GeneralEntropy(1.5)),
    Answer.estimate("scale", iw.AsymmetricLinear(1, 3)),
    Answer.upper("shape", 0.9, hpd=True),
    Answer.probability(iw.Future(1, 10), 0.5),
    Answer.upper(iw.Remaining(1, row=9), 0.9),
    Answer.log_marginal_likelihood(),
]


def gammas(hyper):
    return iw.Prior(iw.Gamma(hyper[0], hyper[1]), iw.Gamma(hyper[2], hyper[3]))


def schemes():
    return iw.Sample.stack(
        [
            cords(),
            mixed(),
            iw.MidType2(12, 4, 3).observe(TIMES),
            iw.ProgressiveType2([2, 0, 0, 1, 0, 0, 0, 0, 3]).observe(TIMES),
            condensed(iw.Type1(20, 1.5).observe(TIMES)),  # so that row 9 is censored in all
        ]
    )


def differences(function, point, step=2e-2):
    """Of fourth order, so that the step can dwarf the error of the integrals."""

    def along(way):
        far_low, low, high, far_high = (function(point + k * step * way) for k in (-2, -1, 1, 2))
        return (8 * (high - low) - (far_high - far_low)) / (12 * step)

    return np.stack([along(way) for way in np.eye(len(point))], -1)


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: answer.label)
def test_derivatives_match_central_differences_for_a_batch_of_schemes(answer):
    family = FAMILIES[ANSWERS.index(answer) % len(FAMILIES)]
    found = iw.prior_sensitivity(iw.fit(schemes(), family, gammas(HYPER)), answer.function)
    expected = differences(
        lambda h: answer(iw.fit(schemes(), family, gammas(h), tolerance=1e-8)), HYPER
    )
    largest = np.abs(expected).max(-1, keepdims=True)
    np.testing.assert_allclose(found.derivative[:, 0] / largest, expected / largest, atol=1e-5)
    assert not found.status.any()
    assert not found.monte_carlo_error.any()


def conjugate(shape, a, b):
    """The gamma posterior of the cords' rate, and the log marginal likelihood."""
    new_a, new_b = a + 9, b + (cords().count * cords().lower ** shape).sum()
    constant = 9 * np.log(shape) + (shape - 1) * np.log(TIMES).sum()
    gain = special.gammaln(new_a) - new_a * np.log(new_b) - special.gammaln(a) + a * np.log(b)
    return new_a, new_b, constant + gain


def test_the_table_has_the_closed_forms_of_the_conjugate_case():
    post = iw.fit(cords(), iw.Weibull, iw.Prior(iw.Fixed(3.0), iw.Gamma(2.0, 4.0)))
    answers = {"mean": Answer.mean("rate"), "evidence": Answer.log_marginal_likelihood()}
    found = iw.prior_sensitivity(post, answers)
    a, b, _ = conjugate(3.0, 2.0, 4.0)
    growth = (cords().count * cords().lower ** 3 * np.log(cords().lower)).sum()
    of_mean = np.array([-a * growth / b**2, 1 / b, -a / b**2])
    of_evidence = [
        3 + np.log(TIMES).sum() - a * growth / b,
        special.digamma(a) - special.digamma(2) + np.log(4 / b),
        2 / 4 - a / b,
    ]
    assert found.hyperparameters == ("shape.value", "rate.a", "rate.b")
    np.testing.assert_allclose(found.derivative, [of_mean, of_evidence], rtol=1e-5)
    np.testing.assert_allclose(found.elasticity[0], of_mean * [3, 2, 4] / (a / b), rtol=1e-5)
    np.testing.assert_allclose(found.shift[0], of_mean * [3, 2, 4] / (a**0.5 / b), rtol=1e-5)
    assert found.rows[1]["derivative"] == found.derivative[0, 1]
    assert f"mean = {a / b:.4g}" in str(found)


@pytest.mark.usefixtures("x64")
def test_hessians_have_the_closed_forms_of_the_conjugate_case():
    def answers(hyper):
        post = iw.fit(cords(), iw.Weibull, iw.Prior(iw.Fixed(3.0), iw.Gamma(*hyper)))
        return post.log_marginal_likelihood, post.quantile("rate", 0.1)

    def exact(hyper):
        a, b, evidence = conjugate(3.0, *hyper)
        return np.array([evidence, stats.gamma.ppf(0.1, a) / b])

    point = np.array([2.0, 4.0])
    expected = differences(lambda h: differences(exact, h), point)
    for found, wanted in zip(jax.hessian(answers)(point), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=2e-5 * np.abs(wanted).max())


OF_DRAWS = [
    Answer.mean("shape"),
    Answer.quantile("rate", 0.1),
    Answer.probability("shape", 2.0),
    Answer.lower("rate", 0.9, hpd=True),
    Answer.quantile(iw.Future(1, 10), 0.5),
]


@pytest.fixture(scope="module")
def exact():
    def answers(hyper):
        post = iw.fit(cords(), iw.Weibull, gammas(hyper))
        return np.array([answer(post) for answer in OF_DRAWS])

    return differences(answers, HYPER)


@pytest.mark.parametrize("method", ["ars", "rwmh"])
def test_covariances_of_draws_agree_with_quadrature_within_their_errors(method, exact):
    functions = {answer.label: answer.function for answer in OF_DRAWS}
    post = iw.fit(cords(), iw.Weibull, gammas(HYPER), method=method, key=0)
    found = iw.prior_sensitivity(post, functions)
    scores = (found.derivative - exact) / found.monte_carlo_error
    assert np.abs(scores).max() < 4
    assert 0.4 < np.sqrt(np.mean(scores**2)) < 2
    assert (found.monte_carlo_error.max(1) < 0.25 * np.abs(exact).max(1)).all()


@pytest.mark.usefixtures("x64")
def test_draws_follow_a_moving_bound_under_grad():
    def mean(upper, **options):
        prior = iw.Prior(iw.Uniform(1.0, upper), iw.Gamma(1, 1))
        return iw.fit(cords(), iw.Weibull, prior, **options).mean("shape")

    expected = differences(lambda upper: mean(upper[0]), np.array([3.5]))[0]
    assert jax.grad(mean)(3.5) == pytest.approx(expected, rel=1e-5)
    # Its Monte Carlo error is about 1%.
    assert jax.grad(mean)(3.5, method="ars", key=0) == pytest.approx(expected, rel=0.04)


def test_edges_steps_and_infinite_answers_are_marked():
    answers = [Answer.mean("shape"), Answer.mean("scale"), Answer.quantile("scale", 0.5)]
    found = iw.prior_sensitivity(iw.fit(cords(), iw.Weibull), answers)
    ok, edge, none = iw.Status.OK, iw.Status.AT_EDGE, iw.Status.NO_DERIVATIVE
    assert found.status.tolist() == [[ok, edge, edge, edge], [none] * 4, [ok, edge, edge, edge]]
    assert np.isnan(found.derivative[1]).all()
    assert np.isnan(found.elasticity[:, 1:]).all()
    assert found.in_widths.tolist() == [False, True, True]
    assert "edge of propriety" in str(found)

    post = iw.fit(cords(), iw.Weibull, iw.Prior(iw.Discrete([2.0, 3.0]), iw.Gamma(1, 1)))
    stepped = iw.prior_sensitivity(post, Answer.quantile("shape", 0.5))
    assert (stepped.status == iw.Status.STEPWISE).all()
    assert "shape.weights[1]" in stepped.hyperparameters


@pytest.mark.usefixtures("x64")
def test_a_derivative_that_is_a_covariance_with_an_infinite_mean_is_nan():
    def mean(hyper):
        prior = iw.Prior(iw.Gamma(2, 1), scale=iw.Gamma(*hyper))
        return iw.fit(guinea_pigs(), iw.Weibull, prior).mean("shape")

    in_a, in_b = jax.grad(mean)(np.zeros(2))
    assert np.isfinite(in_a)
    assert np.isnan(in_b)


def test_a_rows_influence_is_the_effect_of_its_weight():
    def mean(count):
        return iw.fit(iw.Sample(mixed().lower, mixed().upper, count), iw.Weibull).mean("shape")

    found = iw.influence(iw.fit(mixed(), iw.Weibull), Answer.mean("shape"))
    np.testing.assert_allclose(found, differences(mean, mixed().count), atol=1e-5)


def test_influence_leaves_the_number_of_units_to_predict_alone():
    """With a known shape the next failure's CDF is 1 - (b / (b + 3 Δ))^a."""
    post = iw.fit(cords(), iw.Weibull, iw.Prior(iw.Fixed(3.0), iw.Gamma(2.0, 4.0)))

    def chance(count):
        a, b = 2 + count[:9].sum(), 4 + count @ cords().lower ** 3
        return 1 - (b / (b + 3 * (1.6**3 - TIMES[-1] ** 3))) ** a

    found = iw.influence(post, Answer.probability(iw.Remaining(1), 1.6))
    np.testing.assert_allclose(found, differences(chance, cords().count), atol=1e-6)


@pytest.mark.parametrize(
    ("answers", "complaint"),
    [("shape", "Expected an answer"), ([], "at least one"), (lambda post: (1, 2), "one number")],
)
def test_bad_answers_are_named(answers, complaint):
    with pytest.raises(ValueError, match=complaint):
        iw.prior_sensitivity(iw.fit(cords(), iw.Weibull), answers)
