"""`Sample`: one representation for every kind of lifetime data.

Every censoring scheme reduces to rows of (lower, upper, count), so one likelihood serves them all.
Data sets of different lengths share a batch by padding with rows whose count is 0.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes, Real, as_float, frozen, is_traced, namespace
from iwjax._core.checks import Rule, enforce
from iwjax._core.struct import Struct, brief, replace, static, vector
from iwjax.data.covariates import CAUSE, UNKNOWN, Column, in_order, listed, literal

# The value of each column in a row of padding.
_PADDING = {"lower": 0.0, "upper": np.inf, "count": 0.0, "entry": 0.0, "limit": np.inf}


class Sample(Struct, init=False):
    """Lifetime data as rows, each of `count` units that failed between `lower` and `upper`.

    `lower == upper` is a failure (the default `upper`), `upper == inf` a survivor, `lower == 0`
    a failure before `upper`, and `count == 0` padding. A unit is in the sample only because it
    outlived `entry` (left truncation) and failed by `limit` (right truncation).

    Rows run along the last axis. Any axes before it are a batch of data sets.

    Args:
        lower: each row's earliest time of failure.
        upper: its latest; by default `lower`.
        count: the units in each row; by default 1. It need not be whole.
        entry: the age at which each row came under observation.
        limit: the age after which a failure would not have been seen.
        covariates: a dict from names to each row's number or text, such as its stress or its lot.
        cause: each row's mode of failure; "?" if that is masked, or "a|b" if it is one of those.
            A survivor's is ignored.
    """

    lower: Array = vector()
    upper: Array = vector()
    count: Array = vector()
    entry: Array | None = vector()
    limit: Array | None = vector()
    records: Literal["lower", "upper"] | None = static()
    # Whether a scheme made this sample. If so, its oldest survivors are the units that were still
    # on test when the test ended.
    _is_from_scheme: bool = static()
    # The covariates and the causes, and the labels of those that are text: see `covariates.py`.
    _columns: dict[str, Array] = vector()
    _labels: tuple[tuple[str, tuple[str, ...]], ...] = static()
    # The number of rows that a kernel sees, if the runtime is to pad them: see `for_kernels`.
    _padded_length: int | None = static()

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        count: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
        limit: ArrayLike | None = None,
        covariates: Mapping[str, Any] | None = None,
        cause: Any = None,
    ) -> None:
        given = {"lower": lower, "upper": upper, "count": count, "entry": entry, "limit": limit}
        columns = {
            name: as_float(column, name)
            for name, column in given.items()
            if column is not None or name == "lower"
        }
        others = _other_columns(covariates, cause)
        shape = _common_shape({f"covariate {c.name}": c.values for c in others} | columns)
        columns = {"upper": columns["lower"], "count": np.ones(())} | columns
        self._set(entry=None, limit=None, records=None, _is_from_scheme=False, _padded_length=None)
        self._set(**{name: namespace(c).broadcast_to(c, shape) for name, c in columns.items()})
        self._set(**_stored(others, shape))
        enforce(self.rules(), rows=True)

    def rules(self) -> Iterator[Rule]:
        """Yield the rules that the rows must satisfy. The times in padding are not checked."""
        count = self.count
        usable = (count >= 0) & (count < np.inf)
        yield Rule(usable, "count must be finite and not negative, not {}", (count,))
        padding = count == 0
        for rule in self._row_rules():
            yield rule._replace(holds=rule.holds | padding)

    def _row_rules(self) -> Iterator[Rule]:
        lower, upper, entry, limit = self.lower, self.upper, self.entry, self.limit
        usable = (lower >= 0) & (lower < np.inf)
        yield Rule(usable, "lower must be finite and not negative, not {}", (lower,))
        complaint = "upper must be at least lower ({}), or inf for a survivor, not {}"
        yield Rule(upper >= lower, complaint, (lower, upper))
        complaint = (
            "a failure at time 0 is impossible under these models. "
            "For a failure before a time t, give lower=0 and upper=t."
        )
        yield Rule(upper > 0, complaint)
        if entry is not None:
            before = (entry >= 0) & ((entry <= lower) | ((lower == 0) & (entry < upper)))
            complaint = "entry must be at least 0 and not after the row's times ({}, {}), not {}"
            yield Rule(before, complaint, (lower, upper, entry))
        if limit is not None:
            after = (limit >= upper) | ((upper == np.inf) & (limit > lower))
            complaint = "limit must not be before the row's times ({}, {}), not {}"
            yield Rule(after, complaint, (lower, upper, limit))
        if entry is not None and limit is not None:
            yield Rule(limit > entry, "limit must be after entry ({}), not {}", (entry, limit))
        for name, values in self._columns.items():
            if name == CAUSE:
                complaint = (
                    f'the cause of this failure is missing. If it is unknown, write "{UNKNOWN}".'
                )
                yield Rule((values == values) | (upper == np.inf), complaint)
            else:
                complaint = f"the covariate {literal(name)} is missing, or not finite"
                yield Rule(namespace(values).isfinite(values), complaint)

    def _column(self, name: str) -> Column:
        """Return a covariate, or the causes. Raise a ValueError if the sample lacks it."""
        if name == CAUSE and name not in self._columns:
            raise ValueError("This model needs each failure's cause: Sample(..., cause=...).")
        if name not in self._columns:
            own = listed(sorted(set(self._columns) - {CAUSE})) or "none"
            raise ValueError(
                f"The model needs the covariate {name!r:.60}, but the sample has {own}."
            )
        return Column(name, self._columns[name], dict(self._labels).get(name))

    @property
    def covariates(self) -> dict[str, Array]:
        """Each covariate's value in each row, by name."""
        return {name: self._column(name).decoded() for name in self._columns if name != CAUSE}

    @property
    def cause(self) -> Array | None:
        """Each row's cause as text, which is empty where none was given; or None for no causes."""
        return self._column(CAUSE).decoded() if CAUSE in self._columns else None

    def bounds(self) -> tuple[Array, Array]:
        """Return each row's lower and upper times, clipped to its truncation.

        Padding gets (0, inf).
        """
        xp = namespace(self)
        lower = self.lower if self.entry is None else xp.maximum(self.lower, self.entry)
        upper = self.upper if self.limit is None else xp.minimum(self.upper, self.limit)
        real = self.count > 0
        return xp.where(real, lower, 0.0), xp.where(real, upper, np.inf)

    @property
    def units(self) -> Array:
        """The number of units in each data set."""
        return self.count.sum(-1)

    @property
    def failures(self) -> Array:
        """The number of units known to have failed, at an exact time or not."""
        return (self.count * (self.bounds()[1] < np.inf)).sum(-1)

    @classmethod
    def stack(cls, samples: Iterable["Sample"]) -> "Sample":
        """Combine samples of any lengths into one batch, padding the shorter ones."""
        members = list(samples)
        if not members or not all(isinstance(member, Sample) for member in members):
            raise ValueError("stack takes one or more Samples")
        if len({(member.records, member.batch_shape) for member in members}) > 1:
            raise ValueError(
                "Samples to stack must have the same batch shape, and be records of the same "
                "kind or not records at all."
            )
        members = with_common_labels(members)
        rows = max(member.lower.shape[-1] for member in members)
        present = {n for n in _PADDING if any(getattr(m, n) is not None for m in members)}
        from_scheme = all(member._is_from_scheme for member in members)
        padded = (replace(pad_rows(m, rows, present), _is_from_scheme=from_scheme) for m in members)
        return frozen(jax.tree.map(lambda *columns: namespace(columns).stack(columns), *padded))

    def __getitem__(self, index: Any) -> "Sample":
        """Select data sets from a batch. The index applies to the batch axes, not to the rows."""
        if not self.batch_shape:
            raise TypeError("This sample is one data set; only a batch can be indexed.")
        index = (*(index if isinstance(index, tuple) else (index,)), slice(None))

        def select(column: Array) -> Array:
            part = namespace(column, index).asarray(column)[index]
            return part if is_traced(part) or np.may_share_memory(part, column) else frozen(part)

        return jax.tree.map(select, self)

    def __repr__(self) -> str:
        if not all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(self)):
            return "Sample(...)"
        rows = f"{self.lower.shape[-1]} rows"
        if self.batch_shape:
            return f"Sample(batch_shape={self.batch_shape}, {rows})"
        return f"Sample({rows}, {brief(self.units)} units, {brief(self.failures)} failures)"


