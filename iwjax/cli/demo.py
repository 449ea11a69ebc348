"""`iwjax demo`: one real data set, then thousands of simulated ones."""

import time
from typing import Any

import click

import iwjax as iw

_PARAMETERS = ("shape", "scale", "rate")
_PROBABILITIES: Any = [0.5, 0.025, 0.975]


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
    _guinea_pigs()
    click.echo()
    _simulation(data_sets)


def _row(label: str, *cells: str) -> None:
    click.echo(f"  {label:<26}" + "".join(f"{cell:>18}" for cell in cells))


def _median_and_interval(quantiles: Any) -> tuple[str, str]:
    median, lower, upper = quantiles
    return f"{median:.4g}", f"{lower:.4g} to {upper:.4g}"


def _guinea_pigs() -> None:
    sample = iw.Type2(n=72, r=50).observe(iw.datasets.guinea_pigs())
    click.echo("Guinea pigs (Bjerkedal, 1960): days to the first 50 deaths among 72")
    click.echo(f"Inverse Weibull: {iw.InverseWeibull.formula}")
    click.echo("Prior: the default, 1 / (shape^2 * rate)\n")
    best, post = iw.mle(sample, iw.InverseWeibull), iw.fit(sample, iw.InverseWeibull)
    _row("", "MLE", "median", "95% interval")
    for name in _PARAMETERS:
        _row(
            name,
            f"{getattr(best, name):.4g}",
            *_median_and_interval(post.quantile(name, _PROBABILITIES)),
        )
    targets: dict[str, Any] = {
        "51st death": iw.Remaining(1),
        "median of 25 new animals": iw.Future(13, 25),
    }
    for label, target in targets.items():
        _row(label, "", *_median_and_interval(post.predict(target).quantile(_PROBABILITIES)))


def _simulation(data_sets: int) -> None:
    truth = iw.InverseWeibull(shape=2.0, rate=1.0)
    click.echo(f"{data_sets:,} simulated tests: 20 failures of 40, shape 2, scale 1, rate 1\n")
    batch = iw.Type2(n=40, r=20).simulate(1, truth, size=data_sets)

    start = time.perf_counter()
    post = iw.fit(batch, iw.InverseWeibull)
    answers = {name: (post.mean(name), *post.interval(name)) for name in ("shape", "rate")}
    seconds = time.perf_counter() - start
    _row("", "bias of the mean", "95% coverage")
    for name, (mean, lower, upper) in answers.items():
        true_value = getattr(truth, name)
        covered = (lower <= true_value) & (true_value <= upper)
        _row(name, _with_error(mean - true_value, "+.4f"), _with_error(covered, ".2%"))
    click.echo(
        f"\nTime: {seconds:.2f} s, or {1e6 * seconds / data_sets:.0f} microseconds a data set, "
        "compiling included. Monte Carlo errors are in brackets."
    )


def _with_error(values: Any, style: str) -> str:
    """Format the mean of the values, with its Monte Carlo standard error in brackets."""
    error = values.std() / len(values) ** 0.5
    return f"{values.mean():{style}} ({error:{style.lstrip('+')}})"
