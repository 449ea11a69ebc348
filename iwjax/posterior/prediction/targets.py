"""What can be predicted, and how each target reads its units from the sample."""

import abc
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.checks import Rule, as_number, as_positive, as_rank, as_whole, enforce, is_whole
from iwjax._core.struct import Struct, replace, static
from iwjax._numerics.tails import MOST_TERMS
from iwjax.data.sample import Sample
from iwjax.models.predictions.future_time import End, FutureTime, OrderPivot, RecordPivot
from iwjax.models.predictions.survivor_time import SurvivorTime
from iwjax.models.predictions.survivors import Survivors
from iwjax.models.row_model import RowModel

_MOST_RECORDS, _CHEAP_TERMS = 10_000, 16
_SAME_AGE = 1e-9  # a relative difference that rounding can make


class Target(Struct, abc.ABC):
    """Something to predict, as the user names it. With a sample it becomes a variable."""

    @abc.abstractmethod
    def _bind(self, sample: Sample) -> tuple[FutureTime | SurvivorTime | Survivors, Rule]:
        """Return the variable to predict, and the rule that a data set must meet to have it."""

    def _under(self, model: RowModel, sample: Sample) -> tuple[Any, Rule]:
        """Return what `_bind` does, for a model. By default the target is of the sample's units."""
        model, units, columns = model.among(sample)
        variable, rule = self._bind(units)
        if columns and not isinstance(variable, Survivors | SurvivorTime):
            raise ValueError(
                f"{type(self).__name__} is about units that are alike, so say which with "
                "at(...). For all the survivors together, use NextFailure(k)."
            )
        return variable.under(model, columns), rule


def _facts(k: Array, m: Array | None = None) -> tuple[bool, End]:
    """Return whether every rank k is 1, and the end of the m ranks that all of them are near.

    These choose cheaper formulas for a whole batch. Nothing is known of traced ranks.
    """
    if is_traced(k, m):
        return False, None
    first, last = np.max(k, initial=1), np.inf if m is None else np.max(m - k + 1, initial=1)
    # Each end has kernels of its own, so the first serves for as long as it is cheap.
    end: End = "last" if first > max(last, _CHEAP_TERMS) else "first"
    return bool(first == 1), end if min(first, last) <= MOST_TERMS else None


def _unless_open(end: Array, open_value: float) -> Array | None:
    """Return a bound, or None if it is known to be open (`open_value`) in every data set."""
    return None if not is_traced(end) and np.all(end == open_value) else end


class Future(Target, init=False):
    """The time of failure `k` among `m` new units.

    Args:
        k: the failure's rank, from 1.
        m: the number of new units.
    """

    k: Array
    m: Array
    _facts: tuple[bool, End] = static()

    def __init__(self, k: ArrayLike = 1, m: ArrayLike = 1) -> None:
        self._set(k=as_rank(k, "k"), m=as_rank(m, "m"))
        enforce([self._rule()])
        self._set(_facts=_facts(self.k, self.m))

    def _rule(self) -> Rule:
        holds = is_whole(self.k) & is_whole(self.m) & (self.k >= 1) & (self.k <= self.m)
        return Rule(holds, "k must not exceed m, but k is {} and m is {}", (self.k, self.m))

    def _bind(self, sample: Sample) -> tuple[FutureTime, Rule]:
        pivot = OrderPivot.of(self.k, self.m, *self._facts)
        return FutureTime.between(pivot, None, None), self._rule()

    def _under(self, model: RowModel, sample: Sample) -> tuple[FutureTime, Rule]:
        time, rule = self._bind(sample)
        return time.under(model.for_variable(), {}), rule