def _other_columns(covariates: Any, cause: Any) -> list[Column]:
    """Check a user's covariates and causes, and return them as columns."""
    covariates = {} if covariates is None else covariates
    if not hasattr(covariates, "items") or not all(
        isinstance(name, str) and name and name != CAUSE for name in covariates
    ):
        raise ValueError(f"covariates must be a dict from names to columns, not {covariates!r:.80}")
    columns = [Column.of(name, values) for name, values in covariates.items()]
    return columns if cause is None else [*columns, Column.of(CAUSE, cause).as_text()]


def _stored(columns: Sequence[Column], shape: Axes) -> dict[str, Any]:
    """Return the fields of a sample that hold these covariates and causes."""
    return {
        "_columns": {c.name: namespace(c.values).broadcast_to(c.values, shape) for c in columns},
        "_labels": tuple(sorted((c.name, c.labels) for c in columns if c.labels is not None)),
    }


def with_columns(sample: Sample, columns: Sequence[Column]) -> Sample:
    """Return the sample with these covariates or causes added, unchecked."""
    kept = [sample._column(name) for name in sample._columns.keys() - {c.name for c in columns}]
    return replace(sample, **_stored([*kept, *columns], sample.count.shape))


def with_common_labels(samples: Sequence[Sample]) -> list[Sample]:
    """Return the same samples, with each column of text indexed alike in all of them."""
    if len({(frozenset(s._columns), tuple(dict(s._labels))) for s in samples}) > 1:
        raise ValueError(
            "The samples must all have the same covariates, each either numbers or text, and all "
            "have causes or none."
        )
    names = dict(samples[0]._labels)
    common = {n: in_order(x for s in samples for x in dict(s._labels)[n]) for n in names}
    places = {n: {label: i for i, label in enumerate(labels)} for n, labels in common.items()}

    def relabelled(sample: Sample) -> Iterator[Column]:
        for name, labels in sample._labels:
            values = sample._column(name).looked_up([places[name][label] for label in labels])
            yield Column(name, values, common[name])

    return [with_columns(sample, list(relabelled(sample))) for sample in samples]


