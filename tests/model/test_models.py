"""The other models, against an independent sampler, SciPy's distributions and simple fits."""

import numpy as np
import pytest
from scipy import integrate, stats

import iwjax as iw
from experiments.model_problems import KINDS
from experiments.model_stress import outcomes

A, B = stats.weibull_min(0.8, scale=3.0), stats.weibull_min(3.0, scale=2.0)
MODES = iw.models.CompetingRisks(iw.Weibull)
TWO_MODES = MODES(**{"shape[a]": 0.8, "scale[a]": 3.0, "shape[b]": 3.0, "scale[b]": 2.0})
STEPPED = iw.models.StepStress(iw.Weibull, [1.0])(**{"scale[0]": 2.0, "scale[1]": 0.5, "shape": 3})
# Each truth, and its survival function.
TRUTHS = {
    "modes": (TWO_MODES, lambda t: A.sf(t) * B.sf(t)),
    "steps": (STEPPED, lambda t: B.sf(np.maximum(t, 4 * t - 3))),
    "defective": (
        iw.models.Defective(iw.Weibull)(shape=3.0, scale=2.0, defective=0.6),
        lambda t: 1 - 0.6 * B.cdf(t),
    ),
    "threshold": (
        iw.models.Threshold(iw.Weibull)(shape=3.0, scale=2.0, threshold=0.4),
        lambda t: B.sf(t - 0.4),
    ),
    "exponentiated": (
        iw.families.ExponentiatedWeibull(1.5, 2.0, 0.7),
        stats.exponweib(0.7, 1.5, scale=2.0).sf,
    ),
    "gamma": (iw.families.GeneralizedGamma(1.5, 2.0, 0.7), stats.gengamma(0.7, 1.5, scale=2.0).sf),
}


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "regression"])
def test_intervals_agree_with_an_independent_sampler(kind):
    found = list(outcomes(KINDS[kind](np.random.default_rng(3)), size=60_000))
    assert {each.verdict for each in found} == {"right"}, found


@pytest.mark.parametrize("name", TRUTHS)
def test_a_truth_has_its_distribution_and_simulates_from_it(name):
    (truth, sf), times = TRUTHS[name], np.array([0.5, 0.9, 1.2, 1.6])
    np.testing.assert_allclose(truth.sf(times), sf(times), rtol=1e-10)
    np.testing.assert_allclose(truth.pdf(times), (sf(times - 1e-6) - sf(times + 1e-6)) / 2e-6, 1e-6)
    np.testing.assert_allclose(truth.quantile(1 - sf(times)), times, rtol=1e-7)
    failures = iw.Type1(10, 1.6).simulate(0, truth, 400).failures
    assert stats.binomtest(int(failures.sum()), 4000, 1 - sf(1.6)).pvalue > 0.001


def test_simulated_causes_follow_the_hazards():
    sample = iw.Complete(10).simulate(0, TWO_MODES, 400)
    share = integrate.quad(lambda t: A.pdf(t) * B.sf(t), 0, np.inf)[0]
    assert stats.binomtest(int((sample.cause == "a").sum()), 4000, share).pvalue > 0.001


def test_masked_causes_and_intervals_have_their_likelihood():
    sample = iw.Sample(
        [0.5, 1.0, 0.0, 1.0, 2.0], [0.5, 1.0, 0.7, 1.8, np.inf], cause=[*"a?ab", None]
    )
    first = integrate.quad(lambda t: A.pdf(t) * B.sf(t), 0, 0.7)[0]
    second = integrate.quad(lambda t: B.pdf(t) * A.sf(t), 1.0, 1.8)[0]
    either = A.pdf(1.0) * B.sf(1.0) + B.pdf(1.0) * A.sf(1.0)
    right = np.log([A.pdf(0.5) * B.sf(0.5), either, first, second, A.sf(2.0) * B.sf(2.0)]).sum()
    assert iw.log_likelihood(sample, TWO_MODES) == pytest.approx(right, abs=1e-4)


def test_known_causes_factorise_and_a_mode_can_be_designed_out():
    sample = iw.Type2(30, 24).simulate(1, TWO_MODES)
    alone = iw.Sample(
        sample.lower, np.where(sample.cause == "b", sample.upper, np.inf), sample.count
    )
    right = np.log(iw.fit(alone, iw.Weibull).interval(iw.BLife(0.1)))
    found = np.log(iw.fit(sample, MODES).at(without="a").interval(iw.BLife(0.1)))
    np.testing.assert_allclose(found, right, atol=0.03 * np.ptp(right) / 3.9)


def test_a_lots_effect_is_integrated_out():
    lower, upper, lot = np.array([1.0, 2.5, 3.0, 3.0]), np.array([1.0, 2.5, np.inf, np.inf]), "xxxy"
    sample = iw.Sample(lower, upper, [1, 1, 2, 40], covariates={"lot": list(lot)})

    def integrand(z, rows):
        law = stats.weibull_min(2.0, scale=3.0 * np.exp(0.8 * z))
        each = np.where(lower == upper, law.pdf(lower), law.sf(lower)) ** sample.count
        return each[rows].prod() * stats.norm.pdf(z)

    right = sum(np.log(integrate.quad(integrand, -8, 8, (rows,))[0]) for rows in ([0, 1, 2], [3]))
    truth = iw.models.Hierarchical(iw.Weibull, "lot")(shape=2.0, scale=3.0, sd=0.8)
    assert iw.log_likelihood(sample, truth) == pytest.approx(right, abs=1e-3)


def test_ties_at_a_threshold_are_refused():
    with pytest.raises(iw.NoAnswerError, match="tied at the least time.*interval"):
        iw.fit(iw.Sample([5.0, 5.0, *range(6, 34)]), iw.models.Threshold(iw.Weibull))


def test_a_likelihood_that_rises_toward_a_power_function_has_no_mle():
    """Early failures, and many just before a last age, as in Aarset's bathtub data."""
    times = np.r_[np.linspace(0.01, 0.8, 20) ** 2, np.linspace(0.97, 1.0, 10)]
    with pytest.raises(iw.NoAnswerError):
        iw.mle(iw.Sample(times), iw.families.ExponentiatedWeibull)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: iw.Sample([1.0, 2.0], cause=["a", None]), "[Rr]ow 1"),
        (
            lambda: iw.log_likelihood(iw.Sample([1.0, 2.0], cause=["a", "c"]), TWO_MODES),
            "[Rr]ow 1.*'c'",
        ),
        (lambda: iw.fit(iw.Sample(np.arange(1, 18), cause=np.arange(17)), MODES), "16"),
        (lambda: iw.models.StepStress(iw.Weibull, [2.0, 1.0]), "in order"),
        (lambda: iw.models.define(["a"], lambda b: iw.Weibull(b, scale=1.0)), "argument called a"),
        (lambda: iw.models.define(["a"], lambda a: a), "distribution"),
    ],
)
def test_a_mistake_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
