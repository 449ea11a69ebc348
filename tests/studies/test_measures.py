"""A study's figures against closed forms, and against the same replicates worked by hand."""

import csv
import io

import jax.numpy as jnp
import matplotlib.figure
import numpy as np
import pytest
from scipy import stats

import iwjax as iw

TRUTH, SCHEME, SIZE = iw.Weibull(2.0, rate=0.5), iw.Type2(12, 8), 4000
KNOWN_SHAPE = iw.Prior(iw.Fixed(2.0), iw.Gamma(0, 0))


def unbiased(sample):
    exposure = sample.count @ sample.lower**2
    return {"rate": (7 / exposure, *(stats.gamma.ppf([0.05, 0.95], 8) / exposure))}


def run(**changes):
    keywords = {"family": iw.Weibull, "truths": [TRUTH], "schemes": [SCHEME], "seed": 3}
    keywords |= {"replicates": SIZE, "priors": {"known": KNOWN_SHAPE}, "quantities": ["rate"]}
    return iw.study(**keywords | {"mle": False} | changes)


def assert_near(result, expected, **labels):
    (row,) = result.select(**labels)
    assert row.failed == 0
    assert row.value == pytest.approx(expected, abs=4 * row.mcse)


def test_measures_have_the_closed_forms_of_a_known_shape():
    """The posterior mean is 8 / T, where rate * T is Gamma(8, 1)."""
    losses, targets = [iw.Squared(), iw.Entropy()], [iw.Remaining(2), iw.Future(1, 10)]
    result = run(losses=losses, predict=targets, level=0.9, estimators={"unbiased": unbiased})
    mean = {"estimator": "quadrature mean"}
    assert_near(result, 0.5 / 7, measure="bias", **mean)
    assert_near(result, 0.25 * (64 / 42 - 16 / 7 + 1), measure="mse", **mean)
    assert_near(result, 0.0, measure="bias", estimator="unbiased")
    risk = stats.gamma(8).expect(lambda g: 7 / g - np.log(7 / g) - 1)
    assert_near(result, risk, measure="risk:entropy", estimator="quadrature entropy")
    length = np.ptp(stats.gamma.ppf([0.05, 0.95], 8)) * 0.5 / 7
    for estimator in ("quadrature equal-tailed", "unbiased interval"):
        assert_near(result, length, measure="length", estimator=estimator, quantity="rate")
    coverages = result.select(measure="coverage")
    assert len(coverages) == 4
    for row in coverages:
        assert row.value == pytest.approx(0.9, abs=4 * row.mcse)
        assert row.mcse == pytest.approx((row.value * (1 - row.value) / (SIZE - 1)) ** 0.5)


def test_running_sums_equal_the_whole_batch_whatever_the_chunk():
    batch = SCHEME.simulate(3, TRUTH, SIZE)
    errors = 8 / (batch.count * batch.lower**2).sum(-1) - 0.5
    squares, root = errors**2, np.sqrt(np.mean(errors**2))
    expected = {
        "bias": (errors.mean(), stats.sem(errors)),
        "mse": (squares.mean(), stats.sem(squares)),
        "rmse": (root, stats.sem(squares) / (2 * root)),
    }
    whole, pieces = run(), run(chunk=700)
    for measure, figures in expected.items():
        np.testing.assert_allclose(whole.select(measure=measure)[0][6:8], figures, rtol=1e-5)
    np.testing.assert_allclose(
        [r[6:] for r in pieces.rows], [r[6:] for r in whole.rows], rtol=1e-10
    )


def test_a_sampler_is_keyed_by_the_replicate_and_not_by_its_place_in_a_chunk():
    options = {"methods": ["ars"], "replicates": 120, "draws": 50, "intervals": []}
    whole, pieces = run(**options), run(chunk=40, **options)
    np.testing.assert_allclose(
        [r[6:] for r in pieces.rows], [r[6:] for r in whole.rows], rtol=1e-10
    )


@pytest.mark.usefixtures("interpreted")
def test_truths_drawn_from_the_prior_are_calibrated_and_unbiased():
    prior = iw.Prior(iw.Discrete([1.0, 3.0], [1, 2]), iw.Gamma(3, 2))
    result = run(truths=[prior], priors={"own": prior}, predict=[iw.FailuresWithin(0.3)])
    assert result.rows[0].truth == "drawn from own"
    assert_near(result, 1.5, measure="mean", quantity="rate")
    assert_near(result, 0.0, measure="bias", quantity="rate")
    assert_near(result, 0.95, measure="coverage", quantity="rate")
    assert result.select(measure="coverage", quantity="failures within 0.3")[0].value > 0.95


