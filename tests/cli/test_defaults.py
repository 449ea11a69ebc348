"""What `iwjax fit` leads with, what it says first, and the commands that its questions offer."""

import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import iwjax as iw
from iwjax.cli.main import main
from tests.cli.test_fit import Page, command, document, ends

FLEET = "hours,status,count\n" + "".join(f"{t},F,1\n" for t in (23.7, 31.7, 34.5, 51.2, 55, 61.3))
FLEET += "61.3,S,994\n"


def listing(times):
    return "\n".join(f"{time:.6g}" for time in times)


def grouped(groups):
    return "plant,time\n" + "".join(f"{k},{t:.6g}\n" for k, times in groups.items() for t in times)


def weibull_mle(failures, survivors=()):
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(failures, right=survivors), floc=0)
    return pytest.approx([shape, scale], rel=1e-3)


def shape_and_scale(found):
    return [found["mle"]["shape"], found["mle"]["scale"]]


def test_the_weibull_leads_where_the_data_cannot_choose_and_the_first_lines_say_so():
    found = document(FLEET, "")
    assert found["comparison"]["log_bayes_factor"] < 0
    assert found["family"] == "weibull"
    assert shape_and_scale(found) == pytest.approx([2.42949, 502.861], rel=1e-5)
    assert found["beyond_data"] == ["scale", "B10"]
    text = command(FLEET, "").stdout
    assert "cannot choose the family, and it matters: B10 is" in text.splitlines()[3]
    assert "\nB10 *" in text


@pytest.mark.usefixtures("interpreted")
def test_weibull_fleets_with_six_failures_are_seldom_led_by_another_family():
    fleets = iw.Type2(1000, 6).simulate(0, iw.Weibull(2.0, scale=500.0), size=2000)
    factors = iw.compare_families(fleets)
    assert np.mean(factors < 0) > 0.4
    assert np.mean(factors < -np.log(20)) < 0.01


def test_a_stated_prior_keeps_the_weibull_in_the_lead():
    times = listing(iw.InverseWeibull(2.0, scale=10.0).draw(0, 60))
    assert document(times, "")["family"] == "inverse-weibull"
    assert document(times, "--shape-prior range:1,3")["family"] == "weibull"
    assert "see --family inverse-weibull" in command(times, "--shape-prior range:1,3").stdout


@pytest.mark.parametrize("family", [iw.Weibull, iw.InverseWeibull])
def test_all_groups_get_one_family(family):
    lives = family(2.0, scale=10.0).draw(3, (12, 8))
    found = document(grouped(dict(enumerate(lives))), "--by plant")
    factors = [group["comparison"]["log_bayes_factor"] for group in found["groups"]]
    assert min(factors) < 0 < max(factors)
    expected = "weibull" if family is iw.Weibull else "inverse-weibull"
    assert {found["family"], *(group["family"] for group in found["groups"])} == {expected}
    assert -found["ranking"][1]["log_bayes_factor"] == pytest.approx(abs(sum(factors)))


def test_a_prior_for_one_group_leaves_the_caution_about_another():
    header, *rows = FLEET.splitlines()
    text = "\n".join(
        [f"site,{header}", *(f"{s},{row}" for s in ("north", "south") for row in rows)]
    )
    (caution,) = document(text, "--by site --shape-prior north=range:1,3")["warnings"]
    assert "B10 in 'south'" in caution


def test_a_method_that_suits_only_the_leading_family_still_answers():
    found = document("120\n95\n150\n80\n210\n260\n330", "--records upper --method ars")
    assert (found["family"], list(found["comparison"]["refused"])) == (
        "weibull",
        ["inverse-weibull"],
    )


def test_a_misfit_comes_before_any_answer(tmp_path):
    rng, report = np.random.default_rng(0), tmp_path / "out.html"
    mixed = np.r_[50 * rng.weibull(1.2, 16), 1000 * rng.weibull(5, 24)]
    text = command(listing(mixed), f"--report {report}").stdout
    assert text.index("does not fit these data") < text.index("B10")
    assert "strong evidence" not in text
    page = Page(report.read_text("utf-8")).text
    assert page.index("does not fit these data") < page.index("B10")
    found = document(listing(mixed), "")
    assert found["misfit"]
    assert list(found)[1] == "warnings"
    assert "does not fit" in found["warnings"][0]

    groups = document(grouped({"a": mixed, "b": rng.weibull(2, 40)}), "--by plant")
    assert [group["misfit"] for group in groups["groups"]] == [True, False]
    assert "the group(s) 'a'" in groups["warnings"][0]


