"""Each kind of report, opened in a real browser, has its answers in view."""

import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from playwright.sync_api import sync_playwright

from iwjax.cli.main import main

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
FIT = "fit fleet.csv --time hours --status state --survived running"
# For each kind: its command, and words that its first answer must have.
REPORTS = {
    "one": (f"{FIT} --forecast 3 --usage 500 --replace 1,9 --reliability 900", "next 3 periods"),
    "groups": (f"{FIT} --by plant --separate --bounds --reliability 900", "shortest B10"),
    "model": (f"{FIT} --by plant --compare", "that of group"),
    "plan": (
        "plan --shape 2 --life 6000 --show-reliability 0.9,2000 --max-units 30 --max-time 3000 "
        "--replicates 40 --minimize time",
        "reliability at 2000",
    ),
}
OUT_OF_SIGHT = """() => [...document.querySelectorAll("dd, td, p, img, h1")]
    .filter(part => part.getBoundingClientRect().right > document.documentElement.clientWidth + 1)
    .map(part => part.outerHTML.slice(0, 80))"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
@pytest.mark.parametrize("kind", REPORTS)
def test_the_answers_are_within_view(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lives = 3000 * np.random.default_rng(0).weibull(2.5, 30) * np.repeat([1, 1.2, 2], 10)
    plants = np.repeat(["North", "South", "A plant with quite a long name"], 10)
    rows = (
        f"{min(x, 5000):.0f},{'failed' if x < 5000 else 'running'},{plant}\n"
        for x, plant in zip(lives, plants, strict=True)
    )
    (tmp_path / "fleet.csv").write_text("hours,state,plant\n" + "".join(rows))
    command, words = REPORTS[kind]
    flags = ["--report", "page.html", "--title", "Pumps <b>& seals", "--unit", "hours"]
    done = CliRunner().invoke(main, [*command.split(), *flags], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=BROWSER).new_page()
        page.goto((tmp_path / "page.html").as_uri())
        assert page.inner_text("h1") == "Pumps <b>& seals"
        assert not page.get_by_text("Probability plot: inverse Weibull").is_visible()
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        for width, height in ((1280, 720), (400, 800)):
            page.set_viewport_size({"width": width, "height": height})
            answer = page.locator("dd").first
            assert words in answer.inner_text()
            assert answer.evaluate("part => part.getBoundingClientRect().bottom") < height
            assert page.evaluate(OUT_OF_SIGHT) == []
