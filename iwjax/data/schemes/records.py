"""Record values."""

from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, namespace
from iwjax._core.checks import Rule, as_whole, enforce, positive
from iwjax._core.keys import Keys
from iwjax._core.struct import static
from iwjax.data.sample import Sample, unchecked_sample
from iwjax.data.schemes.parts import as_times, times_at, wrong_length
from iwjax.data.schemes.scheme import BuiltIn
from iwjax.families.family import Family


class _Records(BuiltIn):
    """A sequence of n records. Each is a draw that is truncated at the record before it."""

    n: int = static()

    _has_fixed_counts = True
    _descends: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1))

    def observe(self, times: ArrayLike) -> Sample:
        """Return the sample, given the record values in the order in which they were set."""
        values = as_times(times)
        if values.shape[-1] != self.n:
            raise wrong_length(self, f"{self.n} records", values)
        previous = self._previous(values)
        beats, side = (
            (values < previous, "below") if self._descends else (values > previous, "above")
        )
        complaint = f"a record must be {side} the one before ({{}}), not {{}}"
        enforce(
            [positive(values, "a record"), Rule(beats, complaint, (previous, values))], rows=True
        )
        return self._rows(values)

    def _previous(self, values: Array) -> Array:
        """Return the value that each record had to beat: for the first, 0 or inf."""
        first = np.full((*values.shape[:-1], 1), np.inf if self._descends else 0.0)
        return namespace(values).concatenate([first, values[..., :-1]], axis=-1)

    def _simulated(self, keys: Keys, distribution: Family) -> Sample:
        hazards = keys.exponentials(self.n).cumsum(-1)
        return self._rows(times_at(distribution, hazards, self._descends))

    def _rows(self, times: Array) -> Sample:
        kind: Literal["lower", "upper"] = "lower" if self._descends else "upper"
        truncation = {"limit" if self._descends else "entry": self._previous(times)}
        return unchecked_sample(times, times, 1.0, records=kind, **truncation)


class LowerRecords(_Records):
    """The first `n` values of a series that are each below all before them."""

    _descends = True


class UpperRecords(_Records):
    """The first `n` values of a series that are each above all before them."""
