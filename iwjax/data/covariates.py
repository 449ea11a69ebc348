"""A sample's covariates and causes, which may be numbers or text.

JAX holds only numbers. So a column of text is stored as its distinct *labels*, which are static,
and an array with the index of each row's label. A missing value is NaN in either kind of column.
"""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from iwjax._core.arrays import Array, Mask, as_float, is_traced, namespace, on_host
from iwjax._core.checks import Rule, enforce

CAUSE = "(cause)"  # the name under which the causes are stored among the covariates
UNKNOWN, EITHER = "?", "|"  # a masked cause is written "?", or "surge|wear" for one of several


class Column(NamedTuple):
    """One covariate's values; or if it has `labels`, their indices."""

    name: str
    values: Array
    labels: tuple[str, ...] | None

    @classmethod
    def of(cls, name: str, given: Any) -> "Column":
        """Return the column for what a user gave: numbers, text, or one value for all the rows."""
        if is_traced(given):
            return cls(name, as_float(given, name), None)
        array = on_host(given) if hasattr(given, "dtype") else np.array(given, object)
        if array.dtype.kind not in "UOT":
            return cls(name, as_float(array, name), None)
        cells = array.ravel().tolist()
        if any(isinstance(cell, list | tuple | np.ndarray) for cell in cells):
            raise ValueError(f"{name} must be a rectangular array of numbers or of text.")
        if not any(isinstance(cell, str) for cell in cells):
            values = [x if isinstance(x, numbers.Number | np.bool_) else np.nan for x in cells]
            return cls(name, as_float(values, name).reshape(array.shape), None)
        texts = list(map(_label, cells))
        labels = in_order(filter(None, texts))
        index = {label: float(place) for place, label in enumerate(labels)}
        return cls(
            name, np.reshape([index.get(text, np.nan) for text in texts], array.shape), labels
        )

    def numbers(self, purpose: str) -> Array:
        """Return the values, or raise a ValueError if they are text."""
        if self.labels is not None:
            text = next((x for x in self.labels if not _is_number(x)), next(iter(self.labels), ""))
            raise ValueError(f"{self.name} must be numbers {purpose}, not text like {text!r:.40}.")
        return self.values

    def as_text(self) -> "Column":
        """Return the same column with labels. Numbers are written out, as "10" for 10.0."""
        if self.labels is not None:
            return self
        if is_traced(self.values):
            raise ValueError(
                f"The levels of {self.name} must be known before jit or vmap. Give them as text."
            )
        distinct = np.unique(self.values[~np.isnan(cast(np.ndarray, self.values))])
        index = np.searchsorted(distinct, self.values)
        labels = tuple(map(_label, distinct.tolist()))
        return Column(self.name, np.where(index < len(labels), index, np.nan), labels)

    def levels(self, where: Mask = True) -> tuple[str, ...]:
        """Return the labels of the rows that `where` marks, in order; if traced, of all rows."""
        _, values, labels = self.as_text()
        assert labels is not None
        if is_traced(values, where):
            return labels
        return tuple(labels[int(i)] for i in np.unique(values[where & (values == values)]))

    def looked_up(self, table: Sequence[float]) -> Array:
        """Return each row's entry in a table that has one for each label, or NaN if it has none."""
        xp, values = namespace(self.values), self.values
        index = xp.where(values == values, values, len(table)).astype(int)
        return xp.asarray([*table, np.nan])[index]

    def places_in(self, levels: Sequence[str], needed: Mask = True) -> Array:
        """Return each row's index among a model's levels. Refuse a `needed` row that has none."""
        text, index = self.as_text(), {level: place for place, level in enumerate(levels)}
        assert text.labels is not None
        places = text.looked_up([index.get(label, np.nan) for label in text.labels])
        text.refuse(needed & (places != places), f"is not one of {listed(levels)}")
        return namespace(places).nan_to_num(places)

    def refuse(self, is_wrong: Mask, fault: str) -> None:
        """Raise a ValueError that names the first wrong row of a column of text, and its label."""
        if is_traced(is_wrong, self.values) or not np.any(is_wrong):
            return
        first = np.broadcast_to(self.values, np.shape(is_wrong))[is_wrong].flat[0]
        label = "" if np.isnan(first) else cast(tuple, self.labels)[int(first)]
        complaint = literal(f"{self.name.strip('()')} {label!r:.40} {fault}")
        enforce([Rule(~np.asarray(is_wrong), complaint)], rows=np.ndim(is_wrong) > 0)

    def decoded(self) -> Array:
        """Return the column as the user gave it. Missing text is ""."""
        if self.labels is None:
            return self.values
        index = np.nan_to_num(self.values, nan=len(self.labels)).astype(int)
        return np.array([*self.labels, ""])[index]


def _label(cell: Any) -> str:
    """Return a value as a label, which is empty if the value is missing."""
    if isinstance(cell, str):
        return cell.strip()
    is_number = isinstance(cell, numbers.Real | np.bool_) and cell == cell
    return f"{float(cell) + 0.0:.16g}" if is_number else ""


def _is_number(label: str) -> bool:
    try:
        return bool(np.isfinite(float(label)))
    except ValueError:
        return False


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct labels, sorted: by value if all are numbers, and otherwise as text."""
    distinct = sorted(set(labels))
    return tuple(sorted(distinct, key=float) if all(map(_is_number, distinct)) else distinct)


def listed(names: Iterable[str]) -> str:
    """Return the first dozen names, for a message."""
    each = list(names)
    return ", ".join(each[:12]) + ", ..." * (len(each) > 12)


def literal(text: str) -> str:
    """Return a user's text in a form that a `Rule`'s complaint shows as it is."""
    return text.replace("{", "{{").replace("}", "}}")
