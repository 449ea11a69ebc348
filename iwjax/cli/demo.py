"""`iwjax demo`: one real data set, then thousands of simulated ones."""

import importlib
import time
from typing import Any

import click

import iwjax as iw
from iwjax.cli.options import importing

_PARAMETERS = ("shape", "scale", "rate")


@click.command()
@click.option(
    "--data-sets",
    type=click.IntRange(100, 1_000_000),
    default=10_000,
    show_default=True,
    help="How many data sets to simulate.",
)
def demo(data_sets: int) -> None:
    """Analyse a real life test, then fit thousands of simulated ones."""
    with importing():
        importlib.import_module("iwjax._api")
    _guinea_pigs()
    click.echo()
    _simulation(data_sets)


def _row(label: str, *cells: str) -> None:
    click.echo(f"  {label:<26}" + "".join(f"{cell:>18}" for cell in cells))


def _range(ends: tuple[object, object]) -> str:
    return f"{ends[0]:.4g} to {ends[1]:.4g}"


def _guinea_pigs() -> None:
    sample = iw.Type2(n=72, r=50).observe(iw.datasets.guinea_pigs())
    click.echo("Guinea pigs (Bjerkedal, 1960): days to the first 50 deaths among 72")
    click.echo(f"Inverse Weibull: {iw.InverseWeibull.formula}")
    click.echo("Prior: the default, 1 / (shape^2 * rate)\n")
    best, post = iw.mle(sample, iw.InverseWeibull), iw.fit(sample, iw.InverseWeibull)
    _row("", "MLE", "median", "95% interval")
    for name in _PARAMETERS:
        median = post.quantile(name, 0.5)
        _row(name, f"{getattr(best, name):.4g}", f"{median:.4g}", _range(post.interval(name)))
    targets: dict[str, Any] = {
        "51st death": iw.Remaining(1),
        "median of 25 new animals": iw.Future(13, 25),
    }
    for label, target in targets.items():
        predictive = post.predict(target)
        _row(label, "", f"{predictive.quantile(0.5):.4g}", _range(predictive.interval()))


def _simulation(data_sets: int) -> None:
    truth = iw.InverseWeibull(shape=2.0, rate=1.0)
    click.echo(f"{data_sets:,} simulated tests: 20 failures of 40, shape 2, scale 1, rate 1\n")
    batch = iw.Type2(n=40, r=20).simulate(1, truth, size=data_sets)

    def analyse() -> tuple[dict[str, Any], float]:
        start = time.perf_counter()
        post = iw.fit(batch, iw.InverseWeibull)
        answers = {name: (post.mean(name), *post.interval(name)) for name in ("shape", "rate")}
        return answers, time.perf_counter() - start

    _, first = analyse()
    answers, again = analyse()
    _row("", "bias of the mean", "95% coverage")
    for name, (mean, lower, upper) in answers.items():
        true_value = getattr(truth, name)
        covered = (lower <= true_value) & (true_value <= upper)
        _row(name, _with_error(mean - true_value, "+.4f"), _with_error(covered, ".2%"))
    click.echo(
        f"\nTime: {again:.2f} s, or {1e6 * again / data_sets:.0f} microseconds a data set, "
        f"after {max(first - again, 0):.1f} s of compiling. Monte Carlo errors are in brackets."
    )


def _with_error(values: Any, style: str) -> str:
    error = values.std() / len(values) ** 0.5
    return f"{values.mean():{style}} ({error:{style.lstrip('+')}})"
