"""The loop of every rejection sampler: propose a block, and keep what is accepted."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array, Mask

BLOCK = 512  # proposals made at once
LEAST_ACCEPTANCE = 1e-3
# A sampler gives up only once it is this many acceptances short of `LEAST_ACCEPTANCE`.
_GRACE = 16


class Fault(enum.IntEnum):
    """Why a rejection sampler stopped short. Of two faults, the greater is reported."""

    NONE = 0
    TOO_SLOW = 1
    NO_ENVELOPE = 2
    NOT_CONCAVE = 3


def fault_where(no_envelope: Mask, not_concave: Mask) -> Array:
    """Return the `Fault` for these conditions. If both hold, it is `NOT_CONCAVE`."""
    faults = [int(Fault.NOT_CONCAVE), int(Fault.NO_ENVELOPE)]
    return jnp.select([not_concave, no_envelope], faults, int(Fault.NONE))


class Proposals(NamedTuple):
    """One block of proposals.

    Attributes:
        values: a pytree of vectors of length `BLOCK`.
        accepted: which of the proposals are accepted.
        tried: how many count as tried, since a block may end early.
        fault: the `Fault` that was seen, if any.
    """

    values: Any
    accepted: Array
    tried: Array | int
    fault: Array | int


class Collected(NamedTuple):
    """The result of `collect`.

    Attributes:
        values: the accepted proposals, which are all NaN after a fault.
        accepted: how many were accepted, including any surplus in the last block.
        tried: how many were tried.
        state: the proposer's last state.
    """

    values: Any
    accepted: Array
    tried: Array
    fault: Array
    state: Any

    @property
    def acceptance(self) -> Array:
        return self.accepted / self.tried


def collect(
    key: jax.Array,
    propose: Callable[[jax.Array, Any], tuple[Proposals, Any]],
    state: Any,
    count: int,
    fault: Array,
) -> Collected:
    """Return the first `count` accepted proposals, unless there is a `fault` already.

    `propose(key, state)` gives a block and the next state. The loop gives up once acceptance is
    below `LEAST_ACCEPTANCE`. That rule reads only counts, which are independent of the accepted
    values, so it biases nothing.
    """

    def is_active(so_far: Collected) -> Array:
        return (so_far.accepted < count) & (so_far.fault == Fault.NONE)

    def add_block(carry: tuple[Collected, Array]) -> tuple[Collected, Array]:
        old, rounds = carry
        new, state = propose(jax.random.fold_in(key, rounds), old.state)
        kept = new.accepted
        places = jnp.where(kept, old.accepted + running_count(kept) - 1, count)
        values = jax.tree.map(
            lambda store, block: store.at[places].set(block, mode="drop"), old.values, new.values
        )
        accepted, tried = old.accepted + kept.sum(), old.tried + new.tried
        hopeless = (accepted < count) & (accepted + _GRACE < LEAST_ACCEPTANCE * tried)
        fault = jnp.maximum(new.fault, jnp.where(hopeless, int(Fault.TOO_SLOW), int(Fault.NONE)))
        return Collected(values, accepted, tried, fault, state), rounds + 1

    shapes = jax.eval_shape(propose, key, state)[0].values
    empty = jax.tree.map(lambda _: jnp.full(count, jnp.nan), shapes)
    start = Collected(empty, jnp.int64(0), jnp.int64(0), jnp.asarray(fault, int), state)
    first: tuple[Collected, Array] = start, jnp.uint32(0)
    done = lax.while_loop(lambda c: is_active(c[0]), add_block, first)[0]
    values = jax.tree.map(lambda v: jnp.where(done.fault == Fault.NONE, v, jnp.nan), done.values)
    return done._replace(values=values)


def running_count(flags: Array) -> Array:
    """Return how many of the flags are true, up to and including each."""
    return jnp.cumsum(flags, dtype=jnp.int32)
