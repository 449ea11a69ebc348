"""The terms of a regression, and the reasons why data may fail to fix their coefficients."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from iwjax._core.arrays import Array, Mask, namespace
from iwjax._core.checks import Rule, enforce
from iwjax._core.closure import Closure
from iwjax.data.covariates import Column, in_order, listed, literal
from iwjax.data.sample import Sample
from iwjax.priors.marginals import applied_to_each, as_closure

TERMS = ("linear", "power", "arrhenius", "factor")
KELVINS_PER_EV, ZERO_CELSIUS = 11604.518, 273.15
# A truth names every level of a factor but the first. This stands for that one, whatever it is.
ANY_OTHER = ""


def as_term(name: str, term: Any) -> str | Closure:
    """Check a user's term, and return its kind, or its function traced."""
    if callable(term) and not isinstance(term, type):
        return as_closure(term, 1)
    if isinstance(term, Closure) or (isinstance(term, str) and term in TERMS):
        return term
    raise ValueError(
        f"The term for {name} must be {', '.join(map(repr, TERMS))} or a function, not {term!r:.60}"
    )


def term_of(column: Column, term: str | Closure, needed: Mask = True) -> Array:
    """Return a numeric term's value in each row. Refuse a `needed` row that has none."""
    x = column.numbers("for its term; for groups, use a factor")
    xp, need = namespace(x), "a finite term"
    with np.errstate(all="ignore"):
        if isinstance(term, Closure):
            value = applied_to_each(term, x)
        elif term == "arrhenius":
            value = xp.where(x > -ZERO_CELSIUS, KELVINS_PER_EV / (x + ZERO_CELSIUS), np.nan)
            need = "a temperature in °C"
        else:
            value, need = (xp.log(x), "a positive number") if term == "power" else (x, need)
    complaint = f"{literal(column.name)} is {{}}, where the model needs {need}"
    enforce(
        [Rule(xp.isfinite(value) | (np.True_ ^ needed), complaint, (x,))],
        rows=np.ndim(needed) > 0,
    )
    return xp.asarray(value)


def level_name(name: str, level: str) -> str:
    """Return the name of a parameter that belongs to one level, such as "lot[B]"."""
    return f"{name}[{level}]"


def levels_named(name: str, parameters: Collection[str]) -> tuple[str, ...]:
    """Return the levels that have a parameter of this name: the inverse of `level_name`."""
    start = f"{name}["
    return in_order(x[len(start) : -1] for x in parameters if x.startswith(start) and x[-1] == "]")


def indicators(column: Column, levels: Sequence[str], needed: Mask = True) -> list[Array]:
    """Return for each level an array that is 1 in its rows and 0 in the others."""
    if levels[:1] == (ANY_OTHER,):
        first = in_order([*column.levels(needed), *levels[1:]])[0]
        levels = levels if first in levels else (first, *levels[1:])
    places = column.places_in(levels, needed)
    return [namespace(places).asarray(places == i, float) for i in range(len(levels))]


def why_unidentified(
    sample: Sample,
    factors: Mapping[str, Sequence[str]],
    design: Mapping[str, Array],
    shapes: Mapping[str, Array | None],
) -> str | None:
    """Return why one data set cannot fix a regression's parameters, and the remedy.

    Args:
        factors: the levels of each factor whose coefficients have improper priors.
        design: the column of each coefficient that has one.
        shapes: each shape that has one, with the indicator of its rows if it is not common to all.
    """
    lower, upper = sample.bounds()
    failed = sample.count * (upper < np.inf)
    if not failed.any():
        return None
    for name, levels in factors.items():
        seen = sample._column(name).levels(failed > 0)
        if empty := [level for level in levels if level not in seen]:
            return (
                f"There is no failure where {name} is {listed(empty)}, so nothing bounds the life "
                "there. Merge that level with another, leave it out, use Hierarchical, or give "
                "the coefficients proper priors."
            )
    if tied := _dependent(design, sample.count > 0):
        return (
            f"The terms {listed(tied)} are collinear in these data: one is constant, or follows "
            "from the others. Leave one out, or give its coefficient a known value or a proper "
            "prior."
        )
    for name, is_member in shapes.items():
        bounded = (failed * (lower > 0) * (1 if is_member is None else is_member)).sum()
        if bounded <= (len(design) if is_member is None else 1):
            need = f"more than its {len(design)} coefficients" if is_member is None else "two"
            return (
                f"There are too few failures to fix {name}: {bounded:g} at known times or in "
                f"closed intervals, where the model needs {need}. Give {name} a known value or a "
                "proper prior, or simplify the model."
            )
    if tied := _dependent(design, failed > 0):
        return (
            f"The failures come at too few conditions to fix {listed(tied)}, and the survivors "
            "bound that on one side only. Test until another level has a failure, or give a "
            "coefficient a known value or a proper prior."
        )
    return None


def _dependent(design: Mapping[str, Array], rows: Array) -> list[str]:
    """Return the names of some columns that are linearly dependent in these rows, if any are."""
    if not design:
        return []
    matrix = np.stack([column[rows] for column in design.values()], 1)
    matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    sizes, vectors = np.linalg.eigh(matrix.T @ matrix)
    is_involved = (np.abs(vectors[:, 0]) > 1e-4) & (sizes[0] < 1e-12)
    return [name for name, involved in zip(design, is_involved, strict=True) if involved]
