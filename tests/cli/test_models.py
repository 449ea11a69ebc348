"""`iwjax fit` with a model, against the library and least squares."""

import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from tests.cli.test_fit import command, document, ends

RANDOM, P = np.random.default_rng(0), np.array([0.5, 0.025, 0.975])
VOLTS = np.repeat([10.0, 20.0, 40.0], 8)
HOURS = np.round(1e6 * VOLTS**-2 * RANDOM.lognormal(0, 0.4, 24), 2)
DESIGN = np.tile(["<old>", "new"], 12)


def table(**columns):
    return "\n".join(
        ",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)]
    )


def least_squares(rows, y):
    best = np.linalg.lstsq(rows, y)[0]
    return best, ((y - rows @ best) ** 2).sum()


def test_a_stress_gives_the_life_in_use_and_checks_the_relationship(tmp_path):
    flags = "--family log-normal --stress volts:power --use Volts=5 --b-life 50"
    found = document(table(hours=HOURS, volts=VOLTS), f"{flags} --report {tmp_path}/r.html")
    rows, use = np.c_[np.ones(24), np.log(VOLTS)], np.array([1, np.log(5)])
    best, squares = least_squares(rows, np.log(HOURS))
    error = np.sqrt(squares / 22 * use @ np.linalg.inv(rows.T @ rows) @ use)
    right = stats.t(22, use @ best, error).ppf(P)
    np.testing.assert_allclose(np.log(ends(found["posterior"]["B50"])), right, atol=0.03 * error)
    assert found["mle"]["volts"] == pytest.approx(best[1])
    assert found["answer"][0].startswith("At volts=5, B50 is")
    assert found["extrapolation"]["nearest"] == {"volts": 10}
    within = least_squares(np.eye(3).repeat(8, 0), np.log(HOURS))[1]
    statistic = found["checks"]["relationship"]["statistic"]
    assert statistic == pytest.approx(24 * np.log(squares / within), abs=0.01)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert (
        page.index("At volts=5") < page.index("Life against volts") < page.index("Probability plot")
    )


def test_two_designs_are_compared_as_by_a_t_test():
    hours = HOURS * VOLTS**2 / 1e4 * np.where(DESIGN == "new", 1.5, 1)
    found = document(table(hours=hours, design=DESIGN), "--family log-normal --by design --compare")
    right = stats.ttest_ind(np.log(hours[1::2]), np.log(hours[::2]), alternative="less").pvalue
    assert (found["best"], found["comparisons"][0]["against"]) == ("new", "<old>")
    assert found["comparisons"][0]["probability"] == pytest.approx(right, abs=0.002)


def test_the_limiting_mode_leads():
    lives = np.array([[100.0], [130.0]]) * RANDOM.weibull([[0.8], [5.0]], (2, 30))
    hours, mode = lives.min(0), np.array(["surge", "wear"])[lives.argmin(0)]
    found = document(table(hours=hours, cause=mode), "--modes cause --all-failed")
    surge = iw.fit(iw.Sample(hours, np.where(mode == "surge", hours, np.inf)), iw.Weibull)
    assert found["limiting_mode"] == "surge"
    right = np.log(surge.quantile(iw.BLife(0.1), P))
    wear_out = np.log(ends(found["modes"][1]["posterior"]["B10 without it"]))
    np.testing.assert_allclose(wear_out, right, atol=0.03 * np.ptp(right) / 3.9)


def test_many_small_lots_are_shrunk_toward_each_other():
    lot, effects = np.repeat(np.arange(101), 3), RANDOM.normal(0, 0.5, 101)
    hours = 100 * np.exp(effects[lot]) * RANDOM.weibull(2.0, 303)
    found = document(table(hours=hours.round(3), lot=lot), "--by lot --pool")
    for name, true in {"sd": 0.5, "shape": 2.0, "scale": 100.0}.items():
        assert found["posterior"][name]["lower"] < true < found["posterior"][name]["upper"]
    lives = {int(each["group"]): each["posterior"]["B10"] for each in found["groups"]}
    true = 100 * np.exp(effects) * np.sqrt(-np.log(0.9))
    covered = [lives[i]["lower"] < true[i] < lives[i]["upper"] for i in range(101)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.065)  # 3 errors


def test_the_readers_question_offers_a_stress():
    assert "--stress volts:power" in command(table(hours=HOURS, volts=VOLTS), "").stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--use volts=5", "--use needs --stress"),
        ("--stress volts", "COLUMN:TERM"),
        ("--stress amps:power", "amps"),
        ("--stress volts:power --use amps=1", "once for each of volts"),
        ("--stress volts:power --threshold", "different models"),
        ("--compare", "--by"),
        ("--stress volts:power --prior amps=normal:0,1", "amps"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, words):
    done = command(table(hours=HOURS, volts=VOLTS), flags)
    assert done.exit_code != 0
    assert words in done.stderr


def test_a_missing_stress_names_its_line():
    done = command(table(hours=HOURS, volts=[*VOLTS[:5], "", *VOLTS[6:]]), "--stress volts:power")
    assert "ine 7" in done.stderr
