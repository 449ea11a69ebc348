"""The command's entry point. Subcommands import JAX only when they run."""

import contextlib
import functools
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import click

from iwjax._core.escaping import printable
from iwjax._version import __version__
from iwjax.cli.cache import use_cache
from iwjax.cli.demo import demo
from iwjax.cli.fit import fit
from iwjax.cli.plan import plan
from iwjax.cli.records import records
from iwjax.cli.study import study


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning once, as a line on standard error, without the place in our source."""
    show = functools.cache(lambda text: click.echo(f"Warning: {printable(text)}", err=True))
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: show(str(message))
        yield


class _Commands(click.Group):
    """The group of subcommands. It prints errors that a user can fix as one line, with no trace."""

    def main(self, *args: Any, **options: Any) -> Any:
        # Windows would write redirected output in a code page that lacks most alphabets.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                encoding = None if stream.isatty() else "utf-8"
                stream.reconfigure(encoding=encoding, errors="backslashreplace")
        return super().main(*args, **options)

    def invoke(self, context: click.Context) -> Any:
        try:
            with _plain_warnings():
                return super().invoke(context)
        except click.UsageError as error:
            raise click.UsageError(printable(error.format_message())) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(printable(f"{place}{error.strerror or error}")) from None
        except ValueError as error:
            raise click.ClickException(printable(str(error))) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="iwjax")
@click.pass_context
def main(context: click.Context) -> None:
    """Bayesian inference and prediction for Weibull and other lifetimes."""
    use_cache()
    # One file is too little work for a GPU, which JAX would still take a second to start.
    if context.invoked_subcommand in ("fit", "records") and "jax" not in sys.modules:
        os.environ.setdefault("JAX_PLATFORMS", "cpu")


for command in (demo, fit, plan, records, study):
    main.add_command(command)
