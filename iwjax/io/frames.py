"""Makes a `Table` of data in memory: pandas, Polars, SciPy's CensoredData, dicts and arrays."""

import datetime
import numbers
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from iwjax.io.cells import MOST_ROWS, Cell, Column, Table, too_many_rows


def as_cell(value: Any) -> Cell:
    """Convert a Python value to a cell. A duration becomes hours, and NaN or None is empty."""
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(hours=1):.15g} h"
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64):
        return float(value) if value == value else ""
    return "" if value is None else str(value).strip()


def table_of_object(data: Any) -> Table:
    if type(data).__name__ == "CensoredData":
        data = _censored_columns(data)
    elif hasattr(data, "columns"):
        if len(set(data.columns)) < len(data.columns):
            raise ValueError("Two columns have the same name.")
        data = {name: data[name] for name in data.columns}
    elif not isinstance(data, Mapping):
        if np.ndim(data) != 1:
            raise ValueError(
                "Expected a path, a file, a data frame, a dict of columns, CensoredData or a list "
                f"of times, not {data!r:.80}"
            )
        data = {"time": data}
    lengths = {len(column) if isinstance(column, Sized) else -1 for column in data.values()}
    if len(lengths) != 1 or -1 in lengths:
        raise ValueError("The columns must be lists of one length.")
    if (rows := lengths.pop()) > MOST_ROWS:
        raise too_many_rows()
    columns = [
        Column(str(name), number, list(map(as_cell, column)))
        for number, (name, column) in enumerate(data.items(), 1)
    ]
    return Table(columns, list(range(rows)), place="Row")


def _censored_columns(data: Any) -> dict[str, np.ndarray]:
    """Return a `CensoredData` as lower and upper times. SciPy has no public access to them."""
    exact, left, right, between = data._uncensored, data._left, data._right, data._interval
    return {
        "lower": np.concatenate([exact, np.zeros_like(left), right, between[:, 0]]),
        "upper": np.concatenate([exact, left, np.full(len(right), np.inf), between[:, 1]]),
    }
