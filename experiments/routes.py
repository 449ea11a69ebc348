"""Sends a few data sets the way that a batch goes, so that its accuracy can be checked on them."""

import contextlib
from collections.abc import Iterator
from unittest import mock

from iwjax._runtime import compiling, sizing, steps

ROUTES = ("few", "batch", "compiled")


@contextlib.contextmanager
def by_route(route: str) -> Iterator[None]:
    """Use the attempts for a "few" data sets; or those for a "batch"; or those, "compiled"."""
    with contextlib.ExitStack() as stack:
        if route != "few":
            stack.enter_context(mock.patch.object(steps, "FEW", 0))
        if route == "compiled":
            # A call of eight is vectorised as a long one is, with less padding to compute.
            sizes = {"COMPILED_FROM": 0, "_MOST_STRAGGLERS": 0, "_MOST_IN_CALL": 8}
            stack.enter_context(mock.patch.multiple(sizing, **sizes))
            stack.enter_context(mock.patch.object(compiling, "FEW", 0))
        yield
