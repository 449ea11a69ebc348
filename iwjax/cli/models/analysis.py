"""A fitted model, with the ways of asking it and of wording its answers that all models share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.text import number
from iwjax.cli.report.sections import Section, interval_in_words
from iwjax.cli.request import Request
from iwjax.io.read import Reading
from iwjax.models.quantities import BLife
from iwjax.posterior.bands import band_of
from iwjax.posterior.labels import label
from iwjax.posterior.posterior import Posterior

Ends = dict[str, float]  # the median, and the lower and upper ends of an interval
_MOST_SHOWN = 40


class ModelAnalysis(NamedTuple):
    """A model's posterior, what was asked of it, and the use condition if one was given."""

    posterior: Posterior
    request: Request
    reading: Reading
    use: dict[str, Any]

    @property
    def life(self) -> BLife:
        """The B-life that the answers are about: the first that was asked for."""
        return next(each for each in self.request.quantities if isinstance(each, BLife))

    @property
    def unit(self) -> str:
        """The unit of time with a space before it, or nothing."""
        return f" {self.reading.unit}" if self.reading.unit else ""

    def band(self, subject: Any, posterior: Posterior | None = None) -> Ends:
        """Return a subject's median and interval."""
        found = band_of(posterior or self.posterior, subject, self.request.level)
        return {name: float(x) for name, x in found._asdict().items()}

    def bands(self, subject: Any, posterior: Posterior | None = None) -> list[Ends]:
        """Return the same for a subject, or for conditions, with an axis."""
        found = band_of(posterior or self.posterior, subject, self.request.level)
        return [dict(zip(found._fields, x, strict=True)) for x in np.transpose(found).tolist()]

    def in_words(self, ends: Ends, unit: str | None = None) -> str:
        """Return an answer as "120 hours (95% interval 90 to 150)"; by default it is a time."""
        median = shown(ends["median"])
        after = "" if median == "never" else self.unit if unit is None else unit
        return f"{median}{after} ({interval_in_words(ends.values(), self.request.level, shown)})"

    def counts(self, cells: Sequence[Mapping[str, Any]]) -> list[dict[str, float]]:
        """Return the units and the failures in each cell, which is a value for some covariates."""
        sample = self.posterior.sample
        totals: dict[tuple[Any, ...], np.ndarray] = {}
        columns = [sample.covariates[name].tolist() for name in cells[0]]
        rows = zip(sample.count, sample.upper < np.inf, *columns, strict=True)
        for count, has_failed, *key in rows:
            totals[*key] = totals.get(tuple(key), 0.0) + count * np.array([1, has_failed])
        found = (totals.get(tuple(cell.values()), np.zeros(2)).tolist() for cell in cells)
        return [dict(zip(("units", "failures"), each, strict=True)) for each in found]

    def lives(
        self, cells: Sequence[Mapping[str, Any]], posterior: Posterior | None = None
    ) -> list[dict[str, Ends]]:
        """Return each quantity that was asked for, at each set of conditions."""
        there = (posterior or self.posterior).at(**stacked(cells))
        found = {label(each): self.bands(each, there) for each in self.request.quantities}
        return [{name: ends[i] for name, ends in found.items()} for i in range(len(cells))]

    def table(
        self, title: str, heading: str, rows: Iterable[tuple[str, dict[str, Any]]]
    ) -> Section:
        """Return a table of medians and intervals, from each row's name and its JSON."""
        every = list(rows)
        cells = [
            [
                name,
                *(f"{x:,.15g}" for x in row["data"].values()),
                *map(in_cell, row["posterior"].values()),
            ]
            for name, row in every[:_MOST_SHOWN]
        ]
        line = f"{title}: medians, with {100 * self.request.level:g}% intervals."
        more = [f"And {len(every) - _MOST_SHOWN:,} more: see --json."] * (len(every) > _MOST_SHOWN)
        header = [heading, *every[0][1]["data"], *every[0][1]["posterior"]]
        return Section(title, [line], header, cells, more)


def stacked(cells: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Return several sets of conditions as one, whose values are lists."""
    return {name: [cell[name] for cell in cells] for name in cells[0]}


def shown(value: float) -> str:
    """Format a number. A life that is infinite is "never"."""
    return "never" if value == np.inf else number(value)


def in_cell(ends: Ends) -> str:
    """Return an answer as "120 (90 to 150)"."""
    return "{} ({} to {})".format(*map(shown, ends.values()))
