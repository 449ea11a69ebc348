"""The likelihood that the peers' samplers get, as their users would write it."""

import functools
from typing import Any, NamedTuple

import jax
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
        probability = sign * (xp.exp(-z(intervals.low)) - xp.exp(-z(intervals.high)))
        value += (intervals.count * xp.log(probability)).sum()
    return value


def log_normal(shape: Any, rate: Any, rows: tuple[Rows, ...]) -> Any:
    """This and the next two take only failures and survivors."""
    failed, alive = (jnp.log(rate) + shape * kind.low for kind in rows[:2])
    of_survivors = rows[1].count * jnp.log(jax.lax.erfc(alive / np.sqrt(2)))
    return (rows[0].count * (jnp.log(shape) - failed**2 / 2)).sum() + of_survivors.sum()


def log_logistic(shape: Any, rate: Any, rows: tuple[Rows, ...]) -> Any:
    failed, alive = (jnp.log(rate) + shape * kind.low for kind in rows[:2])
    of_failures = rows[0].count * (jnp.log(shape) + failed - 2 * jnp.log1p(jnp.exp(failed)))
    return of_failures.sum() - (rows[1].count * jnp.log1p(jnp.exp(alive))).sum()


def chen(beta: Any, lam: Any, rows: tuple[Rows, ...]) -> Any:
    failed, alive = (jnp.exp(beta * kind.low) for kind in rows[:2])
    log_hazards = jnp.log(beta * lam) + beta * rows[0].low + failed
    of_failures = rows[0].count * (log_hazards - lam * jnp.expm1(failed))
    return of_failures.sum() - lam * (rows[1].count * jnp.expm1(alive)).sum()


LIKELIHOODS = {
    "Weibull": functools.partial(log_likelihood, sign=1),
    "InverseWeibull": functools.partial(log_likelihood, sign=-1),
    "LogNormal": log_normal,
    "LogLogistic": log_logistic,
    "Chen": chen,
}
