"""Study files and folders: nothing is lost, and nothing is mixed."""

import errno
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import jax
import numpy as np
import pytest
from click.testing import CliRunner

import iwjax as iw
from iwjax.cli.main import main
from iwjax.io.notation import parse_quantity
from iwjax.studies import engine, lock
from iwjax.studies.design import Design
from iwjax.studies.file import read_study
from iwjax.studies.tally import Tally

STORED = Path(__file__).parent / "format1"
SMALL = (STORED / "study.toml").read_text()


@pytest.fixture
def file(tmp_path):
    (tmp_path / "study.toml").write_text(SMALL)
    return tmp_path / "study.toml"


def test_a_folder_of_format_1_resumes_to_the_results_that_it_would_have_had(file, tmp_path):
    shutil.copytree(STORED / "unfinished", tmp_path / "old")
    with pytest.raises(ValueError, match="not finished"):
        iw.StudyResult.open(tmp_path / "old")
    resumed, fresh = iw.study(file, out=tmp_path / "old"), iw.study(file)
    assert [row[:6] for row in resumed.rows] == [row[:6] for row in fresh.rows]
    np.testing.assert_allclose(
        [r[6:] for r in resumed.rows], [r[6:] for r in fresh.rows], rtol=1e-5
    )
    assert iw.StudyResult.open(tmp_path / "old").rows == resumed.rows


def test_the_command_writes_every_output(file, tmp_path):
    done = CliRunner().invoke(main, ["study", str(file), "--out", str(tmp_path / "out")])
    assert done.exit_code == 0, done.output
    assert "left" in done.stderr
    assert "coverage" in done.stdout
    out = tmp_path / "out"
    header = (out / "summary.csv").read_text().splitlines()[0]
    assert header == "scheme,truth,prior,estimator,quantity,measure,value,mcse,failed"
    assert "\\begin{longtable}" in (out / "summary.tex").read_text()
    assert "| bias " in (out / "summary.md").read_text()
    assert all((out / name).read_bytes()[1:4] == b"PNG" for name in ("coverage.png", "risk.png"))
    stored = json.loads((out / "study.json").read_text())
    assert (stored["format"], stored["settings"]["seed"]) == (1, 1)
    assert stored["versions"][0]["iwjax"] == iw.__version__


@pytest.mark.parametrize("accident", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_an_interrupted_study_resumes_with_each_replicate_once(
    file, tmp_path, monkeypatch, accident
):
    options = {"keep_replicates": True, "chunk": 100}
    whole = iw.study(file, out=tmp_path / "whole", **options)
    writes, sync = iter(range(100)), os.fsync

    def failing(descriptor):
        if next(writes) == 6:
            raise accident
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(engine, "_SECONDS_BETWEEN_SAVES", 0.0)
        patch.setattr(os, "fsync", failing)
        with pytest.raises(type(accident)):
            iw.study(file, out=tmp_path / "cut", **options)
    assert json.loads((tmp_path / "cut/checkpoint.json").read_text())["cells"][0]["done"] == 200
    assert not list(tmp_path.glob("cut/**/.*.draft"))
    shutil.copytree(tmp_path / "cut", tmp_path / "rechunked")
    assert iw.study(file, out=tmp_path / "cut", **options).to_csv() == whole.to_csv()

    iw.study(file, out=tmp_path / "rechunked", **options | {"chunk": 70})
    parts = sorted(tmp_path.glob("rechunked/replicates/cell0-*.csv"))
    table = np.concatenate([np.genfromtxt(p, delimiter=",", names=True, ndmin=1) for p in parts])
    assert table["replicate"].tolist() == list(range(600))
    mean = whole.select(measure="mean")[0].value
    assert table["known__quadrature_mean__rate"].mean() == pytest.approx(mean, rel=1e-10)


def test_a_killed_study_resumes_to_the_same_summary(file, tmp_path):
    file.write_text(SMALL.replace("600", "6000"))
    arguments = ["study", str(file), "--chunk", "100", "--quiet", "--out"]
    killed = subprocess.Popen([sys.executable, "-m", "iwjax", *arguments, tmp_path / "killed"])
    while not (tmp_path / "killed/checkpoint.json").exists():
        assert killed.poll() is None
        time.sleep(0.02)
    killed.kill()
    assert killed.wait() == -signal.SIGKILL
    assert not (tmp_path / "killed/summary.csv").exists()
    resumed, whole = (iw.study(file, out=tmp_path / out, chunk=100) for out in ("killed", "whole"))
    assert resumed.to_csv() == whole.to_csv() == (tmp_path / "killed/summary.csv").read_text()


def test_a_folder_that_is_not_this_studys_to_use_is_refused(file, tmp_path):
    out = tmp_path / "out"
    shutil.copytree(STORED / "unfinished", out)
    before = (out / "checkpoint.json").read_text()
    with pytest.raises(ValueError, match="different study .it differs in seed"):
        iw.study(file, out=out, seed=2)
    with filelock.FileLock(out / ".lock"), pytest.raises(ValueError, match="in use by another run"):
        iw.study(file, out=out)
    assert (out / "checkpoint.json").read_text() == before

    for content, complaint in (('{"format": 2}', "Upgrade iwjax"), (before[:99], "is damaged")):
        (out / "checkpoint.json").write_text(content)
        with pytest.raises(ValueError, match=complaint):
            iw.study(file, out=out)
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ValueError, match="summary.csv of its own"):
        iw.study(file, out=tmp_path)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_flock_still_locks_and_resumes(file, tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 0.3)
    out = shutil.copytree(STORED / "finished", tmp_path / "out")
    with lock.locked(out):
        left_by_a_killed_run = (out / ".lease").read_bytes()
        with ThreadPoolExecutor(1) as other, pytest.raises(ValueError, match="in use by another"):
            other.submit(iw.study, file, out=out).result()
    (out / ".lease").write_bytes(left_by_a_killed_run)
    monkeypatch.setattr("iwjax.studies.run.figure_of", lambda *_: None)
    assert iw.study(file, out=out).to_csv() == (out / "summary.csv").read_text()


