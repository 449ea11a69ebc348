"""Reads the folders that earlier releases wrote. No other module knows what those held.

A folder has two JSON files, and each states its own format. `study.json` also lists the versions
of iwjax and its libraries that have worked on the folder. That list is for the reader: no migration
depends on it.

`study.json`, format 1, has the settings. It differs from today's in these ways:

- A user's function is spelled "function NAME DIGEST", with 12 hexadecimal digits of a digest of its
  code, and there is a setting "code". Such digests can no longer be computed, so they are dropped.
  The functions count as unverified, and are fingerprinted from the first resume on.
- "resamples" may be absent, unless the study has a bootstrap.
- A plan has no `RULE`. Its tests were judged by rule 1, under which an outcome with no posterior
  always failed. If today's rule could judge them otherwise, the plan starts again.

`study.json`, format 2, adds "functions" (the fingerprints of the user's functions), "unverified"
(those that cannot be shown to be unchanged) and a plan's `RULE`. A file that needs none of these is
still written as format 1, so an earlier release resumes what it can, and refuses the rest.

In either format it may have the user's "labels". They decide no result, so an earlier release can
ignore them.

`checkpoint.json`, format 1, has the tally of each cell. In an early one:

- The label of a user's scheme has the digests of its functions.
- The mean failures and duration are absent. They take no fit, so they are simulated again.

One thing cannot be migrated: a seed must always give the same replicates. See `truths.py`.
"""

import json
import re
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from iwjax.studies.measures import Sums
from iwjax.studies.tally import OF_TEST, Tally
from iwjax.studies.truths import Replicates

SETTINGS, CHECKPOINT = "study.json", "checkpoint.json"
READABLE_FORMATS = {SETTINGS: (1, 2), CHECKPOINT: (1,)}
CHECKPOINT_FORMAT = 1
# The name of a plan's setting, and the version of the rule in `planning/verdicts.py`.
RULE, PASSING_RULE = "passing_rule", 2


def lowest_format(record: dict[str, Any]) -> int:
    """Return the lowest format of `study.json` that can hold this content."""
    return 2 if "functions" in record or RULE in record["settings"] else 1


def upgraded_settings(record: dict[str, Any]) -> dict[str, Any]:
    """Return the settings in a stored `study.json`, as they are spelled today."""
    settings = dict(record["settings"])
    return json.loads(_without_digests(json.dumps(settings))) if record["format"] == 1 else settings


def _without_digests(text: str) -> str:
    return re.sub(r"(function [^\"]+?) [0-9a-f]{12}\b", r"\1", text)


def changed_settings(stored: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    """Return the names of the settings that differ from the stored ones."""
    stored = {"resamples": settings.get("resamples")} | stored
    return [name for name in settings if stored.get(name) != settings[name]]


def changed_functions(record: dict[str, Any], names: Collection[str]) -> list[str]:
    """Return the user's functions that were added or removed, if the record lists its functions."""
    return [] if record["format"] == 1 else sorted(set(names) ^ set(record.get("functions", ())))


def has_earlier_rule(stored: dict[str, Any], settings: dict[str, Any]) -> bool:
    """Return whether the stored settings are of this plan's question, judged by rule 1.

    The candidates may differ, since a search chooses each run's from the results of the last.
    """
    of_run = {RULE, "plan", "figures", "replicates", "key"}
    is_same_question = set(changed_settings(stored, settings)) <= of_run
    return RULE in settings and RULE not in stored and is_same_question


def set_aside(folder: Path) -> None:
    """Rename a plan's files so that it starts again: passes under two rules must not be added."""
    for name in (CHECKPOINT, SETTINGS):  # in this order, an interruption here is harmless
        if (path := folder / name).exists():
            path.replace(path.with_suffix(".earlier.json"))
    warnings.warn(
        "The folder's plan is from a release that failed every test without failures, so it is "
        "simulated again. The earlier files are kept, with the ending .earlier.json.",
        stacklevel=1,
    )


def upgrade_label(stored: Tally, scheme: str) -> None:
    """Give a stored tally today's label of its scheme, if the two agree up to their first function.

    Beyond that an early label has digests, and it lacks the place in the list of schemes that now
    tells two such labels apart.
    """
    if stored.scheme.partition("=function ")[0] == scheme.partition("=function ")[0]:
        stored.scheme = scheme


def add_missing_course(tally: Tally, simulate: Callable[[int, int], Replicates], size: int) -> None:
    """Add the failures and the durations of its replicates to a stored tally that lacks them.

    Args:
        simulate: takes the number of the first replicate, and how many to simulate.
        size: the replicates to hold at once.
    """
    if any(key[:3] == OF_TEST for key in tally.sums):
        return
    for first in range(0, tally.done, size):
        course = simulate(first, size).course().items()
        sums = {(*OF_TEST, name): Sums.of(x[: tally.done - first]) for name, x in course}
        tally.add(Tally(tally.scheme, tally.truth, sums=sums))
