import html.parser
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import iwjax as iw
from iwjax.cli.main import main
from iwjax.cli.report.summary import to_json
from tests.cases import cords
from tests.io.test_layouts import CASES

TIMES = cords().lower[:9]
CORDS = "\n".join(map(str, TIMES))
FLOODS = "\n".join(map(str, iw.datasets.flood_levels()))


def command(text, flags, name="fit"):
    return CliRunner().invoke(main, [name, "-", *flags.split()], input=text, catch_exceptions=False)


def document(text, flags, name="fit"):
    done = command(text, f"{flags} --json", name)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def ends(found):
    return [found[key] for key in ("median", "lower", "upper")]


def test_the_json_has_the_librarys_answers():
    flags = "--n 12 --family weibull --level 0.9 --reliability 1 --remaining 1 --future 1,10"
    found = document(CORDS, f"{flags} --failures-within 0.5 --shape-prior gamma:2,1 --b-life 1")
    post, p = iw.fit(cords(), iw.Weibull, iw.Prior(iw.Gamma(2, 1))), np.array([0.5, 0.05, 0.95])
    assert (found["format"], found["data"]["units"], found["data"]["failures"]) == (1, 12, 9)
    assert found["prior"] == {"shape": "gamma:2,1", "rate": "gamma:0,0"}
    assert [found["mle"]["shape"], found["mle"]["rate"]] == pytest.approx(
        [3.49644, 0.334227], rel=1e-5
    )
    assert found["mle"]["B1"] == pytest.approx(
        iw.mle(cords(), iw.Weibull).distribution.quantile(0.01)
    )
    asked = {"shape": "shape", "scale": "scale", "rate": "rate", "B1": iw.BLife(0.01)}
    for name, quantity in (asked | {"R(1)": iw.Reliability(1.0)}).items():
        assert ends(found["posterior"][name]) == pytest.approx(post.quantile(quantity, p), rel=1e-5)
    targets = iw.Remaining(1), iw.Future(1, 10), iw.FailuresWithin(0.5)
    for target, predicted in zip(targets, found["predictions"].values(), strict=True):
        assert ends(predicted) == pytest.approx(post.predict(target).quantile(p), rel=1e-5)


def test_the_text_says_what_was_read_which_family_fits_and_under_which_prior():
    times = iw.InverseWeibull(2.0, scale=10.0).draw(0, 60)
    text = command("id,Hours\n" + "".join(f"u{i},{t}\n" for i, t in enumerate(times)), "").stdout
    assert text.startswith(
        "Read 60 units: 60 failures and 0 survivors.\nColumns: time from 'Hours'."
    )
    assert "Not used: column 'id'" in text
    assert "The inverse Weibull fits better: very strong evidence" in text
    assert "Prior: the default" in text
    assert text.index(iw.InverseWeibull.formula) < text.index(iw.Weibull.formula)


@pytest.mark.parametrize(
    ("flags", "scheme"),
    [
        ("--n 20 --stop 1.5", iw.Type1(20, 1.5)),
        ("--n 12 --r 4 --missed 3", iw.MidType2(12, 4, 3)),
        ("--n 12 --ranks 2,3,4,5,6,7,8,9,11", iw.MultiplyType2(12, [*range(2, 10), 11])),
        ("--removals 2,0,0,1,0,0,0,0,3", iw.ProgressiveType2([2, 0, 0, 1, 0, 0, 0, 0, 3])),
        ("--scheme hybrid-type2 --n 15 --r 5 --stop 2", iw.HybridType2(15, 5, 2.0)),
    ],
)
def test_schemes(flags, scheme):
    found = document(CORDS, f"{flags} --family inverse-weibull")
    assert found["mle"]["loglik"] == pytest.approx(
        iw.mle(scheme.observe(TIMES), iw.InverseWeibull).loglik
    )


def test_a_status_coded_1_and_2_is_asked_about():
    text = "time,status\n5,2\n8,2\n12,2\n20,1\n20,1\n25,1\n30,1"
    refused = command(text, "--family weibull")
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "--failed" in refused.stderr
    best = document(text, "--family weibull --failed 2")["mle"]
    assert [best["shape"], best["scale"]] == pytest.approx([1.073987, 38.09725], rel=1e-6)


def test_a_rate_that_underflows_is_printed_from_its_logarithm():
    text = command("0.97e9 0.99e9 1e9 1.01e9 1.02e9 1.02e9+", "--family weibull").stdout
    power = -62.34257 * np.log10(1.0118438e9)
    digits, exponent = text.split("\nrate")[1].split()[0].split("e")
    # The shape's seven digits fix the power to 5e-5.
    assert np.log10(float(digits)) + int(exponent) == pytest.approx(power, abs=2e-4)


def test_infinite_and_missing_values_keep_the_json_valid():
    assert json.loads(to_json({"a": [np.inf, -np.inf, np.nan]}))["a"] == [
        "Infinity",
        "-Infinity",
        None,
    ]
    found = document(
        "time,status,count\n100,S,10",
        "--family weibull --shape-prior fixed:2 --rate-prior gamma:1,1e4",
    )
    assert found["mle"]["shape"] is None
    assert found["posterior"]["rate"]["median"] == pytest.approx(np.log(2) / 1.1e5)


