"""`iwjax study`: a simulation study from a file."""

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
    from iwjax.studies.run import study as run

    if slurm or (coordinator, processes, process_id) != (None, None, None):
        join(coordinator, processes, process_id, slurm)
    extra = {"keep_replicates": True} if keep_replicates else {}
    with ending_promptly():
        result = run(file, out=out, chunk=chunk, progress=not quiet, **extra)
    if not quiet and jax.process_index() == 0:
        click.echo(f"{result}\n\nResults are in {out}")
