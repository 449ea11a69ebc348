"""The flags of `iwjax plan`. `planning.py` acts on them."""

from pathlib import Path
from typing import Any

import click

from iwjax.cli.options import FAMILY_NAMES, PROBABILITY, json_option, level_option, page_options

_EXAMPLES = """\b
Examples:
  iwjax plan --shape 2 --life 3000 --precision 2 --max-units 200 --max-time 4000
  iwjax plan --shape-prior range:1.5,3 --life-prior range:2000,9000 --show 3000 \\
      --assurance 0.5 --max-units 100 --max-time 5000 --unit-cost 300 --time-cost 2
  iwjax plan --shape 2 --life 6000 --show 2000 --zero-failures --max-units 50 --max-time 3000

\b
The test runs its units until a set time. Its lifetimes follow --shape and --life, or else are
drawn from the priors, which are spelled as for iwjax fit. An outcome with few failures or
none is judged as in a demonstration test, which takes the shape as you state it.
"""
_POSITIVE = click.FloatRange(0, 1e300, min_open=True)


def _number(
    name: str, meaning: str, kind: Any = _POSITIVE, metavar: str = "X", **options: Any
) -> Any:
    """Declare a numeric flag, which by default must be positive."""
    return click.option(f"--{name}", type=kind, metavar=metavar, help=meaning, **options)


@click.command(epilog=_EXAMPLES)
@click.option(
    "--family",
    type=click.Choice(list(FAMILY_NAMES)),
    default="weibull",
    metavar="FAMILY",
    help="weibull, the default; inverse-weibull, log-normal or log-logistic.",
)
@_number(
    "b-life",
    "The life that matters: 10, the default, for B10.",
    click.FloatRange(0, 100, min_open=True, max_open=True),
    "PERCENT",
    default=10,
)
@_number("shape", "The shape that you expect.")
@_number("life", "The B-life that you expect.", metavar="TIME")
@click.option("--shape-prior", metavar="PRIOR", help="What you believe of the shape.")
@click.option("--life-prior", metavar="PRIOR", help="What you believe of the B-life.")
@click.option("--scale-prior", metavar="PRIOR", help="The same, of the scale.")
@click.option("--rate-prior", metavar="PRIOR", help="The same, of the rate.")
@click.option(
    "--sceptical", is_flag=True, help="Judge the outcome by the default prior, not by yours."
)
@_number(
    "precision",
    "The goal: the interval's upper end over its lower.",
    click.FloatRange(1, 1e300, min_open=True),
    "RATIO",
)
@_number("show", "Or the goal: to show that the B-life exceeds this.", metavar="TIME")
@click.option(
    "--show-reliability",
    metavar="R,AGE",
    help="Or to show that the reliability at this age exceeds R.",
)
@_number(
    "confidence", "The probability that counts as showing it; by default 0.9.", PROBABILITY, "P"
)
@_number("assurance", "The chance of doing so that you want; by default 0.8.", PROBABILITY, "P")
@click.option("--zero-failures", is_flag=True, help="The test passes only if no unit fails.")
@_number(
    "max-units", "The most units that you can test.", click.IntRange(1, 10**15), "N", required=True
)
@_number("max-time", "The longest that the test can run.", metavar="TIME", required=True)
@_number("unit-cost", "For each unit tested.", click.FloatRange(0, 1e100), default=0.0)
@_number("failure-cost", "For each that fails.", click.FloatRange(0, 1e100), default=0.0)
@_number(
    "time-cost",
    "For each unit of time that the test runs.",
    click.FloatRange(0, 1e100),
    default=0.0,
)
@click.option(
    "--minimize",
    type=click.Choice(["units", "time", "cost"]),
    help="By default the cost, if there is one, and otherwise the units.",
)
@level_option
@_number(
    "replicates",
    "Simulated tests for each candidate; by default 2,000.",
    click.IntRange(20, 2**31),
    "N",
    default=2000,
)
@click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="For those tests.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder for checkpoints, to resume from.",
)
@json_option
@page_options
def plan(**flags: Any) -> None:
    """Find the smallest, shortest or cheapest life test that reaches a goal."""
    from iwjax.cli.planning import run

    click.echo(run(flags))
