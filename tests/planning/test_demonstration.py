"""Tests with few failures or none, against the success-run and binomial formulas."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import iwjax as iw
from iwjax.cli.main import main

STORED = Path(__file__).parent.parent / "studies/format1/plan"
SHOW = iw.Requirement(2000, 0.9)
REPLICATES = 200


def with_b10(life, shape=2.0, family=iw.Weibull):
    return family(shape, scale=life / family(shape, scale=1.0).quantile(0.1))


def plan(truth, *schemes, **options):
    return iw.plan(truth, schemes, **{"requirement": SHOW, "replicates": REPLICATES} | options)


def assert_share(found, exact):
    assert found == pytest.approx(exact, abs=3.5 * np.sqrt(exact * (1 - exact) / REPLICATES))


@pytest.mark.parametrize(("shape", "life"), [(0.7, 40_000), (2.0, 6000), (5.0, 3000)])
def test_twenty_two_survivors_show_the_b10_whatever_the_shape(shape, life):
    truth = with_b10(life, shape)
    plans = plan(truth, iw.Type1(22, 2000.0), iw.Type1(21, 2000.0))
    assert_share(plans.assurance[0], truth.sf(2000.0) ** 22)
    assert_share(plans.false_pass[0], 0.9**22)
    assert plans.assurance[1] == plans.false_pass[1] == 0


def test_one_inspection_is_the_binomial_test():
    """Of 44 units one may fail: the binomial probability of so few is 0.057, and of two 0.17."""
    truth = with_b10(4000)
    plans = plan(truth, iw.ProgressiveInterval(44, [2000.0], [1.0]))
    assert_share(plans.assurance[0], stats.binom.cdf(1, 44, truth.cdf(2000.0)))
    assert_share(plans.false_pass[0], stats.binom.cdf(1, 44, 0.1))


@pytest.mark.parametrize("scheme", [iw.Type1(5, 200_000.0), iw.Type1(30, 2400.0)], ids=repr)
def test_a_longer_life_never_has_less_assurance(scheme):
    """By the posterior alone, the first falls from 0.9 to 0.7 where two or three units fail."""
    runs = [plan(with_b10(life), scheme) for life in 2000 * np.geomspace(1, 1000, 9)]
    assurance = np.array([plans.assurance[0] for plans in runs])
    assert (np.diff(assurance) >= 0).all()
    assert assurance[-1] == 1
    assert runs[0].false_pass[0] <= 0.1 + 3 * np.sqrt(0.09 / REPLICATES)


def test_a_longer_test_needs_fewer_survivors_by_the_known_shape():
    """Ten units are needed at 3,000, since 0.9 ** (10 * 1.5 ** 2) is just under 0.1."""
    options = [
        {},
        {"quantity": iw.Reliability(2000.0), "requirement": iw.Requirement(0.9)},
        {"quantity": "rate", "requirement": iw.Requirement(with_b10(2000).rate, side="below")},
    ]
    for each in options:
        plans = plan(with_b10(1e7), iw.Type1(9, 3000.0), iw.Type1(10, 3000.0), replicates=4, **each)
        assert plans.assurance.tolist() == [0, 1]


def test_survivors_show_neither_a_shape_nor_a_short_life():
    for each in [
        {"quantity": "shape", "requirement": iw.Requirement(1.0)},
        {"requirement": iw.Requirement(2000, side="below")},
    ]:
        assert plan(with_b10(1e7), iw.Type1(30, 3000.0), replicates=4, **each).assurance == 0


def test_a_drawn_truth_is_judged_without_knowing_the_shape_drawn():
    """The borderline product must survive with a probability of 0.1, averaged over the shapes."""
    belief = iw.Prior(iw.Uniform(1.0, 3.0), life=iw.Uniform(1e9, 2e9), fraction=0.1)
    chances = [np.mean(0.9 ** (n * 2 ** np.linspace(1, 3, 999))) for n in range(1, 20)]
    fewest = 1 + int(np.argmax(np.array(chances) <= 0.1))
    schemes = iw.Type1(fewest - 1, 4000.0), iw.Type1(fewest, 4000.0)
    assert plan(belief, *schemes, family=iw.Weibull, replicates=8).assurance.tolist() == [0, 1]


def test_a_stated_prior_on_the_life_counts_where_nothing_fails():
    prior = iw.Prior(life=iw.LogNormal(np.log(3000), 0.4), fraction=0.1)
    known = iw.Prior(iw.Fixed(2.0), life=prior.life, fraction=0.1)
    samples = (iw.Sample([2000.0], [np.inf], [n]) for n in (1, 12))
    shown = [iw.fit(s, iw.Weibull, known).cdf(iw.BLife(0.1), 2000) <= 0.1 for s in samples]
    schemes = iw.Type1(1, 2000.0), iw.Type1(12, 2000.0)
    plans = plan(with_b10(1e7), *schemes, prior=prior, replicates=4)
    assert plans.assurance.tolist() == shown == [False, True]


@pytest.mark.parametrize(("life", "longest", "units"), [(20_000, 2000, 22), (7500, 40_000, 1)])
def test_the_command_finds_the_success_run(life, longest, units):
    words = f"plan --shape 2 --life {life} --show 2000 --max-units 30 --max-time {longest} --json"
    found = json.loads(CliRunner().invoke(main, [*words.split(), "--replicates", "200"]).stdout)
    assert (found["reached"], found["best"]["n"]) == (True, units)
    assert 0.9 ** (units * (found["best"]["stop"] / 2000) ** 2) <= 0.1


def test_a_folder_of_the_earlier_rule_is_kept_and_not_mixed_in(tmp_path):
    """The first release wrote it and stopped halfway, with no test passed."""
    out = shutil.copytree(STORED, tmp_path / "old")
    # The stored scale, since the last digit of `with_b10(6000)` depends on the processor.
    design = iw.Weibull(2.0, scale=18484.69574856661), iw.Type1(22, 2000.0)
    with pytest.raises(ValueError, match="different study"):
        plan(*design, out=out, level=0.5)
    with pytest.warns(UserWarning, match="simulated again"):
        resumed = plan(*design, out=out)
    assert resumed.assurance == plan(*design).assurance == plan(*design, out=out).assurance
    assert (out / "checkpoint.earlier.json").read_text() == (STORED / "checkpoint.json").read_text()


@pytest.mark.parametrize(("names", "assurance"), [("ks", [0, 1]), ("sk", [0, 0])])
def test_a_defined_family_needs_its_scale_last(names, assurance):
    """With the shape last, 30 survivors would pass, if the scale were taken as known."""
    formulas = {"ks": lambda t, k, s: -((t / s) ** k), "sk": lambda t, s, k: -((t / s) ** k)}
    truth = iw.families.define("weibull", list(names), logsf=formulas[names])(k=2.0, s=1e8)
    plans = plan(truth, iw.Type1(21, 2000.0), iw.Type1(30, 2000.0), replicates=4)
    assert plans.assurance.tolist() == assurance