def test_the_right_family_is_seldom_called_a_misfit():
    from iwjax.posterior.goodness import departures

    rng = np.random.default_rng(1)
    lives, ends = rng.weibull(2, (300, 40)), rng.uniform(0, 1.6, (300, 40))
    lives[:100] = np.maximum(lives[:100].round(1), 0.1)
    lower, upper = np.minimum(lives, ends), np.where(lives <= ends, lives, np.inf)
    lower[200:] *= lives[200:] > ends[200:]
    upper[200:] = np.where(lower[200:] == 0, ends[200:], np.inf)
    batch = iw.Sample(lower, upper)
    best = iw.mle(batch, iw.Weibull)
    statistics = departures([batch[i] for i in range(300)], best.distribution)
    alarms = np.sum(statistics > 2.5)
    assert np.isfinite(statistics).mean() > 0.95
    assert alarms <= 6  # at 0.7%, more have a probability of 0.006


def test_answers_within_the_data_are_not_marked():
    times = listing(iw.Weibull(2.0, scale=100.0).draw(0, 30))
    found = document(times, "--family weibull --reliability 100 --reliability 900 --b-life 0.001")
    assert (found["beyond_data"], found["warnings"]) == (["B0.001", "R(900)"], [])


MODES = {"seal": [310, 520, 690, 880], "bearing": [455, 745, 905, 1040]}


@pytest.mark.parametrize("none", ["none", ""])
def test_by_a_failure_mode_the_other_units_are_survivors(none):
    rows = [f"{t},F,{mode}" for mode, times in MODES.items() for t in times]
    text = "\n".join(["hours,status,cause", *rows, *[f"1200,S,{none}"] * 4])
    found = document(text, "--by cause")
    assert found["data"]["units"] == 12
    seal, bearing = found["groups"]
    assert shape_and_scale(seal) == weibull_mle(MODES["seal"], MODES["bearing"] + [1200] * 4)
    assert shape_and_scale(bearing) == weibull_mle(MODES["bearing"], MODES["seal"] + [1200] * 4)


def test_a_repeated_by_crosses_its_columns():
    rng = np.random.default_rng(0)
    rows = [f"{a},{b},{t:.4f}" for a in "AB" for b in (40, 80) for t in rng.weibull(2, 5)]
    found = document("\n".join(["lot,temp,time", *rows]), "--by lot --by temp --family weibull")
    assert [g["group"] for g in found["groups"]] == ["A, 40", "A, 80", "B, 40", "B, 80"]


def test_the_next_failure_is_among_all_survivors_and_remaining_among_those_of_one_age():
    text = "time,status,n\n300,F,1\n700,F,1\n900,F,1\n200,S,500\n1000,S,2"
    flags = "--family weibull --shape-prior fixed:1 --next-failure 1 --remaining 1,1000"
    among_all, among_oldest = document(text, flags)["predictions"].values()
    # The rate is Gamma(3, total time), so the first of m further times is Lomax.
    total, p = 1900 + 200 * 500 + 2000, np.array([0.5, 0.025, 0.975])
    assert ends(among_all) == pytest.approx(stats.lomax.ppf(p, 3) * total / 502, rel=1e-4)
    assert ends(among_oldest) == pytest.approx(1000 + stats.lomax.ppf(p, 3) * total / 2, rel=1e-4)


def test_each_command_in_a_question_runs_as_it_stands(tmp_path):
    path = tmp_path / "my $tests.csv"
    notes = ["split", "it's bent; `ls`", "didn't fail", "split", "didn't fail", "tore"]
    times = [74, 131, 250, 96, 310, 168]
    path.write_text("Cycles,Our $notes\n" + "".join(map("{},{}\n".format, times, notes)))
    asked = CliRunner().invoke(main, ["fit", str(path), "--json", "--family", "weibull"])
    assert (asked.exit_code, asked.stdout) == (1, "")
    commands = [shlex.split(x) for x in asked.stderr.splitlines() if x.startswith("  iwjax fit")]
    runs = [CliRunner().invoke(main, words[1:], catch_exceptions=False) for words in commands]
    fits = [shape_and_scale(json.loads(run.stdout)) for run in runs]
    assert weibull_mle([74, 131, 96, 168], [250, 310]) in fits
    assert commands[-1][-1] == "--ignore-rest"
    assert fits[-1] == weibull_mle(times)
