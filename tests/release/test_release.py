"""What a release offered and stored is still there."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import iwjax as iw
from tests.release.surface import RELEASED, ROOT, shown, surface, words_in_code

STORED = Path(__file__).parent.parent / "studies/format1"


def test_every_released_name_argument_and_flag_remains():
    now, released = surface(), json.loads(RELEASED.read_text())
    assert [name for name in released if name not in now] == []
    assert [
        (name, x) for name, parts in released.items() for x in parts if x not in now[name]
    ] == []


def test_the_manual_shows_every_export_and_all_that_is_promised():
    assert set(iw.__all__) - words_in_code(ROOT / "docs/api.md") == set()
    released = json.loads(RELEASED.read_text())
    assert released.keys() - shown(released).keys() == set()


@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_a_released_study_gives_its_released_results(state, tmp_path):
    folder = shutil.copytree(STORED / state, tmp_path / state)
    if state == "unfinished":
        iw.study(STORED / "study.toml", out=folder)
    with (STORED / "finished/summary.csv").open() as file:
        released = [float(row["value"]) for row in csv.DictReader(file)]
    values = [row.value for row in iw.StudyResult.open(folder).rows if row.estimator]
    assert values == pytest.approx(released, rel=1e-4, abs=1e-5, nan_ok=True)
