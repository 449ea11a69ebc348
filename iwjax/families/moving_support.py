"""Finds whether the range of times that a defined family allows depends on its parameters.

A Pareto's times start at a parameter, and a uniform's end at one. Beyond such an edge a tail's
probability is exactly 0, and just inside it grows as a power of the distance. A formula that only
underflows or rounds to 0 has no such growth, which is how the two are told apart.

The edges are found by bracketing, for several sets of parameters. A parameter moves an edge if two
sets that differ only in that parameter have different edges.
"""

from collections.abc import Callable

import numpy as np

_RANGE = 12.0  # edges are sought at log times from -_RANGE to _RANGE
_POINTS, _ROUNDS = 50, 8  # each round narrows the bracket 49 times
_DISTANCES = np.array([1e-10, 1e-5])  # how far inside an edge the growth is measured, in log time


def moves_an_edge(
    log_tails: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], values: np.ndarray
) -> np.ndarray:
    """Return for each parameter whether either end of the support changes with it.

    Args:
        log_tails: maps times, with a row for each set of parameters, to log F and log (1 - F).
        values: those sets, with a column for each parameter.
    """
    lower = _lower_edges(lambda x: log_tails(np.exp(x))[0], len(values))
    upper = _lower_edges(lambda x: log_tails(np.exp(-x))[1], len(values))
    has_moved = np.maximum(abs(lower[:, None] - lower), abs(upper[:, None] - upper)) > 1e-3
    differs = values[:, None] != values
    return (differs & (has_moved & (differs.sum(-1) == 1))[..., None]).any((0, 1))


def _lower_edges(log_tail: Callable[[np.ndarray], np.ndarray], rows: int) -> np.ndarray:
    """Return for each row the x below which a rising tail is 0, or -`_RANGE` if there is none."""
    low, high, each = np.full(rows, -_RANGE), np.full(rows, _RANGE), np.arange(rows)
    for _ in range(_ROUNDS):
        x = np.linspace(low, high, _POINTS, axis=1)
        first = np.maximum((log_tail(x) > -np.inf).argmax(1), 1)
        low, high = x[each, first - 1], x[each, first]
    nearer, further = log_tail(high[:, None] + _DISTANCES).T
    return np.where((nearer > -700) & (further - nearer > 1), high, -_RANGE)
