"""Adds the covariates and the causes that the user named to a file's sample."""

import numpy as np

from iwjax.data import covariates
from iwjax.data.sample import Sample, with_columns
from iwjax.io import names
from iwjax.io.cells import Column, quoted
from iwjax.io.groups import check_for_survivors, labels_of
from iwjax.io.layout import Layout
from iwjax.io.numbers import numbers_of
from iwjax.io.rows import Rows
from iwjax.models.terms import ZERO_CELSIUS

_MASKED = ("unknown", "masked", "undetermined", "unk", "unbekannt", "inconnu", "desconocido")


def with_covariates(layout: Layout, rows: Rows) -> Sample:
    """Return the sample with its covariates and causes. Refuse a row that lacks one."""
    hints, columns = layout.hints, []
    for column, term in layout.covariates.items():
        is_text = term == "factor" or (not term and not column.has_numbers)
        values = _texts(layout, rows, [column]) if is_text else _numbers(layout, rows, column, term)
        columns.append(covariates.Column.of(column.name, values))
    if hints.compare or hints.pool:
        columns.append(
            covariates.Column.of(name_of_groups(layout), _texts(layout, rows, layout.by))
        )
    for column in layout.modes:
        has_failed = rows.sample.upper < np.inf
        if has_failed.all() and not (layout.has("status") or hints.all_failed):
            check_for_survivors(layout, column)
        advice = f' If the cause is unknown, write "{covariates.UNKNOWN}".'
        causes = _texts(layout, rows, [column], np.asarray(has_failed), advice)
        causes = np.where(np.isin(np.char.lower(causes), _MASKED), covariates.UNKNOWN, causes)
        columns.append(
            covariates.Column.of(covariates.CAUSE, np.where(has_failed, causes, "")).as_text()
        )
    return with_columns(rows.sample, columns)


def name_of_groups(layout: Layout) -> str:
    """Return the name of the covariate that the columns of `by` form together."""
    return ", ".join(column.name for column in layout.by)


def _refuse(layout: Layout, rows: Rows, is_wrong: np.ndarray, complaint: str) -> None:
    """Raise an error that names the line of the first wrong row of the sample that has units."""
    wrong = rows.source[is_wrong & (rows.sample.count > 0)]
    layout.table.refuse(np.isin(range(len(layout.table.lines)), wrong), complaint)


def _texts(
    layout: Layout,
    rows: Rows,
    columns: list[Column],
    needed: np.ndarray | bool = True,
    advice: str = "",
) -> np.ndarray:
    """Return each row's label."""
    for column in columns:
        is_empty = (np.array(column.cells, object) == "")[rows.source]
        _refuse(layout, rows, is_empty & needed, f"{quoted(column.name)} has no value.{advice}")
    labels, index = labels_of(layout.table, columns)
    return np.array(labels)[index[rows.source]]


def _numbers(layout: Layout, rows: Rows, column: Column, term: str) -> np.ndarray:
    """Return each row's number, which must suit the term."""
    name, table = quoted(column.name), layout.table
    if term == "arrhenius" and names.is_other_degrees(column.name):
        raise ValueError(
            f"An Arrhenius term takes °C, which {name} does not seem to be in. Convert it."
        )
    values = numbers_of(table, column, rows.decimal, None).plain(table, column)[rows.source]
    _refuse(layout, rows, ~np.isfinite(values), f"{name} has no value.")
    least = {"power": 0.0, "arrhenius": -ZERO_CELSIUS}.get(term, -np.inf)
    _refuse(layout, rows, values <= least, f"{name} must be above {least:g} for a {term} term.")
    return values