def _common_shape(columns: dict[str, Array]) -> tuple[int, ...]:
    """Return the shape to which the columns broadcast, which must have at least one row."""
    try:
        shape = np.broadcast_shapes((1,), *(column.shape for column in columns.values()))
    except ValueError:
        listed = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
        raise ValueError(f"The columns have different shapes: {listed}") from None
    if shape[-1] == 0:
        raise ValueError("A sample needs at least one row.")
    return shape


def pad_rows(sample: Sample, rows: int, present: Iterable[str] = ()) -> Sample:
    """Pad a sample to `rows` rows, and add any column in `present` that it lacks."""
    xp = namespace(sample)
    *batch, own_rows = sample.lower.shape
    columns = {}
    for name, filler in _PADDING.items():
        column = getattr(sample, name)
        if column is not None:
            extra = np.full((*batch, rows - own_rows), filler)
            columns[name] = xp.concatenate([column, extra], -1) if rows > own_rows else column
        elif name in present:
            columns[name] = np.broadcast_to(filler, (*batch, rows))
    extra = np.zeros((*batch, rows - own_rows))
    others = {name: xp.concatenate([x, extra], -1) for name, x in sample._columns.items()}
    return replace(sample, **columns, _columns=others)


def without_padding(sample: Sample) -> Sample:
    """Move each data set's padding to its end, and drop the rows that no data set needs.

    A traced sample is returned unchanged.
    """
    if is_traced(sample):
        return sample
    is_padding = sample.count == 0
    kept = np.argsort(is_padding, axis=-1, kind="stable")[
        ..., : (~is_padding).sum(-1).max(initial=1)
    ]
    return jax.tree.map(lambda column: np.take_along_axis(column, kept, -1), sample)


