"""The public names, arguments and flags. At each release, run this file to record them."""

import inspect
import json
from pathlib import Path

import click

import iwjax as iw
from iwjax.cli.main import main

RELEASED = Path(__file__).with_name("surface.json")
# These come from functions: users never construct them.
_RETURNED = ("Answer", "Diagnostics", "ExactDraws", "MaximumLikelihood", "PowerScaling")
_RETURNED += ("Posterior", "Predictive", "PredictiveCount", "RecordFit", "Sensitivity")
_RETURNED += ("SolandPosterior", "Status", "StickBreakingPosterior", "StudyResult", "Sweep")


def _parameters(function):
    """Each name that can be given by keyword; and with its place, if by position."""
    try:
        found = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []
    public = [each for each in found if each.name[0] != "_" and each.name != "self"]
    placed = [f"{found.index(x)}:{x.name}" for x in public if x.kind is x.POSITIONAL_OR_KEYWORD]
    return placed + [each.name for each in public if each.kind is each.KEYWORD_ONLY]


def surface():
    found = {f"Status {code.name}": [int(code)] for code in iw.Status}
    for name in iw.__all__:
        value = getattr(iw, name)
        found[name] = [] if name in _RETURNED else _parameters(value)
        if inspect.isclass(value) and not issubclass(value, (int, Exception)):
            fields = [inspect.get_annotations(base) for base in value.__mro__]
            for member in sorted(set(dir(value)).union(*fields)):
                method = getattr(value, member, None)
                if member[0] != "_":
                    found[f"{name}.{member}"] = _parameters(method) * inspect.isroutine(method)
    context = click.Context(main)
    for verb in main.list_commands(context):
        options = main.get_command(context, verb).params
        found[f"iwjax {verb}"] = [flag for each in options for flag in each.opts if flag[0] == "-"]
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in surface().items())
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
