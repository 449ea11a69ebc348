"""The flags of `iwjax records`. `record_fitting.py` acts on them."""

from typing import Any

import click

from iwjax.cli.options import file_options, json_option, level_option, sampler_options

_EXAMPLES = """\b
Examples:
  iwjax records floods.txt --reliability 0.5
  iwjax records floods.txt --model soland --midpoints 2,5 --linex 0.5 \\
      --beta 0.8,0.9,1,1.1,1.2 --gamma 2.6,2.7,2.8,2.9,3,3.1,3.2
  iwjax records floods.txt --model stick-breaking \\
      --alpha gamma:2,15 --beta gamma:20,20 --gamma gamma:9,3
"""


@click.command(epilog=_EXAMPLES)
@click.option("--model", type=click.Choice(["mle", "soland", "stick-breaking"]), default="mle")
@click.option("--alpha", metavar="gamma:A,B", help="Stick-breaking: the prior on alpha.")
@click.option(
    "--beta",
    metavar="TEXT",
    help="MLE: its value. Soland: its values. Stick-breaking: its base measure, gamma:A,B.",
)
@click.option("--gamma", metavar="TEXT", help="Likewise, but the MLE estimates it.")
@click.option("--stated", metavar="T,R,T,R", help="Soland: two times, each with its reliability.")
@click.option(
    "--midpoints", metavar="I,J", help="Soland: take these from the records of two ranks."
)
@click.option("--concentration", type=float, default=1.0, help="Stick-breaking; by default 1.")
@click.option(
    "--discount",
    type=float,
    default=0.0,
    help="Stick-breaking; by default 0, the Dirichlet process.",
)
@click.option(
    "--atoms", type=click.IntRange(1, 1000), default=16, help="Stick-breaking; by default 16."
)
@click.option("--linex", type=float, multiple=True, metavar="C", help="Add LINEX estimates.")
@click.option("--reliability", type=float, multiple=True, metavar="TIME", help="Add R(TIME).")
@level_option
@json_option
@file_options
@sampler_options
def records(**flags: Any) -> None:
    """Fit the exponentiated inverse Weibull to the lower records of the series in FILE.

    These are the models of Seo and Kim (2014). The data cannot separate alpha from beta.
    """
    from iwjax.cli.record_fitting import run

    click.echo(run(flags))
