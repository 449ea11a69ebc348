"""Pieces that the schemes share: checks of arguments, ordered failure times, and rows."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Real, Tree, as_float, is_traced, namespace
from iwjax._core.checks import as_whole, enforce, positive
from iwjax._core.derivatives import refuse_derivatives
from iwjax._core.struct import Vector, with_batch_axis
from iwjax._runtime import batched
from iwjax.data.sample import Sample, unchecked_sample
from iwjax.families.distribution import Distribution
from iwjax.families.family import Family, time_at_hazard, time_at_reversed_hazard

_TIMES_AT_ONCE = 10


def as_rank(r: Any, n: int, name: str = "r") -> int:
    """Return the rank of a failure among n units, as an int from 1 to n."""
    rank = as_whole(r, name, 1)
    if rank > n:
        raise ValueError(
            f"{name} is {rank}, but there cannot be more failures than the n={n} units"
        )
    return rank


def as_removals(removals: Iterable[int], n: int | None) -> tuple[int, ...]:
    """Return the removals as a tuple of ints, checking that they agree with `n` if it is given."""
    if not isinstance(removals, Iterable):
        raise ValueError(f"removals must be a list with a count for each failure, not {removals!r}")
    counts = tuple(as_whole(count, "a removal", 0) for count in removals)
    if not counts:
        raise ValueError("removals needs one entry for each failure, and has none")
    if n is not None and n != (total := len(counts) + sum(counts)):
        raise ValueError(f"n is {n}, but the failures and removals add up to {total}")
    return counts


def as_times(times: ArrayLike) -> Array:
    """Return times as a float array with at least one axis."""
    array = as_float(times, "times")
    return array[None] if array.ndim == 0 else array


def wrong_length(scheme: object, expected: str, times: Array) -> ValueError:
    """Return the error for a scheme that was given the wrong number of times."""
    return ValueError(f"{scheme!r} takes {expected}, but times has {times.shape[-1]} values")


def failure_times(scheme: object, times: ArrayLike, count: int) -> Array:
    """Check that there are exactly `count` positive failure times, and return them sorted."""
    values = as_times(times)
    if values.shape[-1] != count:
        raise wrong_length(scheme, f"{count} failure times", values)
    enforce([positive(values, "a failure time")], rows=True)
    return namespace(values).sort(values, axis=-1)


def not_differentiable(inputs: Tree, scheme: object, named: str) -> Tree:
    """Return the inputs on which a simulation's counts depend, made to refuse derivatives."""
    return refuse_derivatives(
        inputs,
        f"A simulation of {type(scheme).__name__} has no derivative with respect to {named}. "
        "A small change there makes the sample jump, as when a failure becomes a survivor, and "
        "automatic differentiation misses the jumps. Take a finite difference of the mean of many "
        "data sets with one key; or, to hold the data fixed, apply jax.lax.stop_gradient to the "
        "simulation's inputs.",
    )


def at_risk(n: int, removals: Array) -> Array:
    """Return the number of units at risk just before each failure, given the removals at each."""
    return n - np.arange(removals.shape[-1]) - (removals.cumsum(-1) - removals)


def ordered_hazards(waits: Array, at_risk: Array) -> Array:
    """Return the cumulative hazard at each failure, from standard exponential `waits`.

    The least of k exponentials is an exponential divided by k, so no sort is needed.
    """
    return (waits / at_risk).cumsum(-1)


def times_at(distribution: Family, hazards: Array, from_above: bool = False) -> Array:
    """Return the times at which the cumulative hazard reaches `hazards`, along a last axis.

    With `from_above` they are values of -log CDF, as lower records need.
    """
    time_at = time_at_reversed_hazard if from_above else time_at_hazard
    of_each = with_batch_axis(distribution._distribution())
    if is_traced(of_each, hazards):
        return time_at(of_each, hazards)
    # For single times the runtime's indices would take more memory than the times, and for whole
    # samples each length would be traced apart. So the times go in groups of one length.
    *batch, count = hazards.shape
    filled = np.pad(hazards, [*[(0, 0)] * len(batch), (0, -count % _TIMES_AT_ONCE)], "edge")
    groups = Vector(filled.reshape(*batch, -(-count // _TIMES_AT_ONCE), _TIMES_AT_ONCE))
    times = batched(_of_vector, of_each, groups, options=(time_at,), is_formula=True)
    return times.reshape(*times.shape[:-2], filled.shape[-1])[..., :count]


def _of_vector(distribution: Distribution, hazards: Vector, time_at: Callable[..., Array]) -> Array:
    return time_at(distribution, hazards.values)


def with_censored(times: Array, seen: Real, lower: Array, upper: Real, count: Array) -> Sample:
    """Return a sample of failure rows followed by censored rows.

    Each of the `times` gets a row of `seen` units. The other arguments describe the censored rows.
    """
    xp = namespace(times, seen, lower, upper, count)
    batch = np.broadcast_shapes(times.shape[:-1], lower.shape[:-1], count.shape[:-1])

    def join(first: Real, second: Real) -> Array:
        parts = (first, times.shape[-1]), (second, lower.shape[-1])
        return xp.concatenate([xp.broadcast_to(part, (*batch, rows)) for part, rows in parts], -1)

    return unchecked_sample(join(times, lower), join(times, upper), join(seen, count))