def _survivors(sample: Sample, target: Target) -> tuple[Survivors, Rule]:
    """Return all the sample's survivors, with a horizon of 0, and the rule that counts be whole."""
    name = type(target).__name__
    if sample.records is not None:
        raise ValueError(f"Records have no survivors, which {name} is about. Use NextRecord(k).")
    ages, limits = sample.bounds()
    count = namespace(sample).where(sample.upper == np.inf, sample.count, 0.0)
    limit = None if sample.limit is None else namespace(sample).where(count > 0, limits, np.inf)
    limit = None if limit is None else _unless_open(limit, np.inf)
    rule = Rule(is_whole(count).all(-1), f"{name} needs whole counts of survivors.")
    return Survivors(ages, count, limit, np.zeros(())), rule


def _failure_among(
    survivors: Survivors, k: Array, is_first: bool, now: Array | None
) -> SurvivorTime:
    """Return the time of failure k, on a clock that now reads `now`, or 0 if that is None."""
    latest, xp = None, namespace(survivors, k)
    if survivors.limit is not None:
        # It has come by the time that k survivors have reached their limits.
        left = survivors.limit - survivors.age
        order = xp.argsort(left, axis=-1)
        reached = xp.take_along_axis(survivors.count, order, -1).cumsum(-1) >= k[..., None]
        latest = xp.where(reached, xp.take_along_axis(left, order, -1), np.inf).min(-1)
        latest = latest if now is None else now + latest
    pivot = OrderPivot.of(k, survivors.count.sum(-1), False, None)
    return SurvivorTime.between(pivot, now, latest, survivors, is_first)


class NextFailure(Target, init=False):
    """The further time until failure `k` among all the survivors, as each of them ages from now.

    Args:
        k: 1 for the next failure, 2 for the one after, and so on.
    """

    k: Array
    _is_first: bool = static()

    def __init__(self, k: ArrayLike = 1) -> None:
        self._set(k=as_rank(k, "k"))
        self._set(_is_first=_facts(self.k)[0])

    def _bind(self, sample: Sample) -> tuple[SurvivorTime, Rule]:
        survivors, are_whole = _survivors(sample, self)
        enforce([] if sample.batch_shape else [are_whole])
        m = survivors.count.sum(-1)
        holds = are_whole.holds & is_whole(self.k) & (self.k >= 1) & (self.k <= m)
        complaint = (
            "Cannot predict failure {} among the sample's {} survivors. "
            "For new units, use Future(k, m)."
        )
        time = _failure_among(survivors, self.k, self._is_first, None)
        return time, Rule(holds, complaint, (self.k, m))