def test_groups_are_fitted_apart_and_one_without_an_answer_is_shown():
    rows = [f"{name},{t}" for name, times in (("a", TIMES), ("\x1b[31m", TIMES**2)) for t in times]
    text = "\n".join(["plant,time", *rows, "tied,3", "tied,3"])
    flags = "--family weibull --by plant --encoding ascii --all-failed"
    first, second, tied = document(text, flags)["groups"]
    median = iw.fit(iw.Sample(TIMES), iw.Weibull).quantile("shape", 0.5)
    assert [g["posterior"]["shape"]["median"] for g in (first, second)] == pytest.approx(
        [median, median / 2], rel=1e-5
    )
    assert (tied["group"], tied["status"], tied["mle"]["shape"]) == ("tied", "ONE_TIME", None)
    shown = command(text, flags).stdout
    assert "\x1b" not in shown
    assert "ONE_TIME: One time is consistent" in shown


def test_each_group_may_have_a_prior_of_its_own():
    text = "plant,time\n" + "".join(
        f"{name},{time}\n" for name in ("a", "b=c", "d") for time in TIMES
    )
    flags = "--family weibull --by plant --shape-prior b=c=gamma:40,10 --shape-prior fixed:2"
    first, second, third = (
        g["posterior"]["shape"]["median"] for g in document(text, flags)["groups"]
    )
    own = iw.fit(iw.Sample(TIMES), iw.Weibull, iw.Prior(iw.Gamma(40, 10))).quantile("shape", 0.5)
    assert (first, second, third) == pytest.approx((2, own, 2), rel=1e-5)
    assert (
        "shape known to be 2; the default for the rate. For 'a', 'd'."
        in command(text, flags).stdout
    )
    assert "Unknown group" in command(text, "--by plant --shape-prior e=fixed:2").stderr


def test_a_belief_about_the_shape_does_not_decide_between_the_families():
    plain, believed = (
        document(CORDS, f"--n 12 {prior}") for prior in ("", "--shape-prior range:4,5")
    )
    expected = iw.compare_families(cords())
    assert [d["comparison"]["log_bayes_factor"] for d in (plain, believed)] == pytest.approx(
        [expected] * 2
    )
    # The belief is about the Weibull, and is not moved to the other family.
    others = (d["comparison"]["families"]["inverse-weibull"] for d in (plain, believed))
    assert next(others) == next(others)
    assert "under the default prior" in command(CORDS, "--n 12 --shape-prior range:4,5").stdout


def test_without_a_posterior_there_is_still_the_mle():
    text, flags = (
        (CASES / "truntime.csv").read_text(),
        "--family weibull --time Hours --limit TrunTime",
    )
    found = document(text, flags)
    assert (found["mle"]["shape"], found["mle"]["scale"]) == pytest.approx(
        (1.0400, 42.849), rel=5e-5
    )
    assert (found["status"], found["posterior"]) == ("IMPROPER", {})
    assert "There is only the MLE. The posterior is improper" in command(text, flags).stdout


def test_a_sampler_reports_its_diagnostics_and_agrees_with_quadrature():
    found, exact = (document(CORDS, f"--family weibull {f}") for f in ("--method ars", ""))
    assert found["diagnostics"]["ess"] == 4000
    for name in ("shape", "scale"):
        # The end of an interval from 4,000 draws has an error of about 1.5% here.
        assert ends(found["posterior"][name]) == pytest.approx(ends(exact["posterior"][name]), 0.06)


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href", "srcset")]

    def handle_data(self, data):
        self.text += data


def test_the_report_has_every_part_fetches_nothing_and_keeps_text_as_text(tmp_path):
    name, report = "<script>alert(1)</script> time", tmp_path / "out.html"
    flags = f"--n 12 --family weibull --shape-prior range:1.5,6 --sensitivity --report {report}"
    found = document(f"{name}\n{CORDS}", flags)
    assert {row["hyperparameter"] for row in found["sensitivity"]} >= {"shape.a", "shape.b"}
    page = Page(report.read_text("utf-8"))
    assert name in page.text
    assert f"{found['posterior']['shape']['median']:.4g}" in page.text
    titles = [
        "Probability plot",
        "Reliability",
        "Hazard",
        "Scaled total time",
        "Posterior",
        "Prediction",
    ]
    assert all(
        title in page.text for title in [*titles, "Forecast", "Sensitivity", "predictive p-value"]
    )
    assert (
        page.text.index("In brief")
        < page.text.index("Probability plot")
        < page.text.index("Columns")
    )
    assert "shape between 1.5 and 6 with probability 0.9; the default for the rate" in page.text
    assert "shape.a" in page.text
    assert "rate.a" not in page.text
    life, count = iw.BLife(0.1), iw.FailuresWithin(0.7)
    post = iw.fit(
        cords(), iw.Weibull, iw.match_prior(iw.Weibull, [iw.Belief.between("shape", 1.5, 6)])
    )
    assert "Units wear out" in page.text
    assert f"10% of the units fail by {post.quantile(life, 0.5):.4g} (95% interval" in page.text
    assert (
        f"Expect {post.predict(count).quantile(0.5):.0f} of the survivors to fail in the next 0.7 "
        in page.text
    )
    assert sum(address.startswith("data:image/png") for address in page.addresses) == 9
    assert all(address.startswith("data:") for address in page.addresses)
    assert not page.tags & {"script", "iframe", "object", "a"}
    assert not any(word in page.text for word in ("url(", "@import", "http"))


