import warnings

import jax
import numpy as np
import pytest
from scipy import integrate

import iwjax as iw
from experiments.models import Gumbel, model_of
from experiments.oracle import at_most
from experiments.problems import random_problem
from experiments.reference import is_improper, log_hazard, log_life, oracle_for
from experiments.stress import check


# Proper problems of six schemes, most of which share their kernels.
@pytest.mark.parametrize("seed", [2, 5, 12, 14, 26, 30])
def test_random_problems_are_answered_within_the_tolerance(seed):
    checks = list(check(random_problem(seed, most_failures=50), seed))
    assert {one.outcome for one in checks} <= {"right", "unchecked"}, checks
    assert sum(one.outcome == "right" for one in checks) >= 4


@pytest.mark.parametrize(("kind", "seed"), [("symmetric", 1101), ("defined", 1002)])
def test_so_are_those_of_the_other_families(kind, seed):
    checks = check(random_problem(seed, 12, kind), seed)
    assert {one.outcome for one in checks} == {"right"}, checks


@pytest.mark.parametrize("seed", [4, 15], ids=["no failure", "one failure"])
def test_the_slow_integration_confirms_a_refusal_until_the_prior_is_proper(seed):
    problem = random_problem(seed, most_failures=50)
    assert [one.outcome for one in check(problem, seed)] == ["improper"]
    proper = iw.Prior(iw.Gamma(2, 1), iw.Gamma(2, 1))
    assert not is_improper(problem.sample, type(problem.truth), proper)


def test_a_mean_whose_terms_underflow_on_the_first_grid_is_not_zero():
    _, truth, sample, prior = random_problem(579)
    post = iw.fit(sample, type(truth), prior)
    totals = [oracle_for(sample, post, tilt).log_total for tilt in (None, lambda _, v: v)]
    assert np.log(post.mean("rate")) == pytest.approx(totals[1] - totals[0], rel=1e-6)


@pytest.mark.parametrize(
    ("times", "n", "fraction", "may_be_flagged"),
    [([92.86194257, 113.498953], 2, 0.1, False), ([1903947.1, 2562429.2], 21, 0.01, True)],
)
def test_a_kink_in_the_sum_over_the_rows_is_not_overlooked(times, n, fraction, may_be_flagged):
    """With two failures much of the mass is at tiny shapes, where a B-life is 0 or infinite."""
    sample = iw.Type2(n, 2).observe(times)
    post = iw.fit(sample, iw.Weibull)
    with warnings.catch_warnings(record=True) as flags:
        warnings.simplefilter("always" if may_be_flagged else "error", iw.AnswerWarning)
        bound = np.log(post.quantile(iw.BLife(fraction), 0.025))
    oracle, step = oracle_for(sample, post), 1e-5 * abs(bound)
    below, above = (
        oracle.probability(at_most(log_life(Gumbel(1), fraction), bound + s)) for s in (-step, step)
    )
    assert below < 0.025 < above or iw.AnswerWarning in [flag.category for flag in flags]


def test_a_mean_that_diverges_only_at_huge_shapes_is_infinite():
    """With no failure, E[scale^shape] given the shape grows as exp(shape² sigma² / 2)."""
    _, truth, sample, prior = random_problem(201383)
    post = iw.fit(sample, type(truth), prior)
    with pytest.warns(iw.AnswerWarning, match="is infinite"):
        assert post.mean("rate") == np.inf
    assert oracle_for(sample, post, lambda _, log_rate: log_rate).is_cut_off


def test_the_slow_tail_of_a_likelihood_that_levels_off_is_followed():
    """Two of 30 units fail between the last two visits, which fits any large shape."""
    sample = random_problem(50275).sample
    gap = np.log(sample.upper[4] / sample.lower[4])

    def marginal(log_shape):  # Frullani's integral over the rate
        share = -np.expm1(-np.exp(log_shape) * gap)
        return -np.log1p(-((share / (30 - share)) ** 2)) * np.exp(-log_shape)

    post = iw.fit(sample, iw.Weibull)
    end = np.log(post.quantile("shape", 0.975))
    below, above = (
        integrate.quad(marginal, *ends, epsabs=0)[0] for ends in ((-30, end), (end, 60))
    )
    slow = oracle_for(sample, post).probability(at_most(lambda x, v: x + 0 * v, end))
    assert [below / (below + above), slow] == pytest.approx([0.975, 0.975], abs=1e-7)


