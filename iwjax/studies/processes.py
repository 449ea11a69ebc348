"""Talking between the processes of `jax.distributed`. With one process, nothing is sent."""

import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def from_all(message: Any) -> list[Any]:
    """Every process's message, in the order of the processes. All must call this together."""
    if jax.process_count() == 1:
        return [message]
    from jax.experimental.multihost_utils import process_allgather

    content = np.frombuffer(json.dumps(message).encode(), np.uint8)
    lengths = np.ravel(process_allgather(np.int32(len(content))))
    # A few sizes keep the compilations few.
    size = 1 << int(lengths.max()).bit_length()
    gathered = process_allgather(np.pad(content, (0, size - len(content))))
    return [json.loads(bytes(row[:length])) for row, length in zip(gathered, lengths, strict=True)]


def on_first(action: Callable[[], Any]) -> Any:
    """Let the first process act. All get its result, or all raise, so that none is left waiting."""
    result, failure = None, None
    if jax.process_index() == 0:
        try:
            result = action()
        except (ValueError, OSError) as error:
            failure = error
    result, complaint = from_all([result, failure and str(failure)])[0]
    if complaint is not None:
        raise failure or ValueError(complaint)
    return result