@pytest.mark.parametrize(
    ("text", "flags", "complaint"),
    [
        ("900\n410+\n620+", "", "--shape-prior"),
        (CORDS, "--n 5", "more failures than the n=5"),
        ("3\n4+", "--n 5", "exact failure times only"),
        (CORDS, "--n 12 --stop 1", "comes after the test's end"),
        (
            CORDS,
            "--shape-prior gama:2,1",
            "--shape-prior: Unknown prior 'gama'. Did you mean 'gamma'?",
        ),
        (CORDS, "--shape-prior fixed:2 --shape-prior fixed:3", "given twice"),
        (CORDS, "--records upper --failures-within 10", "Records have no survivors"),
        (CORDS, "--next-failure 1", "give --n"),
        ("3\n4\n6\n5+\n9+", "--remaining 1", "--remaining 1,9 for the oldest"),
        (CORDS, "--future 1", "--future takes 2 numbers"),
        (CORDS, "--b-life 100", "percentage"),
        (CORDS, "--remaining 1", "give --n"),
        (CORDS, "--n 12 --remaining 4", "Cannot predict failure 4 of the 3 units"),
        (CORDS, "--report no/such/folder.html", "no folder"),
        (CORDS, "--time hours", "No one column is called 'hours'"),
    ],
)
def test_an_error_is_one_line_on_standard_error(text, flags, complaint):
    done = command(text, flags)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert complaint in done.stderr


def test_the_record_models_give_the_exact_values_for_the_floods():
    best = document(FLOODS, "--reliability 0.5", "records")["estimates"]
    assert [row["mle"] for row in best.values()] == pytest.approx(
        [0.12162, 1, 2.93565, 0.60565], abs=1e-5
    )
    grids = "--beta 0.8,0.9,1,1.1,1.2 --gamma 2.6,2.7,2.8,2.9,3,3.1,3.2"
    found = document(FLOODS, f"--model soland --midpoints 2,5 --linex 0.5 {grids}", "records")
    alpha = found["estimates"]["alpha"]
    assert [alpha["mean"], alpha["linex:0.5"]] == pytest.approx([0.128472, 0.126967], abs=1e-6)
    bases = "--alpha gamma:2,15 --beta gamma:20,20 --gamma gamma:9,3"
    text = command(FLOODS, f"--model stick-breaking {bases}", "records").stdout
    assert "cannot separate alpha from beta" in text
    assert "next record 1" in text


def test_help_shows_examples_without_importing_jax():
    code = "import sys; from iwjax.cli.main import main\n"
    code += "main(['fit', '-h'], standalone_mode=False); print('jax' in sys.modules)"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "iwjax fit failures.csv" in shown
    assert shown.endswith("False\n")


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path):
    tmp_path.chmod(0o777)
    arguments = [sys.executable, "-m", "iwjax", "fit", "-", "--family", "weibull"]
    environment = os.environ | {"IWJAX_CACHE_DIR": str(tmp_path)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    done = subprocess.run(arguments, input=CORDS, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("Others can write")) == (0, 1)
    assert not list(tmp_path.iterdir())


def test_all_four_families_are_ranked():
    found = document(FLOODS, "--family all")
    ranking, sample = found["comparison"]["ranking"], iw.Sample(iw.datasets.flood_levels())
    assert (ranking[0]["family"], found["family"]) == ("inverse-weibull", "weibull")
    assert found["comparison"]["log_bayes_factor"] > -np.log(20)
    assert sum(each["probability"] for each in ranking) == pytest.approx(1)
    assert found["comparison"]["log_bayes_factor"] == pytest.approx(iw.compare_families(sample))

    # Under the default prior each marginal likelihood is a plain integral over mu and log sigma.
    logs, laws = np.log(sample.lower), {"inverse-weibull": stats.gumbel_r, "log-normal": stats.norm}
    mu, sigma = np.linspace(-1.6, -0.2, 200)[:, None, None], np.geomspace(0.05, 2, 200)[:, None]
    totals = {name: law.pdf(logs, mu, sigma).prod(-1).sum() for name, law in laws.items()}
    factor = next(each["log_bayes_factor"] for each in ranking if each["family"] == "log-normal")
    assert factor == pytest.approx(
        np.log(totals["log-normal"] / totals["inverse-weibull"]), abs=1e-4
    )

    text = command(CORDS, "--family all --n 12").stdout
    assert "The data hardly tell the families apart" in text