def test_replicates_with_no_answer_are_counted_and_shown():
    scheme = iw.Type1(5, 0.6)
    result = run(schemes=[scheme], priors={}, mle=True, predict=[iw.Future(1, 10)])
    batch = scheme.simulate(3, TRUTH, SIZE)
    empty = int((batch.failures == 0).sum())
    assert empty == pytest.approx(SIZE * TRUTH.sf(0.6) ** 5, abs=130)
    best = iw.mle(batch, iw.Weibull)
    assert (
        result.select(measure="bias", quantity="rate")[0].failed == (~np.isfinite(best.rate)).sum()
    )
    assert min(row.failed for row in result.rows if row.estimator) == empty
    assert list(result.flagged.values()) == [empty]
    assert "NO_FAILURES" in str(result)
    assert f"{empty:,}" in result.to_markdown()

    median = np.exp((np.log(np.log(2) / 10) - best.log_rate) / best.shape)
    (row,) = result.select(measure="mean", quantity="failure 1 of 10 new")
    assert row.value == pytest.approx(np.nanmean(median), rel=1e-6)


def test_times_beyond_float64_are_failures_and_not_an_error():
    tiny = iw.Weibull(0.005, rate=1.0)
    result = run(truths=[tiny], priors={}, estimators={"one": lambda _: {"rate": jnp.ones(())}})
    assert 0 < result.rows[0].failed < SIZE


def test_names_stay_text_in_every_table_and_plot():
    name = "=1+1 | <b> $x_$ \\input{a} \x1b[31m"
    result = run(priors={name: KNOWN_SHAPE}, replicates=100)
    assert next(csv.DictReader(io.StringIO(result.to_csv())))["prior"].startswith("'=1+1")
    assert r"\| \<b\> \$x\_\$" in result.to_markdown()
    assert r"\$x\_\$ \textbackslash{}input\{a\}" in result.to_latex()
    assert "\x1b" not in str(result)
    figure = matplotlib.figure.Figure()
    ax = iw.plot_study(result, "coverage", "rate", figure.subplots())
    assert r"\$x_\$" in ax.get_legend().get_texts()[0].get_text()
    figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"replicate": 5}, "Did you mean 'replicates'"),
        ({"truths": [iw.InverseWeibull(2.0, rate=1.0)]}, "must be a Weibull"),
        ({"truths": [KNOWN_SHAPE]}, "proper Prior"),
        ({"truths": [iw.Weibull([1.0, 2.0], rate=1.0)]}, "single values"),
        ({"schemes": [SCHEME, iw.Type2(12, 8)]}, "Two schemes"),
        ({"predict": [iw.Remaining(5)]}, "Under type2 n=12 r=8: Cannot predict failure 5"),
        ({"predict": [iw.NextRecord()]}, "needs a sample from LowerRecords"),
        ({"methods": ["ars"], "schemes": [iw.LowerRecords(5)]}, "without truncation"),
        ({"keep_replicates": True}, "give out"),
        ({"estimators": {"mine": lambda sample: {"rat": 1.0}}}, "Did you mean 'rate'"),
        ({"estimators": {"mine": lambda sample: 1.0}}, "returns a dict"),
    ],
)
def test_an_impossible_study_is_refused_by_name(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        run(**changes)


def test_an_estimator_follows_what_it_refers_to_and_a_reversed_interval_fails():
    ends = [1.0, 2.0]

    def estimator(sample):
        return {"rate": (ends[0], *ends)}

    def row(measure):
        given = {"truths": [iw.Weibull(2.0, rate=0.5)], "schemes": [iw.Type2(6, 4)], "seed": 1}
        options = {"replicates": 4, "priors": {}, "mle": False, "estimators": {"e": estimator}}
        return iw.study(family=iw.Weibull, **given, **options).select(measure=measure)[0]

    assert (row("mean").value, row("length").failed) == (1.0, 0)
    ends[0] = 3.0
    assert (row("mean").value, row("length").failed) == (3.0, 4)
