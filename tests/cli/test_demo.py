import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from iwjax.cli.main import main


def test_the_demo_analyses_the_guinea_pigs_and_reports_coverage():
    result = CliRunner().invoke(main, ["demo", "--data-sets", "2000"])
    assert result.exit_code == 0, result.output
    assert re.search(r"51st death +[\d.]+ +96\.\d+ to 11\d\.\d", result.output)
    assert result.output.count("F(t) =") == 1
    for name in ("shape", "rate"):
        coverage, error = re.search(rf"{name} .* ([\d.]+)% \(([\d.]+)%\)", result.output).groups()
        assert float(coverage) == pytest.approx(95, abs=3.5 * float(error))


def test_help_does_not_import_jax():
    script = (
        "import sys; from iwjax.cli.main import main; "
        "main(['--help'], standalone_mode=False); sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
