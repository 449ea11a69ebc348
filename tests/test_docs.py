"""Every example in the README, the docs and the docstrings runs."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import jax
import openpyxl
import pytest
from click.testing import CliRunner

import iwjax as iw
from iwjax.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = [path for path in sorted(ROOT.glob("iwjax/**/*.py")) if ">>>" in path.read_text("utf-8")]
EXAMPLE = re.compile(r"```(python|console|csv|toml)\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
SHOWN_FILES = {"csv": "cords.csv", "toml": "type2.toml"}
OWN_FILES = {"forecasts.md": "returns.csv"}


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """The working folder, with the files that the manual takes its reader to have."""
    monkeypatch.chdir(tmp_path)
    cords = iw.datasets.appliance_cords().tolist()
    rows = [("hours", "state"), *((time, "F") for time in cords), *[(cords[-1], "S")] * 3]
    for name in ("failures.csv", "fleet.csv"):
        Path(name).write_text("".join(f"{time},{state}\n" for time, state in rows))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("failures.xlsx")
    coils = [(time * (3 if i % 2 else 1), 120 if i % 2 else 150) for i, time in enumerate(cords)]
    Path("coils.csv").write_text("hours,celsius\n" + "".join(f"{t},{c}\n" for t, c in coils))
    Path("first_nine.txt").write_text("\n".join(map(str, cords)))
    Path("floods.txt").write_text("\n".join(map(str, iw.datasets.flood_levels())))
    yield
    jax.config.update("jax_enable_x64", False)


def run_commands(block):
    """Installing, the demo and the experiments run elsewhere; a cluster's flags are only parsed."""
    printed = ""
    for program, *words in map(shlex.split, block.splitlines()):
        if "--coordinator" in words:
            main.commands[words[0]].make_context(words[0], words[1:])
        elif program == "iwjax":
            done = CliRunner().invoke(main, words, catch_exceptions=False)
            assert done.exit_code == 0, done.stderr
            printed += done.stdout
    return printed


@pytest.mark.usefixtures("readers_folder", "interpreted")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_outputs_hold(page, capsys):
    names = {}
    for language, block, output in EXAMPLE.findall(page.read_text("utf-8")):
        if language in SHOWN_FILES:
            Path(OWN_FILES.get(page.name, SHOWN_FILES[language])).write_text(
                block.replace("= 100000\n", "= 200\n")
            )
        elif language == "python":
            fewer = block.replace("    replicates=1000,\n", "    replicates=20,\n")
            exec(fewer.replace("replicates=300", "replicates=4"), names)
        else:
            print(run_commands(block), end="")
        printed = capsys.readouterr().out
        assert not output or printed == output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_experiments_exist(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]
    for module in re.findall(r"python -m (experiments[\w.]+\w)", text):
        path = ROOT / module.replace(".", "/")
        assert path.with_suffix(".py").exists() or (path / "__main__.py").exists()


def test_the_api_page_names_all_that_is_public():
    named = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text("utf-8")))
    assert set(iw.__all__) - named == set()


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.name)
def test_docstrings(source):
    module = importlib.import_module(".".join(source.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed
