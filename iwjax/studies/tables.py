"""Lays a study's rows out as tables. `typesetting.py` writes those as text, Markdown or LaTeX.

Each row of a study has six *fields*. Some go down a table and some across it, and there is a table
for each value of the rest. Estimates, intervals and the tests' own figures never share a table.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from iwjax.io.notation import one_of
from iwjax.studies.measures import FIELDS, OF_INTERVAL, Row
from iwjax.studies.names import estimator_name, measure_name, scheme_names

Names = str | Sequence[str] | None
_ROWS, _COLUMNS = ("scheme", "measure"), ("prior", "estimator")
_ON_REQUEST = ("mean", "rmse", "risk:squared")  # each follows from the bias or the MSE
_MOST_DECIMALS, _LARGEST = 6, 1e7  # beyond which a number gets an exponent


class Entry(NamedTuple):
    """One number as text, its standard error or "", and whether some replicates are left out."""

    value: str = ""
    error: str = ""
    is_partial: bool = False


class Table(NamedTuple):
    """A table that is ready to typeset.

    Attributes:
        stub: the headings of the columns of labels, at the left.
        headers: for each column of numbers, its headings from the top down.
        lines: for each line, its labels and its entries.
    """

    title: str
    stub: list[str]
    headers: list[tuple[str, ...]]
    lines: list[tuple[tuple[str, ...], list[Entry]]]
    notes: list[str]


class Layout(NamedTuple):
    """The fields that go down and across, the measures to show, and whether to show each error."""

    rows: tuple[str, ...]
    columns: tuple[str, ...]
    measures: tuple[str, ...] | None
    errors: bool

    @classmethod
    def of(cls, rows: Names, columns: Names, measures: Names, errors: bool) -> "Layout":
        """Check a user's choices. A side that is not given has its usual fields that are left."""
        down, across = (_names(names) for names in (rows, columns))
        given = [one_of(name, FIELDS, "field") for name in (*(down or ()), *(across or ()))]
        if len(set(given)) < len(given):
            raise ValueError("A field can go only once, in the rows or in the columns.")
        if down is None:
            down = tuple(name for name in _ROWS if name not in given)
        if across is None:
            across = tuple(name for name in _COLUMNS if name not in given)
        # A table for each measure or each prior is seldom what is meant.
        if "measure" not in (*down, *across):
            across = (*across, "measure")
        sides = [down, across]
        if "prior" not in (*down, *across):
            sides = [_with_prior(side) for side in sides]
        return cls(sides[0], sides[1], _names(measures), errors)


def _names(names: Names) -> tuple[str, ...] | None:
    return None if names is None else (names,) if isinstance(names, str) else tuple(names)


