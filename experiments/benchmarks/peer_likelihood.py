"""The likelihood that the peers' samplers get, as their users would write it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import iwjax as iw


class Rows(NamedTuple):
    """Rows of one kind: their counts, and the log times of their ends."""

    count: Any
    low: Any
    high: Any


def rows_by_kind(batch: iw.Sample) -> tuple[Rows, Rows, Rows]:
    """Failures, survivors and intervals, so that a peer spends nothing on kinds that are absent."""
    exact, alive = batch.lower == batch.upper, batch.upper == np.inf

    def gather(chosen: np.ndarray) -> Rows:
        chosen = chosen & (batch.count > 0)
        order = np.argsort(~chosen, kind="stable")[:, : chosen.sum(-1).max()]
        columns = batch.count, np.log(batch.lower + ~chosen), np.log(batch.upper + ~chosen)
        return Rows(*(np.take_along_axis(np.where(chosen, c, 0.0), order, -1) for c in columns))

    return gather(exact), gather(alive), gather(~exact & ~alive)


def log_likelihood(shape: Any, rate: Any, rows: tuple[Rows, ...], sign: int, xp: Any = jnp) -> Any:
    """Written by hand. A kind of row that is absent is None."""
    failures, survivors, intervals = rows

    def z(log_time: Any) -> Any:
        return rate * xp.exp(sign * shape * log_time)

    count, log_times = failures.count, failures.low
    value = count.sum() * xp.log(shape * rate) + (sign * shape - 1) * (count * log_times).sum()
    value -= (count * z(log_times)).sum()
    if survivors is not None:
        at_age = z(survivors.low)
        value += (survivors.count * (-at_age if sign > 0 else xp.log(-xp.expm1(-at_age)))).sum()
    if intervals is not None:
        chance = sign * (xp.exp(-z(intervals.low)) - xp.exp(-z(intervals.high)))
        value += (intervals.count * xp.log(chance)).sum()
    return value
