"""A test whose units are divided among several conditions, each with a scheme of its own."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from iwjax._core.arrays import namespace
from iwjax._core.keys import Keys
from iwjax._core.struct import broadcast, static
from iwjax.data.covariates import Column
from iwjax.data.sample import Sample, with_columns, with_common_labels
from iwjax.data.schemes.scheme import BuiltIn, Scheme
from iwjax.families.family import Family

_STREAM = 0x73747261  # folded into an experiment's key, before the index of a stratum


class Stratified(BuiltIn, init=False):
    """Independent tests at several conditions, such as the cells of an accelerated test.

    Its sample has the rows of each stratum in turn, with the conditions as covariates.

    Args:
        strata: a list of pairs. Each has a dict from covariates' names to a number or a text, and
            the scheme of the units at those conditions, which is one of ours and not of records.

    >>> import iwjax as iw
    >>> test = iw.Stratified([({"volts": 10}, iw.Type2(30, 3)), ({"volts": 20}, iw.Complete(8))])
    >>> test.n
    38
    """

    _schemes: tuple[Scheme, ...]
    _conditions: tuple[tuple[tuple[str, float | str], ...], ...] = static()

    def __init__(self, strata: Iterable[tuple[Mapping[str, Any], Scheme]]) -> None:
        pairs = list(strata) if isinstance(strata, Iterable) else []
        if not pairs or not all(map(_is_stratum, pairs)):
            raise ValueError(
                'Stratified takes a list of pairs such as ({"celsius": 80}, Type1(20, 500.0)), '
                f"whose schemes are built in, not {strata!r:.80}"
            )
        conditions = [_as_conditions(each) for each, _ in pairs]
        if len({frozenset((n, type(x)) for n, x in each) for each in conditions}) > 1:
            raise ValueError(
                "Every stratum must give the same covariates, each a number or a text."
            )
        self._set(_schemes=tuple(scheme for _, scheme in pairs), _conditions=tuple(conditions))
        self._design()

    @property
    def strata(self) -> list[tuple[dict[str, float | str], Scheme]]:
        """Each stratum's conditions and scheme."""
        return list(zip(map(dict, self._conditions), self._schemes, strict=True))

    @property
    def n(self) -> int:  # type: ignore[override]
        """The number of units on test."""
        return sum(scheme.n for scheme in self._schemes)

    def _times_drawn(self) -> int:
        return sum(scheme._times_drawn() for scheme in self._schemes)

    def observe(self, observations: Sequence[Any]) -> Sample:
        """Return the sample, given for each stratum what its own scheme's `observe` takes."""
        if len(observations) != len(self._schemes):
            raise ValueError(f"Give the observations of each of the {len(self._schemes)} strata.")
        pairs: Any = zip(self._schemes, observations, strict=True)
        return self._joined([scheme.observe(each) for scheme, each in pairs])

    def _simulated(self, keys: Keys, distribution: Family) -> Sample:
        lives = distribution._in_strata(self._design(), [each for each, _ in self.strata], keys)
        pairs, stream = zip(lives, self._schemes, strict=True), keys.fold_in(_STREAM)
        return self._joined(
            [
                life._simulated_by(scheme, stream.fold_in(i))
                for i, (life, scheme) in enumerate(pairs)
            ]
        )

    def _design(self) -> Sample:
        """Return a sample that has a row for each stratum, with its covariates."""
        rows = list(map(dict, self._conditions))
        covariates = {name: [row[name] for row in rows] for name in rows[0]}
        return Sample(np.ones(len(rows)), covariates=covariates)

    def _joined(self, samples: Sequence[Sample]) -> Sample:
        """Join the strata's rows, and add their conditions."""
        if any(sample.records for sample in samples):
            raise ValueError("A stratum's scheme cannot be one of records.")
        batch, design = np.broadcast_shapes(*(s.batch_shape for s in samples)), self._design()
        alike = (broadcast(sample, batch) for sample in with_common_labels(samples))
        whole = jax.tree.map(lambda *parts: namespace(parts).concatenate(parts, -1), *alike)
        lengths = np.array([sample.count.shape[-1] for sample in samples])
        columns = map(design._column, design._columns)
        return with_columns(whole, [c._replace(values=c.values.repeat(lengths)) for c in columns])

    def __repr__(self) -> str:
        return f"Stratified({self.strata!r})"


def _is_stratum(pair: Any) -> bool:
    is_pair = isinstance(pair, Sequence) and len(pair) == 2
    return (
        is_pair
        and isinstance(pair[0], Mapping)
        and isinstance(pair[1], BuiltIn)
        and not isinstance(pair[1], Stratified)
    )


def _as_conditions(given: Mapping[str, Any]) -> tuple[tuple[str, float | str], ...]:
    """Return a stratum's conditions as pairs of a name and a plain number or text."""
    columns = [Column.of(name, value) for name, value in given.items()]
    if not columns or not all(
        isinstance(c.values, np.ndarray) and c.values.ndim == 0 for c in columns
    ):
        raise ValueError(f"A stratum has one known value for each covariate, not {given!r:.80}")
    return tuple((column.name, column.decoded().item()) for column in columns)
