"""Reads the command's file. If that is ambiguous, prints a full command for each reading."""

import os
import shlex
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import click
from click.core import ParameterSource

from iwjax._core.escaping import printable
from iwjax.io.hints import Hints
from iwjax.io.names import UNITS
from iwjax.io.questions import Question, as_shown
from iwjax.io.read import Reading, reading_of


def read_file(flags: dict[str, Any], *, lists_failures: bool) -> Reading:
    """Read the file. `lists_failures` is whether other flags say that it has no survivors."""
    given = {name: flags[name] for name in Hints.__dataclass_fields__ if name in flags}
    given["all_failed"] |= lists_failures
    hints = Hints(**given)
    try:
        reading = reading_of(sys.stdin.buffer if flags["file"] == "-" else flags["file"], hints)
    except Question as question:
        raise click.ClickException(
            "\n".join(map(printable, question.lines(command_with)))
        ) from None
    if (unit := flags.get("unit")) and not hints.nevada:
        said = UNITS.get(unit.lower(), reading.unit)
        if reading.unit in UNITS.values() and said != reading.unit:
            raise ValueError(
                f"The file's times are in {reading.unit}, and --unit does not convert them."
            )
    return reading._replace(unit=unit or reading.unit)


def command_with(more: dict[str, Any]) -> str | None:
    """Return the running command with more flags, or None if it does not take them.

    A tuple adds to a flag that may be repeated. Any other value replaces the one that was given.
    """
    context = click.get_current_context()
    if not more.keys() <= context.params.keys():
        return None
    values = {
        name: value
        for name, value in context.params.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
    }
    values |= {k: values.get(k, ()) + v if isinstance(v, tuple) else v for k, v in more.items()}
    options = {option.name: option for option in context.command.params}
    file = values.pop("file")
    words = [
        "iwjax",
        str(context.command.name),
        f"./{file}" if file[1:] and file[0] == "-" else file,
    ]
    words += [word for name, value in values.items() for word in _words(options[name], value)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _words(option: click.Parameter, value: Any) -> Iterator[str]:
    """Yield the command-line words that give an option this value."""
    if isinstance(value, bool):
        yield (option.opts if value else option.secondary_opts)[0]
    elif value is not None:
        for each in value if isinstance(value, tuple) else [value]:
            yield option.opts[0]
            yield f"{each:.15g}" if isinstance(each, float) else str(as_shown(each))


def source_lines(reading: Reading) -> list[str]:
    """Say which columns were used, and what was left out."""
    roles = [*reading.columns.items(), *(("stress", name) for name in reading.terms)]
    used = ", ".join(f"{role} from {name!r:.60}" for role, name in roles)
    left_out = ", ".join(reading.left_out[:10]) + (", ..." if len(reading.left_out) > 10 else "")
    first = f"Columns: {used}." if used else "A Nevada chart: ages are in its periods."
    lines = [first, *([f"Not used: {left_out}."] if left_out else [])]
    if reading.in_service is not None:
        gone = reading.sample.units - reading.in_service.units
        why = "retired" if used else "past their warranty"
        lines.append(f"Forecasts leave out the {gone:,.15g} survivors that are {why}.")
    return lines