class Remaining(Target, init=False):
    """The age at which failure `k` comes among the survivors of one `age`, or the units of a `row`.

    Neither is needed if all survivors have one age, or if the sample comes from a scheme: then it
    is about the units that were on test the longest. With no survivors, it is about the units of
    the latest interval. For the survivors of all ages together, use `NextFailure`.

    Args:
        k: the failure's rank among them, from 1.
        row: a censored row of the sample, counted from 0.
        age: the age of the survivors, whichever rows they are in.
    """

    k: Array
    row: int | None = static()
    age: Array | None
    _facts: tuple[bool, End] = static()

    def __init__(
        self, k: ArrayLike = 1, *, row: int | None = None, age: ArrayLike | None = None
    ) -> None:
        if row is not None and age is not None:
            raise ValueError("Give Remaining a row or an age, not both.")
        self._set(k=as_rank(k, "k"), row=None if row is None else as_whole(row, "row", 0))
        self._set(age=None if age is None else as_number(age, "age"), _facts=_facts(self.k))

    def _bind(self, sample: Sample) -> tuple[FutureTime | SurvivorTime, Rule]:
        xp = namespace(sample, self)
        lowers, uppers = sample.bounds()
        chosen, where = self._rows(sample)
        lower = xp.where(chosen, lowers, 0.0).max(-1)
        count = xp.where(chosen, sample.count, 0.0)
        m = count.sum(-1)
        upper = xp.where(m > 0, xp.where(chosen, uppers, 0.0).max(-1), np.inf)
        holds = is_whole(m) & is_whole(self.k) & (self.k >= 1) & (self.k <= m)
        complaint = f"Cannot predict failure {{}} of the {{}} units {where}."
        values = (self.k, m) if self.age is None else (self.k, m, self.age)

        has_other_limit = chosen & (uppers != upper[..., None])
        may_differ = sample.limit is not None and self.row is None
        if may_differ and (is_traced(has_other_limit) or has_other_limit.any()):
            ages, count, limits = xp.broadcast_arrays(lowers, count, uppers)
            units = Survivors(ages, count, limits, np.zeros(()))
            rule = Rule(holds & is_whole(count).all(-1), complaint, values)
            return _failure_among(units, self.k, self._facts[0], lower), rule
        ends = _unless_open(lower, 0.0), _unless_open(upper, np.inf)
        time = FutureTime.between(OrderPivot.of(self.k, m, *self._facts), *ends)
        return time, Rule(holds, complaint, values)

    def _rows(self, sample: Sample) -> tuple[Array, str]:
        """Return which rows hold the target's units, and a description of them for messages."""
        xp = namespace(sample)
        lowers, uppers = sample.bounds()
        is_censored = (lowers < uppers) & (sample.count > 0)
        if self.row is not None:
            is_row = np.arange(lowers.shape[-1]) == self.row
            return is_censored & is_row, f"censored in row {self.row}"
        is_alive = is_censored & (sample.upper == np.inf)
        if self.age is not None:
            is_of_age = xp.abs(lowers - self.age[..., None]) <= _SAME_AGE * lowers
            return is_alive & is_of_age, "that survive at age {}"

        def with_largest(times: Array, among: Array) -> Array:
            return among & (times == xp.where(among, times, 0.0).max(-1, keepdims=True))

        last = xp.where(
            is_alive.any(-1, keepdims=True), is_alive, with_largest(uppers, is_censored)
        )
        chosen = with_largest(lowers, last)
        if not sample._is_from_scheme:
            is_clear = xp.all(chosen | ~is_alive, -1)
            complaint = (
                "The survivors' ages differ, so Remaining must be told which are meant, as in "
                "Remaining(k, age={}) for the oldest. For the further time to failure k among all "
                "of them, use NextFailure(k)."
            )
            enforce([Rule(is_clear, complaint, (xp.where(chosen, lowers, 0.0).max(-1),))])
            chosen &= is_clear[..., None]
        return chosen, "censored last"


class NextRecord(Target, init=False):
    """The value of a record that is still to come.

    Args:
        k: 1 for the next record, 2 for the one after, and so on.
    """

    k: Array

    def __init__(self, k: ArrayLike = 1) -> None:
        self._set(k=as_rank(k, "k"))
        enforce([self._rule()])

    def _rule(self) -> Rule:
        holds = is_whole(self.k) & (self.k >= 1) & (self.k <= _MOST_RECORDS)
        return Rule(holds, f"k must be at most {_MOST_RECORDS}, not {{}}", (self.k,))

    def _bind(self, sample: Sample) -> tuple[FutureTime, Rule]:
        if sample.records is None:
            raise ValueError("NextRecord needs a sample from LowerRecords or UpperRecords.")
        lowers, uppers = sample.bounds()
        descends = sample.records == "lower"
        lower, upper = (None, uppers.min(-1)) if descends else (lowers.max(-1), None)
        return FutureTime.between(RecordPivot(self.k, descends), lower, upper), self._rule()


class FailuresWithin(Target):
    """The number of the sample's survivors that fail within a further time.

    Args:
        horizon: the time by which each of them ages.
    """

    horizon: Array

    def __post_init__(self) -> None:
        self._set(horizon=as_positive(self.horizon, "horizon"))

    def _bind(self, sample: Sample) -> tuple[Survivors, Rule]:
        survivors, rule = _survivors(sample, self)
        holds = rule.holds & (self.horizon > 0)
        return replace(survivors, horizon=self.horizon), rule._replace(holds=holds)
