"""Labels, the layout of a study's tables, its plots, and estimators of a whole chunk."""

import re
import shutil
import subprocess

import matplotlib.figure
import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import iwjax as iw
from iwjax.cli.main import main

SIZE = 30
SCHEMES = [iw.ProgressiveType2(x) for x in ([6, 0, 0, 0, 0, 0], [1] * 6, [2, 0] * 3)]
TRUTH, PRIOR = iw.Weibull(2.0, rate=1.0), iw.Prior(iw.Gamma(2, 1), iw.Gamma(1, 1))
FILE = """
seed = 1
replicates = 30
family = "weibull"
truths.wear = { shape = 2.0, rate = 1.0 }
schemes.I = { kind = "type2", n = 12, r = 6 }
schemes.II = { kind = "complete", n = 12 }
quantities = { "α" = "shape" }
losses = ["squared", "balanced:0.25,linex:0.5"]
"""


def run(**changes):
    usual = {"family": iw.Weibull, "truths": [TRUTH], "schemes": SCHEMES, "seed": 1}
    return iw.study(**usual | {"replicates": SIZE, "quantities": ["shape"]} | changes)


@pytest.fixture(scope="module")
def result():
    return run(priors={"vague": None, "a & b": PRIOR}, quantities={"α": "shape", "λ_1": "rate"})


def cells(markdown):
    lines = (line for line in markdown.splitlines() if line.startswith("|") and "---" not in line)
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def test_the_default_table_has_schemes_down_and_estimators_across(result):
    header, *lines = cells(result.to_markdown())[:7]
    assert header == ["scheme", "measure", "vague prior, mean", r"a \& b prior, mean", "MLE"]
    assert [line[0] for line in lines[::2]] == [r"(6, 0\*5)", r"(1\*6)", r"((2, 0)\*3)"]
    rows = result.select(estimator="mle", quantity="α", measure="bias")
    for row, line in zip(rows, lines[::2], strict=True):
        assert float(line[-1]) == pytest.approx(row.value, abs=row.mcse / 4)


def test_a_layout_moves_the_fields(result):
    text = result.to_markdown(rows="estimator", columns="quantity", measures="mse", errors=True)
    header, *lines = cells(text)
    assert header == ["prior", "estimator", "α", r"λ\_1"]
    assert len(lines) == 3 * 4 - 1
    assert re.fullmatch(r"[\d.]+ \([\d.]+\)", lines[0][-1])
    with pytest.raises(ValueError, match="Did you mean 'scheme'"):
        result.to_latex(rows="schemes")
    with pytest.raises(ValueError, match="only once"):
        result.to_latex(rows="scheme", columns="scheme")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_within_the_margins(result, tmp_path):
    tables = result.to_latex() + result.to_latex(columns=["estimator", "measure"], errors=True)
    head = r"\documentclass{article}\usepackage{booktabs,dcolumn,longtable}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{head}\n{tables}\\end{{document}}", "utf-8")
    for _ in range(2):
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", "t"], cwd=tmp_path, capture_output=True
        )
    assert done.returncode == 0
    assert b"Overfull" not in done.stdout


def test_a_plot_has_distinct_markers_and_wilsons_intervals(result):
    ax = iw.plot_study(result, "coverage", "α", matplotlib.figure.Figure().subplots())
    assert len({bars[0].get_marker() for bars in ax.containers}) == 3
    assert len({label.get_text() for label in ax.get_xticklabels()}) == 3
    row = result.select(measure="coverage", quantity="α")[0]
    right = stats.binomtest(round(row.value * SIZE), SIZE).proportion_ci(method="wilson")
    np.testing.assert_allclose(ax.containers[0][2][0].get_segments()[0][:, 1], right, atol=1e-4)


def test_a_file_has_labels_which_can_change_without_a_new_run(tmp_path):
    file, out = tmp_path / "study.toml", tmp_path / "out"
    file.write_text(FILE, "utf-8")
    words = ["study", str(file), "--out", str(out), "--rows", "estimator", "--columns", "scheme"]
    done = CliRunner().invoke(main, [*words, "--measures", "risk:balanced:0.25,linex:0.5,bias"])
    assert re.match(r"Estimates of α; wear\n.* I\b.* II\b", done.stdout, re.DOTALL)
    assert (out / "risk.pdf").read_bytes().startswith(b"%PDF")
    (out / "risk.pdf").write_text("mine")
    before = iw.StudyResult.open(out).select(scheme="II")
    file.write_text(FILE.replace("schemes.II", "schemes.whole"), "utf-8")
    after = iw.study(file, out=out).select(scheme="whole")
    assert [row[1:] for row in after] == [row[1:] for row in before] != []
    assert (out / "risk.pdf").read_text() == "mine"


def test_estimators_of_a_chunk_and_balanced_losses_agree(tmp_path):
    def halfway(posterior, mle):
        return {"twice": posterior.mean("shape") + mle.shape}

    options = {
        "schemes": SCHEMES[:1],
        "priors": {"own": PRIOR},
        "quantities": {"twice": lambda shape, rate: 2 * shape, "one": lambda shape, rate: shape},
        "losses": [iw.Balanced(iw.Squared(), 0.5)],
        "estimators": {"half": halfway, "n": lambda batch: {"one": np.array(batch.failures)}},
        "out": tmp_path,
    }
    found = run(**options)
    balanced, own, _ = found.select(quantity="twice", measure="risk:balanced:0.5,squared")
    assert (own.prior, own.estimator) == ("own", "half")
    assert own.value == pytest.approx(balanced.value, rel=1e-5)
    assert found.select(estimator="n", measure="mean")[0].value == 6
    options["estimators"]["n"] = lambda batch: {"one": np.array(batch.units)}
    with pytest.raises(ValueError, match="differs in the estimator 'n'"):
        run(**options)


def test_an_unknown_measure_is_refused_before_any_work(tmp_path):
    design = {"truths": [iw.Weibull(2.0, rate=1.0)], "schemes": [iw.Complete(5)], "seed": 0}
    with pytest.raises(ValueError, match="measure.*bais|bais.*measure"):
        iw.study(
            family=iw.Weibull, **design, replicates=5, out=tmp_path, layout={"measures": ["bais"]}
        )
    assert not list(tmp_path.iterdir())
