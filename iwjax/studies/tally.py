"""All that a study remembers of its replicates. Its size does not depend on their number."""

import collections
import dataclasses
from typing import Any, TypeAlias

from iwjax.studies.measures import Sums

# The prior, estimator and quantity of a measure of the test itself, such as its duration.
OF_TEST: tuple[str, ...] = ("", "", "")
# For "scheme", "truth" and "quantity": the user's label for each key that has one.
Labels: TypeAlias = dict[str, dict[str, str]]


@dataclasses.dataclass
class Tally:
    """The running sums of one cell.

    Attributes:
        scheme, truth: the cell's labels.
        done: the number of replicates that are summed.
        sums: by (prior, estimator, quantity, measure).
        flagged: the number of fits, by (prior, method, name of their non-zero status).
    """

    scheme: str
    truth: str
    done: int = 0
    sums: dict[tuple[str, ...], Sums] = dataclasses.field(default_factory=dict)
    flagged: collections.Counter[tuple[str, ...]] = dataclasses.field(
        default_factory=collections.Counter
    )

    def add(self, later: "Tally") -> None:
        """Add the tally of further replicates to this one."""
        self.done += later.done
        for key, sums in later.sums.items():
            self.sums[key] = self.sums.get(key, Sums()).joined(sums)
        self.flagged += later.flagged

    def to_json(self) -> dict[str, Any]:
        """Return the tally as JSON values. The sums are text, since JSON has no inf or NaN."""
        return vars(self) | {
            "sums": [[*key, *map(repr, sums)] for key, sums in self.sums.items()],
            "flagged": sorted([*key, count] for key, count in self.flagged.items()),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tally":
        sums = {tuple(row[:4]): Sums(*map(float, row[4:])) for row in stored["sums"]}
        flagged = collections.Counter({tuple(row[:3]): int(row[3]) for row in stored["flagged"]})
        return cls(stored["scheme"], stored["truth"], int(stored["done"]), sums, flagged)
