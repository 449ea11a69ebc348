"""Studies and plans of a log-normal regression, whose answers have closed forms."""

import pytest

import iwjax as iw

FILE = """
seed = 0
replicates = 40
family = "log-normal"
model = { kind = "regression", terms = { x = "linear" } }
truths = [{ intercept = 1.0, x = -1.0, sigma = 0.5 }]
at = { x = -1.0 }
quantities = ["x", "mu"]
intervals = ["wald"]

[[schemes]]
kind = "stratified"
strata = [
  { at = { x = 0 }, kind = "complete", n = 8 },
  { at = { x = 1 }, kind = "complete", n = 4 },
]
"""
MODEL = iw.models.Regression(iw.families.LogNormal, {"x": "linear"})


def test_a_study_file_finds_the_variances_of_least_squares(tmp_path):
    (tmp_path / "study.toml").write_text(FILE)
    result = iw.study(tmp_path / "study.toml", out=tmp_path / "out")
    right = {"x": (1 / 8 + 1 / 4) / 4, "mu": (4 / 8 + 1 / 4) / 4}
    rows = result.select(measure="mse", estimator="mle")
    assert [row.quantity for row in rows] == list(right)
    for row in rows:
        assert row.value == pytest.approx(right[row.quantity], abs=3.5 * row.mcse)
    assert iw.StudyResult.open(tmp_path / "out").rows == result.rows
    (tmp_path / "study.toml").write_text(FILE.replace("x = -1.0 }", "x = -2.0 }"))
    with pytest.raises(ValueError, match="different study"):
        iw.study(tmp_path / "study.toml", out=tmp_path / "out")


def test_the_best_allocation_for_an_extrapolation_is_the_classical_one():
    """With no censoring, x = 0 and x = 1 should get units as 2 to 1 for a life at x = -1."""
    found = iw.best_allocation(
        MODEL(intercept=1.0, x=-1.0, sigma=0.5),
        [{"x": 0.0}, {"x": 0.5}, {"x": 1.0}],
        n=3,
        stop=1e6,
        at={"x": -1.0},
        quantity="scale",
        prior={"shape": iw.Fixed(2.0)},
        replicates=8,
    )
    assert [(at["x"], scheme.n) for at, scheme in found.scheme.strata] == [(0, 2), (1, 1)]
    assert found.figures.log_variance == pytest.approx((4 / 2 + 1) / 4, rel=0.05)
