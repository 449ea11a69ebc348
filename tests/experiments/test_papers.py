"""Each paper's script runs, and gives the values of a separate dense-grid integration."""

import numpy as np
import pytest

from experiments.papers import kundu_howlader, kundu_raqab, seo_kim, shastri
from experiments.papers.common import run


def quick(script, folder, tables, figures):
    found = run(script.reproduce, ["--quick", "--out", str(folder)]).tables
    assert (len(found), len(list(folder.glob("*.png")))) == (tables, figures)
    return list(found.values())


def test_kundu_and_howlader(tmp_path):
    complete, censored, *_ = quick(kundu_howlader, tmp_path, 4, 5)
    assert complete[1][1:4] == pytest.approx([1.41477, 0.016172, 0.1520], rel=3e-4)
    exact = [1.33360, 0.023118, 1.0793, 1.5905, 0.00654, 0.04396, 0.0961, 0.1129, 0.0473, 0.1243]
    assert [row[2] for row in censored] == pytest.approx(exact, rel=1e-3)


def test_kundu_and_raqab(tmp_path):
    cords, *_ = quick(kundu_raqab, tmp_path, 5, 1)
    exact = [3.49644, 0.334227, 4.0620, 196.6, 236.8, 302.1]
    assert [row[2] for row in cords[:6]] == pytest.approx(exact, rel=3e-4)


def test_shastri(tmp_path):
    widths = np.array(quick(shastri, tmp_path, 9, 3)[:8])[:, 0, 2:]
    assert (np.diff(widths[:4]) < 0).all()
    assert (np.diff(widths[4:]) > 0).all()


def test_seo_and_kim(tmp_path):
    estimates, records, _ = quick(seo_kim, tmp_path, 3, 1)
    assert [row[2] for row in estimates[1::2]] == pytest.approx(
        [0.128472, 1, 2.899803, 0.566628], abs=1e-6
    )
    assert [row[2] for row in records] == pytest.approx([row[1] for row in records], abs=1e-5)