def test_a_summary_that_excel_holds_open_is_written_beside_it(file, tmp_path, monkeypatch, caplog):
    out, replace, refusals = shutil.copytree(STORED / "finished", tmp_path / "out"), os.replace, []

    def as_on_windows(draft, path):
        """Excel holds the summary, and a virus scanner holds every other file for a moment."""
        refusals.append(path)
        if path.name == "summary.csv" or refusals.count(path) == 1:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, path)

    (out / "summary.csv").write_text("open")
    (out / "summary-2.csv").write_text("mine")
    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr("iwjax.studies.run.figure_of", lambda *_: None)
    result = iw.study(file, out=out)
    written = [(out / f"summary{end}").read_text() for end in (".csv", "-2.csv", "-3.csv", ".md")]
    assert written == ["open", "mine", result.to_csv(), result.to_markdown()]
    assert "summary-3.csv" in caplog.text


def test_redirected_output_keeps_every_alphabet(tmp_path):
    """Windows redirects in cp1252."""
    words = ["study", STORED / "study.toml", "--out", tmp_path / "итог"]
    shutil.copytree(STORED / "finished", words[-1])
    done = subprocess.run(
        [sys.executable, "-m", "iwjax", *words],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.decode().rstrip().endswith("итог")


def test_processes_with_unlike_devices_take_each_replicate_once(monkeypatch):
    here, sent, together, taken = threading.local(), [None, None], threading.Barrier(2), []

    def from_all(message):
        sent[here.index] = message
        together.wait(30)
        received = list(sent)
        together.wait(30)
        return received

    def run(cell, first, size, count):
        taken.extend(range(first, first + count))
        return engine.Chunk(Tally(*cell.labels, done=count), {})

    def process(index):
        here.index = index
        job = engine.Job({}, [engine.Cell(None, None, ("", ""), 1)], 1000, run)
        engine._run(job, [Tally("", "")], None, None, lambda _: None)

    monkeypatch.setattr(engine, "from_all", from_all)
    monkeypatch.setattr(engine, "chunk_size", lambda *_: (100, 250)[here.index])
    monkeypatch.setattr(jax, "process_index", lambda: here.index)
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(process, range(2)))
    assert sorted(taken) == list(range(1000))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("replicates", "replicats", "Did you mean 'replicates'?"),
        ("seed = 1", "", "needs 'seed'"),
        ('"weibull"', '"weibul"', "Did you mean 'weibull'?"),
        ("r = 8", "r = 13", "In schemes[0]: r is 13"),
        ("r = 8", "rr = 8", "'rr'"),
        ("r = 8", "r = 8, stop = 2", "key of type2: 'stop'"),
        ('"type2"', '"type3"', "Unknown scheme 'type3'"),
        ("fixed:2", "fixed:2,3", "In priors.known: fixed takes value"),
        ("rate = 0.5", "rate = 0.5, scale = 1", "In truths[0]: Give exactly one"),
        ("[1, 10]", "[11, 10]", "In predict[0]: k must not exceed m"),
        ("seed = 1", "seed = ", "is not TOML"),
        ("seed = 1", "seed = 1\nformat = 2", "format 2"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_any_work(file, tmp_path, old, new, complaint):
    file.write_text(SMALL.replace(old, new))
    done = CliRunner().invoke(main, ["study", str(file), "--out", str(tmp_path / "out")])
    assert (done.exit_code, done.stdout) == (1, "")
    assert complaint in done.stderr
    assert not (tmp_path / "out").exists()


def test_mangled_files_give_a_design_or_a_clear_error(file):
    rng, refused = random.Random(0), 0
    values = [
        "[]",
        "{}",
        '""',
        "-1",
        "0",
        "1e400",
        "nan",
        "true",
        "[[1]]",
        "2020-01-01",
        '"gamma:"',
    ]
    values += ["1" + "0" * 30, '["x"]', "[{}]", "1.5", "{ a = 1 }"]
    tokens = SMALL.replace("\n", " \n ").replace(",", " , ").split(" ")
    places = [i + 1 for i, token in enumerate(tokens) if token == "="]
    for _ in range(400):
        mangled = list(tokens)
        start = end = rng.choice(places)
        depth = 0
        while (
            depth := depth + sum(map(mangled[end].count, "[{")) - sum(map(mangled[end].count, "]}"))
        ) > 0:
            end += 1
        mangled[start : end + 1] = [rng.choice(values)]
        file.write_text(" ".join(mangled))
        try:
            Design(**read_study(file))
        except ValueError:
            refused += 1
    assert 250 < refused < 400


def test_keywords_take_the_files_words_for_quantities(file):
    def settings(*quantities):
        return Design(**read_study(file) | {"quantities": quantities}).settings()

    assert settings("b10", "hazard:2") == settings(iw.BLife(0.1), iw.Hazard(2.0))


def test_a_parameter_named_like_a_b_life_stays_the_parameter():
    family = iw.families.define("line", ["b1"], logsf=lambda t, b1: -b1 * t)
    assert parse_quantity("b1", family) == "b1"
