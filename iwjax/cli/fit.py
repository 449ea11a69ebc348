"""The flags of `iwjax fit`. `fitting.py` acts on them."""

from typing import Any

import click

from iwjax.cli.options import (
    FAMILY_NAMES,
    file_options,
    json_option,
    level_option,
    page_options,
    sampler_options,
    together,
)

_EXAMPLES = """\b
Examples:
  iwjax fit failures.csv
  iwjax fit failures.xlsx --family weibull --b-life 1 --reliability 1000 --report out.html
  iwjax fit first_nine.txt --n 12 --remaining 1 --future 1,100
  iwjax fit fleet.csv --shape-prior range:1.5,3 --next-failure 1 --failures-within 500
  iwjax fit returns.csv --nevada --warranty 24 --forecast 12 --sales 500
  iwjax fit pumps.csv --replace 200,1500 --unit hours
  iwjax fit trial.csv --status censor --failed 0 --by plant --json
  iwjax fit oven.csv --stress celsius:arrhenius --use celsius=40 --report out.html
  iwjax fit returns.csv --modes cause
  iwjax fit floods.txt --records lower --next-record 1

\b
A PRIOR is gamma:A,B  lognormal:MU,SIGMA  uniform:LOW,HIGH  or range:LOW,HIGH, which
holds the parameter with probability 0.9; for the shape, also fixed:X or discrete:X,Y,Z.
With --by or --modes, GROUP=PRIOR is for that group alone, and the flag may be repeated.
"""
_SCHEMES = (
    "complete type1 type2 mid-type2 multiply-type2 progressive-type2 hybrid-type1 hybrid-type2"
)
_METHODS = "quadrature sobol ars nuts rwmh rejection importance"
_COUNT = click.IntRange(1, 10**15)

_scheme_options = together(
    click.option("--n", type=_COUNT, help="Units on test, if the file lists only the failures."),
    click.option("--stop", type=float, help="The time at which the test stopped (Type-I)."),
    click.option(
        "--r", type=_COUNT, help="The failure that stopped the test, or came before a gap."
    ),
    click.option("--missed", type=_COUNT, help="Failures not seen after the r-th (mid Type-II)."),
    click.option("--ranks", metavar="I,J,...", help="Ranks of the failures seen."),
    click.option("--removals", metavar="I,J,...", help="Units withdrawn at each failure."),
    click.option(
        "--scheme",
        type=click.Choice(_SCHEMES.split()),
        metavar="KIND",
        help=f"If the flags leave it open: {_SCHEMES.replace(' ', ', ')}.",
    ),
    click.option(
        "--records", type=click.Choice(["lower", "upper"]), help="Fit the series' records."
    ),
)
_model_options = together(
    click.option(
        "--family",
        type=click.Choice([*FAMILY_NAMES, "all"]),
        metavar="FAMILY",
        help="weibull, inverse-weibull, log-normal or log-logistic; or all, to rank the four. "
        "Without it, the first two are compared. The Weibull leads unless there is strong evidence "
        "for another, and a prior is for the Weibull.",
    ),
    click.option("--shape-prior", multiple=True, metavar="PRIOR", help="By default, 1 / shape^2."),
    click.option(
        "--weibayes",
        type=float,
        metavar="SHAPE",
        help="Classical bounds for a Weibull of known shape, even with no failures.",
    ),
    click.option("--rate-prior", multiple=True, metavar="PRIOR", help="By default, 1 / rate."),
    click.option(
        "--scale-prior", multiple=True, metavar="PRIOR", help="In place of one on the rate."
    ),
    click.option(
        "--life-prior", multiple=True, metavar="PRIOR", help="The same, on the first --b-life."
    ),
    click.option(
        "--method",
        type=click.Choice(_METHODS.split()),
        metavar="METHOD",
        help=f"One of {_METHODS.replace(' ', ', ')}. By default the first that suits.",
    ),
)


def _question(name: str, metavar: str, meaning: str, **options: Any) -> Any:
    """Declare a flag that may be repeated."""
    return click.option(f"--{name}", metavar=metavar, help=meaning, multiple=True, **options)


_question_options = together(
    _question(
        "b-life", "PERCENT", "The time by which this share fails; by default 10.", default=["10"]
    ),
    _question("reliability", "TIME", "The chance of surviving past this time."),
    click.option("--mean-life", is_flag=True, help="The mean time to failure."),
    click.option("--bounds", is_flag=True, help="Also give one-sided bounds, at the --level."),
    _question("next-failure", "K", "Predict the further time to failure K among all survivors."),
    _question("remaining", "K[,AGE]", "Predict the age at failure K among survivors of one age."),
    _question("future", "K,M", "Predict failure K among M new units."),
    _question("next-record", "K", "Predict record K among those to come."),
    _question("failures-within", "TIME", "Predict how many survivors fail as each ages so much."),
    click.option("--sensitivity", is_flag=True, help="Show how much of the answers is the prior."),
    _question("by", "COLUMN", "Fit each group of rows, or each failure mode."),
    click.option(
        "--competing/--separate",
        default=None,
        help="Whether the groups are failure modes, or populations.",
    ),
)

_decision_options = together(
    click.option(
        "--forecast",
        type=click.IntRange(1),
        metavar="PERIODS",
        help="The failures in each coming period.",
    ),
    click.option(
        "--usage", type=float, metavar="TIME", help="The time that a unit runs in a period."
    ),
    click.option("--sales", metavar="N[,N,...]", help="New units in every period, or in each."),
    click.option(
        "--cover",
        type=float,
        metavar="AGE",
        help="Count failures up to this age; by default the --warranty.",
    ),
    click.option(
        "--replace",
        metavar="PLANNED,UNPLANNED",
        help="The best age to replace a unit, given these two costs.",
    ),
)

_larger_model_options = together(
    _question(
        "stress", "COLUMN:TERM", "Life depends on it: arrhenius (in °C), power, linear or factor."
    ),
    _question("use", "COLUMN=VALUE", "The stress at which to give the lives."),
    click.option(
        "--modes", metavar="COLUMN", help="The causes of failure, which compete; ? if unknown."
    ),
    click.option(
        "--compare", is_flag=True, help="With --by: which group lasts longer, and how surely."
    ),
    click.option("--pool", is_flag=True, help="With --by: many small lots borrow strength."),
    click.option("--defective", is_flag=True, help="Only a fraction of the units can fail."),
    click.option("--threshold", is_flag=True, help="No unit fails before some age."),
    _question(
        "prior", "NAME=PRIOR", "For any parameter of these models; also normal:MU,SD or beta:A,B."
    ),
)


@click.command(epilog=_EXAMPLES)
@_model_options
@_question_options
@_decision_options
@_larger_model_options
@level_option
@json_option
@page_options
@_scheme_options
@file_options
@sampler_options
def fit(**flags: Any) -> None:
    """Fit the lifetimes in FILE: a table, a list or a workbook; or - for standard input."""
    from iwjax.cli.fitting import run

    click.echo(run(flags))
