"""A study's folder: its settings, its checkpoint, and the lock on both."""

import contextlib
import csv
import importlib.metadata
import io
import json
import platform
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from iwjax._core.escaping import in_spreadsheet
from iwjax._core.files import write_whole
from iwjax._version import __version__
from iwjax.studies.lock import locked
from iwjax.studies.tally import Tally

FORMAT = 1
SETTINGS, CHECKPOINT, REPLICATES = "study.json", "checkpoint.json", "replicates"
CODE = "code"  # the one setting that a folder may lack, if an earlier release wrote it
OUTPUTS = ("summary.csv", "summary.md", "summary.tex", "coverage.png", "risk.png")


def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in ("jax", "blackjax", "numpy")}
    here = {"python": platform.python_version(), "backend": jax.default_backend()}
    return {"iwjax": __version__, **found, **here}


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def claimed(self, settings: dict[str, Any]) -> Iterator[None]:
        """Hold the folder for this study, and refuse one that holds another."""
        self.path.mkdir(parents=True, exist_ok=True)
        with locked(self.path):
            self._record(json.loads(json.dumps(settings)))
            for draft in (*self.path.glob(".*.draft"), *self.path.glob(f"{REPLICATES}/.*.draft")):
                draft.unlink()
            yield

    def _record(self, settings: dict[str, Any]) -> None:
        used: list[dict[str, str]] = []
        if (self.path / SETTINGS).exists():
            stored, used = self.settings()
            stored.setdefault(CODE, settings.get(CODE))
            if changed := [key for key in settings if stored.get(key) != settings[key]]:
                raise ValueError(
                    f"{self.path} holds a different study (it differs in {', '.join(changed)}). "
                    "Choose another folder."
                )
        elif taken := [n for n in (CHECKPOINT, REPLICATES, *OUTPUTS) if (self.path / n).exists()]:
            raise ValueError(f"{self.path} holds a {taken[0]} of its own. Choose another folder.")
        if versions() not in used:
            self._write(SETTINGS, settings=settings, versions=[*used, versions()])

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
        self._write(CHECKPOINT, cells=[tally.to_json() for tally in tallies])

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

    def _write(self, name: str, **content: Any) -> None:
        write_whole(self.path / name, json.dumps({"format": FORMAT, **content}, indent=1) + "\n")

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[dict[str, Any]]:
        path = self.path / name
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] == FORMAT:
                yield stored
                return
        except (ValueError, LookupError, TypeError):
            raise ValueError(f"{path} is damaged, or not from a study.") from None
        raise ValueError(f"{path} has format {stored['format']!r:.20}. Upgrade iwjax to read it.")
