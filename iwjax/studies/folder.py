"""A study's folder: its settings and its checkpoint.

Format 2 of the settings adds fingerprints of the user's functions, and a plan's rule for passing.
Each file is written in the lowest format that holds it, so an earlier release resumes what it can
and refuses the rest.
"""

import contextlib
import csv
import importlib.metadata
import io
import json
import platform
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from iwjax._core.escaping import in_spreadsheet
from iwjax._core.files import write_whole
from iwjax._version import __version__
from iwjax.studies.fingerprints import Fingerprint, Match, matching
from iwjax.studies.lock import locked
from iwjax.studies.tally import Tally

SETTINGS, CHECKPOINT, REPLICATES = "study.json", "checkpoint.json", "replicates"
FORMATS = {SETTINGS: (1, 2), CHECKPOINT: (1,)}
RULE = "passing_rule"  # a plan's setting, which format 1 lacks
OUTPUTS = ("summary.csv", "summary.md", "summary.tex", "coverage.png", "risk.png")


def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in ("jax", "blackjax", "numpy")}
    here = {"python": platform.python_version(), "backend": jax.default_backend()}
    return {"iwjax": __version__, **found, **here}


def _has_earlier_rule(stored: dict[str, Any], settings: dict[str, Any]) -> bool:
    """Return whether the folder holds this plan's question, judged by another rule for passing.

    The candidates may differ, since a search chooses each run's from the results of the last.
    """
    of_run = (RULE, "plan", "figures", "replicates", "key")
    is_same_question = all(stored.get(key) == settings[key] for key in settings.keys() - of_run)
    return RULE in settings and RULE not in stored and is_same_question


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def claimed(
        self, settings: dict[str, Any], functions: Mapping[str, Fingerprint]
    ) -> Iterator[None]:
        """Hold the folder for this study, and refuse one that holds another."""
        self.path.mkdir(parents=True, exist_ok=True)
        with locked(self.path):
            self._record(json.loads(json.dumps(settings)), functions)
            for draft in (*self.path.glob(".*.draft"), *self.path.glob(f"{REPLICATES}/.*.draft")):
                draft.unlink()
            yield

    def _record(self, settings: dict[str, Any], functions: Mapping[str, Fingerprint]) -> None:
        stored = self._stored()
        if stored and _has_earlier_rule(stored["settings"], settings):
            self._set_aside()
            stored = {}
        if stored:
            unverified = self._compare(stored, settings, functions)
        elif taken := [n for n in (CHECKPOINT, REPLICATES, *OUTPUTS) if (self.path / n).exists()]:
            raise ValueError(f"{self.path} holds a {taken[0]} of its own. Choose another folder.")
        else:
            unverified = []

        used = stored.get("versions", [])
        content = {"settings": settings, "versions": used + [versions()] * (versions() not in used)}
        if functions:
            content["functions"] = {name: each._asdict() for name, each in functions.items()}
            content["unverified"] = unverified
        content = {"format": 2 if functions or RULE in settings else 1, **content}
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
        earlier, fingerprints = stored["settings"], stored.get("functions", {})
        changed = [key for key in settings if earlier.get(key) != settings[key]]
        changed = changed or matching(Match.DIFFERENT, functions, fingerprints)
        if not changed and stored["format"] > 1:  # a family may have gained or lost a formula
            changed = sorted(functions.keys() ^ fingerprints.keys())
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
        """Return the content of the settings' file, or nothing if there is none yet."""
        if not (self.path / SETTINGS).exists():
            return {}
        with self._reading(SETTINGS) as stored:
            text = json.dumps(dict(stored["settings"]))
            if stored["format"] == 1:  # it put a digest of the source after each function's name
                text = re.sub(r"(function [^\"]+?) [0-9a-f]{12}\b", r"\1", text)
            for fields in stored.get("functions", {}).values():
                Fingerprint(**fields)
            return stored | {"settings": json.loads(text), "versions": list(stored["versions"])}

    def _set_aside(self) -> None:
        """Sums of passes under two rules must not be added, so the plan starts again."""
        for name in (CHECKPOINT, SETTINGS):  # in this order, an interruption here is harmless
            if (path := self.path / name).exists():
                path.replace(path.with_suffix(".earlier.json"))
        warnings.warn(
            "The folder's plan is from a release that failed every test without failures, so it is "
            "simulated again. The earlier files are kept, with the ending .earlier.json.",
            stacklevel=1,
        )

    def settings(self) -> tuple[dict[str, Any], list[dict[str, str]]]:
        """The settings, and each set of versions that has worked on the study."""
        with self._reading(SETTINGS) as stored:
            return dict(stored["settings"]), list(stored["versions"])

    def tallies(self) -> list[Tally]:
        if not (self.path / CHECKPOINT).exists():
            return []
        with self._reading(CHECKPOINT) as stored:
            return list(map(Tally.from_json, stored["cells"]))

    def save(self, tallies: list[Tally]) -> None:
        self._write(CHECKPOINT, {"format": 1, "cells": [tally.to_json() for tally in tallies]})

    def keep_replicates(self, cell: int, first: int, columns: Mapping[str, np.ndarray]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerow(["replicate", *map(in_spreadsheet, columns)])
        values = np.stack(list(columns.values()), -1)
        np.savetxt(text, np.c_[first + np.arange(len(values)), values], "%.17g", ",")
        (self.path / REPLICATES).mkdir(parents=True, exist_ok=True)
        write_whole(self.path / REPLICATES / f"cell{cell}-{first:010}.csv", text.getvalue())

    def drop_replicates_after(self, tallies: list[Tally]) -> None:
        """Those past the checkpoint will be made again, perhaps in chunks of another size."""
        for cell, tally in enumerate(tallies):
            for file in self.path.glob(f"{REPLICATES}/cell{cell}-{'[0-9]' * 10}.csv"):
                if int(file.stem[-10:]) >= tally.done:
                    file.unlink()

    def _write(self, name: str, content: dict[str, Any]) -> None:
        write_whole(self.path / name, json.dumps(content, indent=1) + "\n")

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[dict[str, Any]]:
        path = self.path / name
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] in FORMATS[name]:
                yield stored
                return
        except (ValueError, LookupError, TypeError):
            raise ValueError(f"{path} is damaged, or not from a study.") from None
        raise ValueError(f"{path} has format {stored['format']!r:.20}. Upgrade iwjax to read it.")
