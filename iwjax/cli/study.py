"""`iwjax study`: a simulation study from a file."""

import re
from pathlib import Path

import click

_EXAMPLE = """\b
A study file:
  seed = 1
  replicates = 100000
  family = "inverse-weibull"
  truths = [{ shape = 2.0, rate = 1.0 }]
  schemes = [{ kind = "type2", n = 40, r = 20 }]
  predict = [{ future = [1, 10] }]
  priors.default = {}
  priors.paper = { shape = "gamma:2,1", rate = "gamma:1,1" }

\b
Run it, and after any interruption run it again to resume:
  iwjax study type2.toml --out results
"""


@click.command(epilog=_EXAMPLE)
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the results and the checkpoint.",
)
@click.option("--rows", metavar="FIELDS", help="What goes down a table, as in scheme,measure.")
@click.option("--columns", metavar="FIELDS", help="What goes across it, as in prior,estimator.")
@click.option("--measures", metavar="NAMES", help="Those to show, as in bias,mse.")
@click.option("--errors", is_flag=True, help="Show each number's Monte Carlo error.")
@click.option("--keep-replicates", is_flag=True, help="Also write each replicate's results.")
@click.option("--chunk", type=click.IntRange(1), help="Replicates that a process holds at once.")
@click.option("--quiet", is_flag=True, help="Print neither progress nor tables.")
@click.option(
    "--coordinator", metavar="HOST:PORT", help="Across machines: where process 0 listens."
)
@click.option("--processes", type=click.IntRange(1), help="Across machines: how many there are.")
@click.option("--process-id", type=click.IntRange(0), help="Across machines: this one, from 0.")
@click.option("--slurm", is_flag=True, help="Take these three, and each task's GPUs, from srun.")
def study(
    file: Path,
    out: Path,
    rows: str | None,
    columns: str | None,
    measures: str | None,
    errors: bool,
    keep_replicates: bool,
    chunk: int | None,
    quiet: bool,
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    slurm: bool,
) -> None:
    """Run the simulation study in FILE: bias, MSE, risk, coverage and interval length."""
    import jax

    from iwjax.cli.cluster import ending_promptly, join
    from iwjax.studies.run import layout_of
    from iwjax.studies.run import study as run
    from iwjax.studies.typesetting import as_text

    if slurm or (coordinator, processes, process_id) != (None, None, None):
        join(coordinator, processes, process_id, slurm)
    extra = {"keep_replicates": True} if keep_replicates else {}
    layout = {
        "rows": _listed(rows),
        "columns": _listed(columns),
        "measures": _listed(measures),
        "errors": errors,
    }
    with ending_promptly():
        result = run(file, out=out, chunk=chunk, progress=not quiet, layout=layout, **extra)
    if not quiet and jax.process_index() == 0:
        click.echo(f"{as_text(result._tables(layout_of(layout)))}\nResults are in {out}")


def _listed(text: str | None) -> list[str] | None:
    """Split names at their commas. A loss's own commas, as in risk:balanced:0.3,squared, stay."""
    if text is None:
        return None
    return re.findall(r"risk:(?:balanced:[^,]*,)?[^,]*(?:,[-\d.][^,]*)?|[^,\s]+", text)
