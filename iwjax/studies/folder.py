"""Reads and writes the folder of a study or a plan.

`study.json` records which study the folder holds, and `checkpoint.json` has the tallies so far.
Each is replaced atomically, so a run may be killed at any time. `migrations.py` has the formats.
"""

import contextlib
import csv
import importlib.metadata
import io
import json
import platform
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from iwjax._core.escaping import in_spreadsheet
from iwjax._core.files import write_whole
from iwjax._version import __version__
from iwjax.studies import migrations
from iwjax.studies.fingerprints import Fingerprint, Match, matching
from iwjax.studies.lock import locked
from iwjax.studies.migrations import CHECKPOINT, SETTINGS
from iwjax.studies.tally import Labels, Tally

REPLICATES = "replicates"
TABLES, PLOTS = ("summary.csv", "summary.md", "summary.tex"), ("coverage.png", "risk.png")
_WRITTEN = CHECKPOINT, REPLICATES, *TABLES, *PLOTS


def versions() -> dict[str, str]:
    """Return the versions of iwjax, its libraries and Python, and the kind of device."""
    found = {name: importlib.metadata.version(name) for name in ("jax", "blackjax", "numpy")}
    here = {"python": platform.python_version(), "backend": jax.default_backend()}
    return {"iwjax": __version__, **found, **here}


class Folder:
    """The files of one study. Only a run that has `claimed` the folder may write them."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def claimed(
        self, settings: dict[str, Any], functions: Mapping[str, Fingerprint], labels: Labels
    ) -> Iterator[None]:
        """Lock the folder for this study, and refuse one that holds another.

        Drafts that an interrupted run left behind are removed.
        """
        self.path.mkdir(parents=True, exist_ok=True)
        with locked(self.path):
            self._record(json.loads(json.dumps(settings)), functions, labels)
            for draft in (*self.path.glob(".*.draft"), *self.path.glob(f"{REPLICATES}/.*.draft")):
                draft.unlink()
            yield

    def _record(
        self, settings: dict[str, Any], functions: Mapping[str, Fingerprint], labels: Labels
    ) -> None:
        """Check the folder against this study, and bring `study.json` up to date."""
        stored = self._stored()
        if stored and migrations.has_earlier_rule(stored["settings"], settings):
            migrations.set_aside(self.path)
            stored = {}
        if stored:
            unverified = self._compare(stored, settings, functions)
        elif taken := [name for name in _WRITTEN if (self.path / name).exists()]:
            raise ValueError(f"{self.path} holds a {taken[0]} of its own. Choose another folder.")
        else:
            unverified = []

        used = stored.get("versions", [])
        if versions() not in used:
            used = [*used, versions()]
        content: dict[str, Any] = {"settings": settings, "versions": used}
        if labels:
            content["labels"] = labels
        if functions:
            content["functions"] = {name: each._asdict() for name, each in functions.items()}
            content["unverified"] = unverified
        content = {"format": migrations.lowest_format(content), **content}
        if content != stored:
            self._write(SETTINGS, content)
        if unverified:
            warnings.warn(
                f"The results in {self.path} are kept, but it cannot be shown that these functions "
                f"are the ones that gave them: {', '.join(unverified)}. They hold a callback, or "
                "ran under another version of iwjax or JAX. If you have edited them, or anything "
                "that they use, choose another folder.",
                stacklevel=1,
            )

    def _compare(
        self, stored: dict[str, Any], settings: dict[str, Any], functions: Mapping[str, Fingerprint]
    ) -> list[str]:
        """Refuse a different study. Return the functions that cannot be shown to be unchanged."""
        fingerprints = stored.get("functions", {})
        changed = (
            migrations.changed_settings(stored["settings"], settings)
            or matching(Match.DIFFERENT, functions, fingerprints)
            or migrations.changed_functions(stored, functions)  # as when a family gains a formula
        )
        if changed:
            raise ValueError(
                f"{self.path} holds a different study (it differs in {', '.join(changed)}). "
                "Choose another folder."
            )
        if not (self.path / CHECKPOINT).exists():
            return []
        unknown = matching(Match.UNKNOWN, functions, fingerprints)
        return sorted({*stored.get("unverified", ()), *unknown})

    def _stored(self) -> dict[str, Any]:
        """Return the content of `study.json` in today's spelling, or {} if there is none yet."""
        if not (self.path / SETTINGS).exists():
            return {}
        with self._reading(SETTINGS) as stored:
            settings = migrations.upgraded_settings(stored)
            for fields in stored.get("functions", {}).values():
                Fingerprint(**fields)  # which fails if the record is damaged
            return stored | {"settings": settings, "versions": list(stored["versions"])}

    def settings(self) -> tuple[dict[str, Any], list[dict[str, str]]]:
        """Return the settings, and each set of versions that has worked on the study."""
        with self._reading(SETTINGS) as stored:
            return dict(stored["settings"]), list(stored["versions"])

    def labels(self) -> Labels:
        """Return the user's labels, as the last run gave them."""
        with self._reading(SETTINGS) as stored:
            return {field: dict(each) for field, each in dict(stored.get("labels", {})).items()}

    def tallies(self) -> list[Tally]:
        """Return the checkpoint's tally of each cell, or [] if there is no checkpoint."""
        if not (self.path / CHECKPOINT).exists():
            return []
        with self._reading(CHECKPOINT) as stored:
            return list(map(Tally.from_json, stored["cells"]))

    def save(self, tallies: list[Tally]) -> None:
        """Replace the checkpoint."""
        cells = [tally.to_json() for tally in tallies]
        self._write(CHECKPOINT, {"format": migrations.CHECKPOINT_FORMAT, "cells": cells})

    def keep_replicates(self, cell: int, first: int, columns: Mapping[str, np.ndarray]) -> None:
        """Write a CSV file with a row for each replicate of one chunk, numbered from `first`."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerow(["replicate", *map(in_spreadsheet, columns)])
        values = np.stack(list(columns.values()), -1)
        np.savetxt(text, np.c_[first + np.arange(len(values)), values], "%.17g", ",")
        (self.path / REPLICATES).mkdir(parents=True, exist_ok=True)
        write_whole(self.path / REPLICATES / f"cell{cell}-{first:010}.csv", text.getvalue())

    def drop_replicates_after(self, tallies: list[Tally]) -> None:
        """Delete the files of replicates that the checkpoint does not count.

        They will be simulated again, perhaps in chunks of another size, whose files would overlap
        these.
        """
        for cell, tally in enumerate(tallies):
            for file in self.path.glob(f"{REPLICATES}/cell{cell}-{'[0-9]' * 10}.csv"):
                if int(file.stem[-10:]) >= tally.done:
                    file.unlink()

    def _write(self, name: str, content: dict[str, Any]) -> None:
        write_whole(self.path / name, json.dumps(content, indent=1) + "\n")

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[dict[str, Any]]:
        """Yield a file's JSON. A missing or wrong entry in the caller's block is reported as
        damage.
        """
        path = self.path / name
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] in migrations.READABLE_FORMATS[name]:
                yield stored
                return
        except (ValueError, LookupError, TypeError):
            raise ValueError(f"{path} is damaged, or not from a study.") from None
        raise ValueError(f"{path} has format {stored['format']!r:.20}. Upgrade iwjax to read it.")
