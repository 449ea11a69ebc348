"""Plans against closed forms, the Fisher information, and a loop over `fit`."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import special, stats

import iwjax as iw
from iwjax.cli.main import main
from iwjax.planning import removals

TRUTH, KNOWN = iw.Weibull(2.0, scale=1000.0), iw.Prior(iw.Fixed(2.0))
B10 = float(TRUTH.quantile(0.1))


def assert_near(plans, figure, exact, index=0):
    error = getattr(plans.error, figure)[index]
    assert getattr(plans, figure)[index] == pytest.approx(exact, abs=4 * error, rel=2e-3)


def test_a_known_shape_gives_a_trigamma():
    costs = {"unit": 5, "failure": 100, "time": 2}
    plans = iw.plan(
        TRUTH, [iw.Type2(10, 1), iw.Type2(10, 6)], prior=KNOWN, costs=costs, replicates=400
    )
    np.testing.assert_allclose(plans.log_variance, special.polygamma(1, [1, 6]) / 4, 1e-3)
    ratio = np.sqrt(stats.gamma([1, 6]).ppf(0.975) / stats.gamma([1, 6]).ppf(0.025))
    np.testing.assert_allclose(plans.interval_ratio, ratio, 2e-3)
    assert_near(plans, "duration", first := 1000 * special.gamma(1.5) / np.sqrt(10))
    assert_near(plans, "cost", 150 + 2 * first)


@pytest.mark.usefixtures("interpreted")
def test_the_zero_failure_test_has_its_closed_form():
    """Ten units must last until a product that only just fails has a chance of 0.1 to do so."""
    limit, flat = B10 / 3, iw.Prior(iw.Fixed(2.0), iw.Gamma(1, 0))
    needed = limit * np.sqrt(np.log(0.1) / np.log(0.9) / 10)
    schemes, demand = (
        [iw.Type1(10, needed * x) for x in (1.01, 0.99)],
        iw.Requirement(limit, 0.9, most_failures=0),
    )
    plans = iw.plan(TRUTH, schemes, prior=flat, requirement=demand, replicates=2000)
    assert_near(plans, "assurance", TRUTH.sf(1.01 * needed) ** 10)
    assert_near(plans, "false_pass", 0.1 ** (1.01**2))
    assert plans.assurance[1] == 0


@pytest.mark.usefixtures("interpreted")
def test_a_truth_drawn_from_the_prior_passes_wrongly_as_often_as_the_closed_form_says():
    prior, rate_limit = iw.Prior(iw.Fixed(1.0), iw.Gamma(3, 3)), 1.2
    options = {"family": iw.Weibull, "prior": prior, "quantity": "rate", "replicates": 2000}
    plans = iw.plan(
        prior, [iw.Complete(5)], requirement=iw.Requirement(rate_limit, 0.8, "below"), **options
    )
    least_total, belief = stats.gamma(8).ppf(0.8) / rate_limit - 3, stats.gamma(3, scale=1 / 3)

    def passes(rate):
        return stats.gamma(5).sf(least_total * rate)

    assert_near(plans, "assurance", belief.expect(passes))
    assert_near(plans, "false_pass", belief.expect(passes, lb=rate_limit, conditional=True))


def test_a_large_test_agrees_with_the_fisher_information():
    offset = np.log(-np.log(0.9)) - (1 - np.euler_gamma)
    large_sample = (1 + 6 * offset**2 / np.pi**2) / 4 / 1000
    plans = iw.plan(TRUTH, [iw.Complete(1000)], replicates=40)
    assert plans.log_variance[0] == pytest.approx(
        large_sample, rel=0.01, abs=4 * plans.error.log_variance[0]
    )


def test_it_is_a_loop_over_fit_and_counts_the_outcomes_without_a_posterior():
    scheme, prior = iw.Type1(6, 500.0), iw.Prior(iw.Gamma(8, 4))
    plans = iw.plan(TRUTH, [scheme], prior=prior, replicates=20, key=3)
    batch = scheme.simulate(3, TRUTH, 20)
    posts = [iw.fit(batch[i], iw.Weibull, prior) for i in np.flatnonzero(batch.failures)]
    variances = [post.variance(log_b10) for post in posts]
    ratios = [np.divide(*post.interval(iw.BLife(0.1))[::-1]) for post in posts]
    assert plans.answered.log_variance[0] == pytest.approx(np.mean(variances), rel=2e-3)
    assert plans.answered.interval_ratio[0] == pytest.approx(np.mean(ratios), rel=2e-3)
    assert 0 < plans.unanswered.log_variance[0] == 20 - len(posts) == 20 * plans.no_posterior[0]
    assert plans.log_variance[0] == np.inf
    assert f"inf in {20 - len(posts)}; else" in str(plans)


def log_b10(life):
    return (np.log(-np.log(0.9)) - life.log_rate) / life.shape


def test_three_failures_leave_an_infinite_variance_under_the_default_prior():
    plans = iw.plan(TRUTH, [iw.Type2(9, 3), iw.Type2(9, 4)], replicates=20)
    assert plans.unanswered.log_variance.tolist() == [20, 0]


def test_the_fewest_units_are_those_of_the_closed_form():
    """With a known shape the ratio depends only on the number of failures."""
    ratios = np.sqrt(
        stats.gamma(np.arange(1, 30)).ppf(0.975) / stats.gamma(np.arange(1, 30)).ppf(0.025)
    )
    schemes, options = (
        [iw.Type2(2 * r, r) for r in range(20, 11, -1)],
        {"prior": KNOWN, "replicates": 20},
    )
    found = iw.best_plan(TRUTH, schemes, minimize="units", goal={"interval_ratio": 1.65}, **options)
    assert (found.scheme.r, found.reached, found.ties) == (1 + np.argmax(ratios < 1.65), True, [])
    found = iw.best_plan(TRUTH, schemes, minimize="units", goal={"interval_ratio": 1.1}, **options)
    assert (found.scheme.r, found.reached) == (20, False)


@pytest.mark.parametrize("most_listed", [500, 1])
def test_the_shortest_test_keeps_every_unit_to_the_end(most_listed, monkeypatch):
    monkeypatch.setattr(removals, "_MOST_LISTED", most_listed)
    found = iw.best_removals(TRUTH, 6, 3, minimize="duration", prior=KNOWN, replicates=300)
    assert (found.scheme.removals, found.is_exhaustive) == ((0, 0, 3), most_listed > 1)
    assert found.figures.duration[0] != found.finalists.duration.min()  # fresh replicates


def test_common_random_numbers_sharpen_a_difference_and_a_folder_resumes(tmp_path):
    schemes, options = [iw.Type2(10, 5), iw.Type2(11, 5)], {"prior": KNOWN, "replicates": 200}
    plans = iw.plan(TRUTH, schemes, out=tmp_path, chunk=64, **options)
    gap, error = plans.difference("duration", 0)
    assert gap[1] < -10 * error[1]
    assert error[1] < plans.error.duration[1] / 5
    np.testing.assert_array_equal(
        iw.plan(TRUTH, schemes, out=tmp_path, **options).duration, plans.duration
    )
    with pytest.raises(ValueError, match="different study"):
        iw.plan(TRUTH, schemes, out=tmp_path, key=1, **options)


def command(*words):
    return CliRunner().invoke(main, ["plan", "--shape", "2", "--life", "6000", *map(str, words)])


def test_the_command_finds_the_classical_zero_failure_test(tmp_path):
    goal, report = ["--show", 2000, "--zero-failures", "--replicates", 100], tmp_path / "plan.html"
    found = json.loads(
        command(*goal, "--max-units", 30, "--max-time", 2500, "--json", "--report", report).stdout
    )
    assert found["best"]["n"] == np.ceil(np.log(0.1) / np.log(0.9) * (2000 / 2500) ** 2)
    assert found["ties"] == []
    assert report.read_text("utf-8").count("<img") >= 2
    text = command(*goal, "--max-units", 2, "--max-time", 2500).stdout
    assert text.startswith("The goal is out of reach")
    assert "test 2 units for a time of 2500" in text
    assert "tied" not in text


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--precision 2 --max-units 1000000000 --max-time 9", r"too large: 53 candidates"),
        (
            "--show 9 --shape-prior fixed:2 --life-prior range:10,90 --max-units 9 --max-time 9",
            "no test",
        ),
        ("--max-units 9 --max-time 9", "Give one goal"),
        ("--precision 2 --assurance 0.5 --max-units 9 --max-time 9", "goes with --show"),
        ("--precision 2 --minimize cost --max-units 9 --max-time 9", "needs --unit-cost"),
    ],
)
def test_the_command_refuses_at_once(words, complaint):
    done = command(*words.split())
    assert done.exit_code == 1
    assert complaint in done.stderr
