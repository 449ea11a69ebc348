"""The command's forecasts, bounds and replacements, and a plan's rule."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import special, stats

import iwjax as iw
from iwjax.cli.main import main

FLEET = "hours,state,count\n300,failed,1\n700,failed,1\n900,failed,2\n400,running,20\n800,{},10\n"
SAMPLE = iw.Sample([300, 700, 900, 400, 800], [300, 700, 900, np.inf, np.inf], [1, 1, 2, 20, 10])


def run(command, text=None):
    return CliRunner().invoke(main, command.split(), input=text, catch_exceptions=False)


def answers(flags, text):
    done = run(f"fit - --json {flags}", text)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(("status", "flag"), [("scrapped", "--survived"), ("X", "--retired")])
def test_retired_units_are_fitted_but_not_at_risk(status, flag):
    flags = f"--weibayes 1 {flag} {status} --forecast 1 --usage 500 --failures-within 500"
    found = answers(flags, FLEET.format(status))
    # The rate's posterior is Gamma(5, 18,800), and only the 20 running units can fail.
    (period,) = found["forecast"]
    assert period["expected"] == pytest.approx(20 * (1 - (18800 / 19300) ** 5), rel=1e-3)
    assert period["upper"] == found["predictions"]["failures within 500"]["upper"]


def test_weibayes_gives_the_classical_bound_with_no_failures():
    found = answers("--weibayes 2 --level 0.9 --mean-life", "hours,state,count\n1000,S,20\n")
    scale = (2 * 20 * 1000**2 / stats.chi2.ppf(0.9, 2)) ** 0.5
    assert found["bounds"]["B10"]["lower"] == pytest.approx(scale * (-np.log(0.9)) ** 0.5, 1e-5)
    assert found["bounds"]["mean life"]["lower"] == pytest.approx(scale * special.gamma(1.5), 1e-5)


def test_the_text_leads_with_when_to_replace():
    text, best = FLEET.format("running"), iw.best_replacement(iw.fit(SAMPLE, iw.Weibull), 1, 20)
    assert run("fit - --replace 1,20", text).stdout.startswith(
        f"Replace each unit at {best.age:.3g}"
    )
    assert run("fit - --replace 1,20 --weibayes 1", text).stdout.startswith("Never replace")


def test_a_charts_units_leave_the_forecast_when_their_warranty_ends():
    chart = "month,shipped,Feb,Mar,Apr\nJan,100,2,3,\nFeb,200,,3,5\nMar,300,,,4\n"
    found = answers("--nevada --warranty 2 --family weibull --forecast 3 --sales 50,0,0", chart)
    assert [period["covered"] for period in found["forecast"]] == [296 + 50, 50, 0]
    assert found["forecast"][2]["upper"] == found["forecast"][2]["expected"] == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--forecast 3", "needs --usage"),
        ("--sales 3", "goes with --forecast"),
        ("--forecast 3 --usage 9 --sales 1,2", "one for each"),
        ("--unit days", "are in hours"),
        ("--retired gone", "no 'gone'"),
        ("--weibayes 2 --shape-prior fixed:1", "give neither"),
    ],
)
def test_a_flag_that_cannot_be_met_is_refused(flags, words):
    assert words in run(f"fit - {flags}", FLEET.format("running")).stderr


def test_a_plans_stated_rule_is_the_one_that_it_simulated():
    flags = "--shape 2 --life 4000 --show-reliability 0.9,2000 --max-units 40 --max-time 3000"
    found = json.loads(run(f"plan {flags} --minimize time --replicates 400 --json").stdout)
    rule, best = " ".join(found["rule"]), found["best"]
    scale, shape = map(float, re.search(r"\(time / ([\d.]+)\)\^(\d+)", rule).groups())
    needs = {int(r): float(x) for x, r in re.findall(r"([\d.]+) with (\d) failure", rule)}
    assert rule.startswith("The product passes with no failure.")
    truth = iw.Weibull(2.0, scale=4000 / (-np.log(0.9)) ** 0.5)
    tests = iw.Type1(best["n"], best["stop"]).simulate(7, truth, size=1000)
    need = np.array([needs.get(r, np.inf) for r in tests.failures])
    exposure = np.where(tests.count > 0, tests.count * (tests.lower / scale) ** shape, 0).sum(1)
    is_shown = iw.fit(tests, iw.Weibull).cdf(iw.BLife(0.1), 2000.0) <= 0.1
    passes = (tests.failures == 0) | (is_shown & (exposure >= need)) | (exposure >= 4 * need)
    assert passes.mean() == pytest.approx(best["assurance"]["value"], abs=0.07)
