"""Checks of arguments that work both in a plain call and under a JAX transform.

Each requirement is written once, as a `Rule`. In a plain call `enforce` raises an error that says
where the rule is broken. A traced value cannot raise, so there `all_hold` reduces the same rules to
a Boolean, from which the caller sets the data set's status.

The `as_` functions convert the argument called `name`, and enforce the rule for its kind.
"""

import operator
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import numpy as np

from iwjax._core.arrays import Array, Mask, Real, as_float, is_traced, namespace


class Rule(NamedTuple):
    """One requirement on an argument.

    Attributes:
        holds: whether each element meets the requirement.
        complaint: the error message, with a pair of braces for each of the `values`.
        values: arrays whose elements, at the first place where the rule fails, fill the braces.
    """

    holds: Mask
    complaint: str
    values: tuple[Real, ...] = ()


class BrokenRule(ValueError):
    """The error that `enforce` raises.

    It holds the `index` and the `complaint` separately, so that a caller can name the place in its
    own terms, such as the line of a file.
    """

    index: tuple[int, ...]
    complaint: str


def enforce(rules: Iterable[Rule], *, rows: bool = False) -> None:
    """Raise a ValueError for the first broken rule. Rules on traced values are skipped.

    With `rows`, the message calls the last axis the row, and the other axes the data set.
    """
    for rule in rules:
        if is_traced(rule.holds, rule.values) or np.all(rule.holds):
            continue
        holds = np.asarray(rule.holds)
        index = tuple(map(int, np.unravel_index(np.argmin(holds), holds.shape)))
        values = (f"{np.broadcast_to(value, holds.shape)[index]:.10g}" for value in rule.values)
        complaint = rule.complaint.format(*values)
        broken = BrokenRule(_place(index, rows) + complaint)
        broken.index, broken.complaint = index, complaint
        raise broken


def _place(index: tuple[int, ...], rows: bool) -> str:
    """Return the start of an error message, which says where a rule is broken."""
    if not rows:
        return f"At index {', '.join(map(str, index))}: " if index else ""
    *batch, row = index
    return f"Data set {', '.join(map(str, batch))}, row {row}: " if batch else f"Row {row}: "


def all_hold(rules: Iterable[Rule]) -> Array:
    """Return whether one data set meets every rule."""
    holds = cast(Array, np.True_)
    for rule in rules:
        holds = holds & cast(Array, rule.holds).all()
    return holds


def positive(value: Real, name: str) -> Rule:
    """Return the rule that a value is positive and finite."""
    holds = (value > 0) & (value < np.inf)
    return Rule(holds, f"{name} must be positive and finite, not {{}}", (value,))


def finite(value: Real, name: str) -> Rule:
    """Return the rule that a value is finite."""
    return Rule(cast(Array, abs(value)) < np.inf, f"{name} must be finite, not {{}}", (value,))


def as_positive(value: Any, name: str) -> Array:
    """Return the argument as an array of positive, finite floats."""
    array = as_float(value, name)
    enforce([positive(array, name)])
    return array


def as_number(value: Any, name: str) -> Array:
    """Return the argument as an array of floats, which may be infinite but not NaN."""
    array = as_float(value, name)
    enforce([Rule(array == array, f"{name} must be a number, not {{}}", (array,))])
    return array


def as_probability(value: Any, name: str) -> Array:
    """Return the argument as an array of floats strictly between 0 and 1."""
    array = as_float(value, name)
    complaint = f"{name} must lie strictly between 0 and 1, not {{}}"
    enforce([Rule((array > 0) & (array < 1), complaint, (array,))])
    return array


def is_whole(value: Array) -> Array:
    return (value == namespace(value).floor(value)) & (value < np.inf)


def as_rank(value: Any, name: str) -> Array:
    """Return the argument as an array of whole numbers from 1 up, stored as floats."""
    rank = as_float(value, name)
    complaint = f"{name} must be a whole number, at least 1, not {{}}"
    enforce([Rule(is_whole(rank) & (rank >= 1), complaint, (rank,))])
    return rank


def as_whole(value: Any, name: str, minimum: int) -> int:
    """Return the argument as a Python int of at least `minimum`, fit to be an array's size."""
    try:
        whole = operator.index(value)
    except TypeError:
        whole = int(value) if isinstance(value, float) and value.is_integer() else minimum - 1
    if isinstance(value, bool) or whole < minimum:
        raise ValueError(f"{name} must be a whole number, at least {minimum}, not {value!r}")
    if whole >= 2**63:
        raise ValueError(f"{name} is too large: {value!r:.40}")
    return whole
