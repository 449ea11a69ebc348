"""The public names, arguments and flags: those that the manual shows.

At each release, run this file to record them in `surface.json`.
"""

import inspect
import json
import re
from pathlib import Path

import click

import iwjax as iw
from iwjax.cli.main import main

RELEASED = Path(__file__).with_name("surface.json")
ROOT = Path(__file__).parents[2]
# These come from functions: users never construct them.
_RETURNED = ("Answer", "Diagnostics", "ExactDraws", "MaximumLikelihood", "PowerScaling")
_RETURNED += ("Posterior", "Predictive", "PredictiveCount", "RecordFit", "Sensitivity")
_RETURNED += ("SolandPosterior", "Status", "StickBreakingPosterior", "StudyResult", "Sweep")
_RETURNED += ("Approximation", "Bootstrap", "Plans", "Recommendation")
# The manual has these words, but in another sense.
_HOMONYMS = {f"{name}.{x}" for name in ("BLife", "Hazard", "Reliability") for x in ("at", "value")}
_HOMONYMS |= {"Discrete.atoms", "Fixed.atoms", "Prior.level", "StickBreakingPosterior.of"}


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
    """Return every name without an underscore, shown or not, with its arguments."""
    found = {f"Status {code.name}": [int(code)] for code in iw.Status}
    exported = {name: getattr(iw, name) for name in iw.__all__}
    exported |= {f"families.{name}": getattr(iw.families, name) for name in iw.families.__all__}
    for name, value in exported.items():
        found[name] = [] if name in _RETURNED else _parameters(value)
        if inspect.isclass(value) and not issubclass(value, (int, Exception)):
            fields = [inspect.get_annotations(base) for base in value.__mro__]
            for member in sorted(set(dir(value)).union(*fields)):
                method = getattr(value, member, None)
                if member[0] != "_":
                    is_method = inspect.isroutine(method)
                    found[f"{name}.{member}"] = _parameters(method) if is_method else []
    context = click.Context(main)
    for verb in main.list_commands(context):
        options = main.get_command(context, verb).params
        found[f"iwjax {verb}"] = [flag for each in options for flag in each.opts if flag[0] == "-"]
    return found


def words_in_code(*pages):
    """Return the words that these pages have in backticks, or in blocks of code."""
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    return set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))))


def shown(names):
    """Return the part of a surface that the manual shows. Every status and verb is public."""
    pages = [page for page in ROOT.glob("docs/*.md") if page.name != "extending.md"]
    words = words_in_code(ROOT / "README.md", *pages)
    return {
        name: parts
        for name, parts in names.items()
        if " " in name or (set(name.split(".")) <= words and name not in _HOMONYMS)
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in shown(surface()).items())
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
