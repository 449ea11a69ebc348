"""Room on Python's own stack for tracing, which calls deep and often.

CPython keeps frames in blocks of 16 KB. A call that crosses the end of one maps a new block, and
its return unmaps that: a study would do so 60,000 times. A frame too large for such a block gets
one of twice its size, whose other half then holds all the calls within.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_WORDS = 1 << 15


def with_stack_room(function: Function) -> Function:
    def call(*args: Any, **keywords: Any) -> Any:
        return function(*args, **keywords)

    call.__code__ = call.__code__.replace(co_stacksize=_WORDS)
    return cast(Function, functools.wraps(function)(call))
