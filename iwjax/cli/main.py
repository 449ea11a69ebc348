"""The command's entry point. Subcommands import JAX only when they run."""

import click

from iwjax import __version__
from iwjax.cli.demo import demo


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="iwjax")
def main() -> None:
    """Bayesian inference and prediction for Weibull and inverse Weibull lifetimes."""


main.add_command(demo)