def condensed(sample: Sample) -> Sample:
    """Return one data set with its rows sorted, equal rows merged, and padding dropped.

    So the result does not depend on the order of a file's rows. A column of truncation that
    truncates nothing is dropped too. Records are returned unchanged, since their order matters.
    """
    if sample.records is not None:
        return sample
    real = sample.count > 0
    names = [name for name in _PADDING if name != "count" and getattr(sample, name) is not None]
    others = {name: np.nan_to_num(x[real]) for name, x in sample._columns.items()}
    rows = np.stack([*(getattr(sample, name)[real] for name in names), *others.values()])
    order = np.lexsort(rows[::-1])
    rows, count = rows[:, order], sample.count[real][order]
    firsts = np.flatnonzero(np.r_[True, (rows[:, 1:] != rows[:, :-1]).any(0)])
    columns = dict(zip(names, rows[:, firsts], strict=False))
    kept = {name: x[real][order][firsts] for name, x in sample._columns.items()}
    idle = {n: None for n in ("entry", "limit") if n in names and np.all(columns[n] == _PADDING[n])}
    return replace(sample, **columns | idle, count=np.add.reduceat(count, firsts), _columns=kept)


def check_sample(sample: Any) -> None:
    """Raise a ValueError unless the argument is a `Sample`."""
    if not isinstance(sample, Sample):
        raise ValueError(
            f"Expected a Sample, not {type(sample).__name__}. "
            "Use Sample(times) for plain failure times, or a scheme's observe()."
        )


def exact_failures(sample: Sample) -> Array:
    """Return the number of units in each data set whose time of failure is known exactly."""
    return (sample.count * (sample.lower == sample.upper)).sum(-1)


def is_complete(sample: Sample) -> bool:
    """Return whether every unit has an exact time of failure, and no row is truncated."""
    is_exact = (sample.lower == sample.upper)[sample.count > 0]
    return bool(np.all(is_exact)) and not is_truncated(sample)


def is_truncated(sample: Sample) -> bool:
    """Return whether any row is truncated. Traced columns of truncation are assumed to be."""
    ends = (
        getattr(sample, name) != _PADDING[name]
        for name in ("entry", "limit")
        if getattr(sample, name) is not None
    )
    return any(is_traced(cut, sample.count) or np.any(cut & (sample.count > 0)) for cut in ends)


def for_kernels(
    sample: Sample, columns: Mapping[str, Array] | None = None, is_tight: bool = False
) -> Sample:
    """Return the same data in a standard form, so that similar samples share compiled code.

    The result has both columns of truncation or neither, and in place of its covariates a model's
    `columns`, if any. Unless it is traced, the runtime will pad it to the length that `round_rows`
    gives. If it `is_tight` it will not: that suits a likelihood which cannot skip padding.
    """
    sample = replace(sample, _columns=dict(columns or {}), _labels=())
    if sample.entry is not None or sample.limit is not None:
        sample = pad_rows(sample, sample.count.shape[-1], ("entry", "limit"))
    rows = rows_in_kernels(sample)
    length = None if is_traced(sample) else rows if is_tight else round_rows(rows)
    return replace(sample, records=None, _is_from_scheme=False, _padded_length=length)


def rows_in_kernels(sample: Sample) -> int:
    """Return the number of rows that a kernel sees, padding included."""
    return max(sample._padded_length or 0, sample.count.shape[-1])


def round_rows(rows: int) -> int:
    """Return the padded length for this many rows: 32, 64, 256, or a larger power of two."""
    return next(size for size in (32, 64, 256, 1 << (rows - 1).bit_length()) if size >= rows)


def unchecked_sample(lower: Array, upper: Array, count: Real, **others: Any) -> Sample:
    """Build a scheme's sample without checking its rows.

    The caller has checked the times already, or leaves it to a status to report invalid ones.
    """
    sample, xp = Sample([1.0]), namespace(lower, upper, count, others)
    count = xp.broadcast_to(xp.asarray(count, float), lower.shape)
    return replace(sample, lower=lower, upper=upper, count=count, _is_from_scheme=True, **others)