@pytest.mark.parametrize(
    ("kind", "most_failures", "seed"), [("symmetric", 30, 700068), ("weibulls", 1000, 600259)]
)
def test_a_hazard_that_levels_off_is_answered(kind, most_failures, seed):
    """The first leaves a kink in the sum over the shapes. The second is constant to rounding."""
    checks = check(random_problem(seed, most_failures, kind), seed, only="Hazard")
    assert [one.outcome for one in checks] == ["right"]


def test_the_slow_integration_sees_an_event_beside_a_cliff():
    """With no failure the posterior ends at a shape of 12, where all the short lives lie. The
    quantile is from a plain sum over 28,000 x 1,500 points."""
    _, truth, sample, prior = random_problem(900449)
    post, log_b10 = iw.fit(sample, type(truth), prior), 17.170172
    assert np.log(post.quantile(iw.BLife(0.1), 0.025)) == pytest.approx(log_b10, abs=1e-5)
    event = at_most(log_life(model_of(type(truth)), 0.1), log_b10)
    assert oracle_for(sample, post).probability(event) == pytest.approx(0.025, abs=1e-6)


def test_a_kink_in_the_sum_over_the_shapes_gets_more_of_them():
    """The inverse Weibull's hazard at t is below shape / t, and after one failure often near it."""
    _, truth, sample, prior = random_problem(1100144)
    post = iw.fit(sample, type(truth), prior)
    bound = np.log(post.quantile(iw.Hazard(0.00242), 0.975))
    event = at_most(log_hazard(model_of(type(truth)), 0.00242), bound)
    assert oracle_for(sample, post).probability(event) == pytest.approx(0.975, abs=1e-6)


def test_a_hazard_below_the_least_float_is_zero_and_stays_so_as_the_prior_moves(x64):
    sample, hazard = iw.Type2(10, 2).observe([90.0, 95.0]), iw.Hazard(50.0)

    def ends(a):
        prior = iw.Prior(iw.Gamma(a, 0.1), iw.Gamma(0, 0))
        return iw.fit(sample, iw.InverseWeibull, prior).interval(hazard)

    (lower, upper), (slope, _) = jax.jvp(ends, (1.0,), (1.0,))
    post = iw.fit(sample, iw.InverseWeibull, iw.Prior(iw.Gamma(1.0, 0.1), iw.Gamma(0, 0)))
    oracle, field = oracle_for(sample, post), log_hazard(Gumbel(-1), 50.0)
    assert (lower, slope) == (0, 0)
    assert oracle.probability(at_most(field, -746.0)) > 0.025
    assert oracle.probability(at_most(field, np.log(upper))) == pytest.approx(0.975, abs=1e-6)


def test_a_span_that_swings_about_a_cliff_settles_beyond_it():
    """With no failure, the prior on the rate cuts the shape off at about 30."""
    _, truth, sample, prior = random_problem(971198)
    post = iw.fit(sample, type(truth), prior)
    totals = [oracle_for(sample, post, tilt).log_total for tilt in (None, lambda x, _: x)]
    assert np.log(post.mean("shape")) == pytest.approx(totals[1] - totals[0], abs=1e-5)


def test_the_slow_integration_takes_a_range_whose_ends_have_no_finite_ratio():
    low, high, shape = 1e-9, 1e304, 1e-3
    found = Gumbel(-1).log_chance(np.log([shape]), np.zeros(1), low, high)
    assert np.exp(found) == pytest.approx(np.exp(-(high**-shape)) - np.exp(-(low**-shape)))
