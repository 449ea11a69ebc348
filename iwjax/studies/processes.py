"""Passes messages between the processes of `jax.distributed`. With one process, nothing is sent.

Messages pass through the coordinator's key-value store, and not through the devices. So the
processes may have any numbers of devices, and one that waits can still learn that another stopped.
"""

import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any

import jax

_POLL_MILLISECONDS = 250
# These number the messages, and are the same in every process. Each study has keys of its own in
# the store, so that the stop of one is not seen by the next.
_counts = {"study": 0, "round": 0}


class Stopped(ValueError):
    """Another process has stopped the study. The message is its reason."""


def _state() -> Any:
    """Return JAX's record of the cluster, to which it has no public way.

    The import is private, so it is made only in a cluster: a change in JAX can break nothing else.
    """
    from jax._src.distributed import global_state

    return global_state


def own_id() -> int:
    """Return this process's number. `jax.process_index` would wait for all the others to start."""
    return _state().process_id if jax.distributed.is_initialized() else 0


def _store() -> Any:
    """Return the coordinator's key-value store, or None if this process is alone."""
    is_shared = jax.distributed.is_initialized() and _state().num_processes > 1
    return _state().client if is_shared else None


def _key(*parts: object) -> str:
    return "/".join(map(str, ("iwjax", _counts["study"], *parts)))


def _awaited(key: str, milliseconds: int) -> str | None:
    """Return the value of a key in the store, or None if it is not set within this time."""
    try:
        return _store().blocking_key_value_get(key, milliseconds)
    except jax.errors.JaxRuntimeError as error:
        if "DEADLINE_EXCEEDED" in str(error):
            return None
        raise Stopped("The coordinator, process 0, is gone.") from None


def announce_stop(reason: str) -> None:
    """Tell the other processes to stop. Only the first reason that is announced is kept."""
    if _store() is not None:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            _store().key_value_set(_key("stop"), reason)


def stop_announced() -> str | None:
    """Return the reason for which a process has stopped the study, or None."""
    return None if _store() is None else _awaited(_key("stop"), 20)


@contextlib.contextmanager
def stopping_together() -> Iterator[None]:
    """Announce any exception, so that the other processes raise when they next await a message."""
    try:
        yield
    except BaseException as error:
        if _store() is not None:
            announce_stop(reason_for(error))
        raise
    finally:
        _counts.update(study=_counts["study"] + 1, round=0)


def reason_for(error: BaseException) -> str:
    """Return the reason to give the other processes for this exception."""
    if isinstance(error, Stopped):
        return str(error)
    return f"Process {own_id()} stopped: {str(error) or type(error).__name__}"


def from_all(message: Any) -> list[Any]:
    """Return the message of every process, in order. All must call this together."""
    if _store() is None:
        return [message]
    number, own = _counts["round"], jax.process_index()
    _counts["round"] += 1
    _store().key_value_set(_key(number, own), json.dumps(message))

    def received(process: int) -> Any:
        while (text := _awaited(_key(number, process), _POLL_MILLISECONDS)) is None:
            if reason := stop_announced():
                raise Stopped(reason)
        return json.loads(text)

    messages = list(map(received, range(jax.process_count())))
    if number:  # all have sent this round's message, and so have read the last round's
        _store().key_value_delete(_key(number - 1, own))
    return messages


def on_first(action: Callable[[], Any]) -> Any:
    """Run the action in process 0 alone, and return its result in every process."""
    return from_all(action() if jax.process_index() == 0 else None)[0]
