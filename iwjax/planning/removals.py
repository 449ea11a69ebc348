"""Searches for the best removals in a progressive test of n units and m failures."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from iwjax._core.checks import as_whole
from iwjax.data.schemes.parts import as_rank
from iwjax.data.schemes.progressive import ProgressiveType2
from iwjax.data.schemes.scheme import Scheme
from iwjax.planning.search import Recommendation, Search

Removals = tuple[int, ...]
_MOST_LISTED = 500  # schemes in an exhaustive search
_MOST_MOVES = 30  # steps of a local search
_MOST_TARGETS = 12  # evenly spaced failures to which a step may move units


def best_removals(
    truth: Any,
    n: int,
    m: int,
    *,
    minimize: str = "log_variance",
    goal: dict[str, float] | None = None,
    **options: Any,
) -> Recommendation:
    """Return the `ProgressiveType2` scheme with the least of one figure, among those that reach a
    goal.

    Up to 500 schemes are all tried. Beyond that the search starts from the best of a few usual
    ones, and moves units from one failure to another for as long as that helps.

    Args:
        truth: a distribution, or a proper prior to draw each test's from.
        n, m: the units on test, and the failures to be seen.
        minimize, goal, options: as for `best_plan`.
    """
    search, n = Search(truth, minimize, goal, options), as_whole(n, "n", 1)
    m = as_rank(m, n, "m")
    is_exhaustive = min(m - 1, n - m) < _MOST_LISTED and math.comb(n - 1, m - 1) <= _MOST_LISTED
    size = math.comb(n - 1, m - 1) if is_exhaustive else _MOST_LISTED
    search.check_size(size, size * m)
    if is_exhaustive:
        pilot = search.pilot(_as_schemes(list(every_removal(n, m))))
        return search.recommend(pilot, search.finalists(pilot))

    tried = _starts(n - m, m)
    pilot = search.pilot(_as_schemes(tried))
    visited = [tried[search.winner(pilot)[0]]]
    for _ in range(_MOST_MOVES):
        tried = list(dict.fromkeys([visited[-1], *_neighbours(visited[-1])]))
        pilot = search.pilot(_as_schemes(tried))
        if (best := tried[search.winner(pilot)[0]]) in visited:
            break
        visited.append(best)
    return search.recommend(pilot, search.finalists(pilot), is_exhaustive=False)


def every_removal(n: int, m: int) -> Iterator[Removals]:
    """Yield every list of removals. Each is a way to cut a row of n units into m runs."""
    for cuts in itertools.combinations(range(1, n), m - 1):
        yield tuple((np.diff([0, *cuts, n]) - 1).tolist())


def _as_schemes(removals: list[Removals]) -> list[Scheme]:
    return list(map(ProgressiveType2, removals))


def _stages(m: int) -> set[int]:
    """Return the indices of a few evenly spaced failures, from the first to the last."""
    return set(np.linspace(0, m - 1, min(m, _MOST_TARGETS)).round().astype(int).tolist())


def _starts(spare: int, m: int) -> list[Removals]:
    """Return schemes that remove all `spare` units at one failure, and one that does so evenly."""
    at_once = [tuple(spare * (i == stage) for i in range(m)) for stage in sorted(_stages(m))]
    return [*at_once, tuple(np.diff(np.arange(m + 1) * spare // m).tolist())]


def _neighbours(removals: Removals) -> Iterator[Removals]:
    """Yield the schemes that are one move away.

    A move takes one unit, half or all of one of the four largest removals, to an adjacent failure
    or to one of the `_stages`.
    """
    m = len(removals)
    for source in sorted(np.flatnonzero(removals), key=lambda stage: -removals[stage])[:4]:
        targets = (_stages(m) | {max(source - 1, 0), min(source + 1, m - 1)}) - {source}
        amounts = {1, -(-removals[source] // 2), removals[source]}
        for target, amount in itertools.product(sorted(targets), sorted(amounts)):
            yield tuple(
                count + amount * (int(i == target) - int(i == source))
                for i, count in enumerate(removals)
            )
