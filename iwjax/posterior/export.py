"""Draws in ArviZ's form."""

import importlib
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from iwjax._core.arrays import Array


def to_arviz(groups: Mapping[str, Mapping[str, Array]]) -> Any:
    """Convert groups of named draws, each of axes (*batch, chains, draws), to ArviZ's form.

    ArviZ wants the chains and the draws first, so the batch axes are moved to the end.
    """
    try:
        arviz = importlib.import_module("arviz")
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("to_arviz needs ArviZ: pip install arviz") from error

    moved = {
        group: {
            name: np.moveaxis(cast(np.ndarray, values), (-2, -1), (0, 1))
            for name, values in arrays.items()
        }
        for group, arrays in groups.items()
    }
    dims = {
        name: [f"batch_{axis}" for axis in range(values.ndim - 2)]
        for arrays in moved.values()
        for name, values in arrays.items()
    }
    # Version 0 accepts the call of version 1, and silently builds a wrong object.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**moved, dims=dims)
    return arviz.from_dict(moved, dims=dims)