def _with_prior(side: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(x for name in side for x in (("prior", name) if name == "estimator" else (name,)))


def tables_of(
    rows: Sequence[Row], settings: dict[str, Any], labelled: Iterable[str], layout: Layout
) -> Iterator[Table]:
    """Yield the tables. The schemes in `labelled` have labels of the user's."""
    present = _distinct(row.measure for row in rows)
    measures = layout.measures or [name for name in present if name not in _ON_REQUEST]
    ranks = {one_of(name, present, "measure"): rank for rank, name in enumerate(measures)}
    shared, schemes = scheme_names(_distinct(row.scheme for row in rows), list(labelled))
    apart = [name for name in FIELDS if name not in (*layout.rows, *layout.columns)]
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        if row.measure in ranks:
            kind = "Estimates" if row.estimator else "The tests"
            if row.measure in OF_INTERVAL:
                kind = f"{100 * settings['level']:g}% intervals"
            names = {
                "scheme": schemes[row.scheme],
                "prior": row.prior and f"{row.prior} prior",
                "estimator": estimator_name(row.estimator, settings),
                "measure": measure_name(row.measure),
            }
            shown = row._replace(**names)  # type: ignore[arg-type]
            key = (kind, *_key(shown, apart if row.estimator else ()))
            if layout.measures is None and row.measure.startswith("risk:"):
                key += (row.measure,)  # by default each loss's risk has a table of its own
            groups.setdefault(key, []).append(shown)
    order = list(map(measure_name, ranks))
    firsts = {
        name: _distinct(getattr(each[0], name) for each in groups.values()) for name in FIELDS
    }

    def place(key: tuple[str, ...]) -> list[int]:
        """Order the tables by truth and then by quantity, with the tests' own figures last."""
        row = groups[key][0]
        return [
            not row.estimator,
            *(firsts[x].index(getattr(row, x)) for x in ("truth", "quantity")),
        ]

    for key in sorted(groups, key=place):
        kind, members = key[0], groups[key]
        # The tests' own figures have no estimator, so their measures go across.
        own = (
            Layout(("truth", "scheme"), ("measure",), None, layout.errors)
            if kind == "The tests"
            else layout
        )
        yield _table(kind, shared, members, order, own, settings["replicates"])


def _distinct(values: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


def _key(row: Row, fields: Iterable[str]) -> tuple[str, ...]:
    return tuple(getattr(row, name) for name in fields)


def _table(
    kind: str, shared: str, rows: list[Row], measures: list[str], layout: Layout, replicates: int
) -> Table:
    """Make one table. A field that has only one value in it goes into the title."""
    values = {name: _distinct(getattr(row, name) for row in rows) for name in FIELDS}
    values["measure"] = [name for name in measures if name in values["measure"]]
    only = {name: each[0] for name, each in values.items() if len(each) == 1}
    down, across = ([x for x in side if x not in only] for side in layout[:2])  # type: ignore[union-attr, operator]
    across = across or [name for name in layout.columns if only[name]][-1:]

    def keys(fields: list[str]) -> list[tuple[str, ...]]:
        """Return the combinations that occur, each field in the order of its first appearance."""
        places = [{x: place for place, x in enumerate(values[name])} for name in fields]
        found = _distinct(_key(row, fields) for row in rows)
        return sorted(found, key=lambda key: list(map(dict.get, places, key)))  # type: ignore[arg-type]

    decimals = {name: _decimals([x for x in rows if x.measure == name]) for name in measures}
    entries = {
        (_key(row, down), _key(row, across)): _entry(row, decimals[row.measure], layout.errors)
        for row in rows
    }
    headers = keys(across)
    lines = [(key, [entries.get((key, x), Entry()) for x in headers]) for key in keys(down)]
    subject = f"{kind} of {only['quantity']}" if only.get("quantity") else kind
    rest = (
        only.get(x) for x in ("measure", "estimator", "prior", "scheme", "truth") if x not in across
    )
    title = "; ".join(filter(None, [subject, shared, *rest]))
    return Table(title, down, headers, lines, _notes(rows, values["measure"], layout, replicates))


def _decimals(rows: Sequence[Row]) -> int:
    """Return the decimals that show one or two digits of a typical standard error."""
    errors = [row.mcse for row in rows if 1e-12 * abs(row.value) < row.mcse < np.inf]
    if errors:
        return math.ceil(-math.log10(np.median(errors) / 3))
    sizes = [abs(row.value) for row in rows if math.isfinite(row.value) and row.value % 1]
    return 3 - math.floor(math.log10(np.median(sizes))) if sizes else 0


def _entry(row: Row, usual: int, with_error: bool) -> Entry:
    """Format a row with its measure's usual decimals, unless its own error is far from theirs."""
    if not math.isfinite(row.value):
        return Entry("-" if math.isnan(row.value) else f"{row.value}", "", row.failed > 0)
    own = _decimals([row]) if row.mcse > 0 else usual
    decimals = max(usual if abs(own - usual) <= 1 else own, 0)
    if decimals > _MOST_DECIMALS or abs(row.value) >= _LARGEST:
        value, error = f"{row.value:.2e}", f"{row.mcse:.0e}"
    else:
        value, error = f"{row.value:z.{decimals}f}", f"{row.mcse:.{decimals}f}"
    return Entry(value, error if with_error else "", row.failed > 0)


def _notes(rows: list[Row], measures: list[str], layout: Layout, replicates: int) -> list[str]:
    """Return the sentences on the Monte Carlo errors, and on replicates with no answer."""
    largest = {
        name: max((x.mcse for x in rows if x.measure == name and x.mcse < np.inf), default=0.0)
        for name in measures
    }
    bounds = ", ".join(
        f"{float(f'{x:.2g}'):g} ({name})" for name, x in largest.items() if x > 1e-12
    )
    errors = "in brackets" if layout.errors else f"at most {bounds}"
    notes = [
        f"{replicates:,} replicates." + f" Monte Carlo standard errors are {errors}." * bool(bounds)
    ]
    if failed := max(row.failed for row in rows):
        notes.append(f"†Without the replicates that have no finite answer: at most {failed:,}.")
    return notes


def status_table(flagged: dict[tuple[str, ...], int], labelled: Iterable[str]) -> Table:
    """Return the table of the fits with each non-zero status."""
    shared, schemes = scheme_names(_distinct(key[0] for key in flagged), list(labelled))
    keys = [(schemes[scheme], *rest) for scheme, *rest in flagged]
    kept = [i for i in range(5) if i > 1 or len({key[i] for key in keys}) > 1]
    title = ["Fits with a non-zero status", shared, *(keys[0][i] for i in (0, 1) if i not in kept)]
    lines = [
        (tuple(key[i] for i in kept), [Entry(f"{count}")])
        for key, count in zip(keys, flagged.values(), strict=True)
    ]
    stub = [(*FIELDS[:3], "method", "status")[i] for i in kept]
    return Table("; ".join(filter(None, title)), stub, [("fits",)], lines, [])
