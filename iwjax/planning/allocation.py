"""Searches for an accelerated test's stresses, and for the number of units at each."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from iwjax._core.checks import as_positive, as_whole
from iwjax.data.schemes.hybrid import Type1
from iwjax.data.schemes.stratified import Stratified
from iwjax.planning.search import Recommendation, best_plan

_MOST_CANDIDATES = 500
_MIDDLE_SHARE = 0.2  # of the units, at the middle of three stresses (Meeker and Escobar, 1998)


def best_allocation(
    truth: Any,
    stresses: Sequence[Mapping[str, Any]],
    n: int,
    stop: float,
    *,
    levels: int = 2,
    **options: Any,
) -> Recommendation:
    """Return the `Stratified` Type-I test that gives the most precise answer at the use condition.

    Each candidate has the highest stress, and a lower one that gets a whole number of tenths of the
    units. With three `levels`, the stress halfway between them in the list gets a fifth.

    Args:
        truth: a model with values for its parameters, or a proper prior to draw each test's from.
        stresses: the conditions that can be run, from the mildest to the harshest that is safe.
        n, stop: the units on test, and the time at which the test ends.
        levels: 2, or 3 for a test that can also check the relationship.
        options: the keywords of `best_plan`. Give the use condition as `at`.
    """
    if (
        as_whole(levels, "levels", 2) > 3
        or not isinstance(stresses, Sequence)
        or len(stresses) < levels
    ):
        raise ValueError(
            'Give 2 or 3 levels, and a list of at least so many stresses, such as {"celsius": 80}.'
        )
    allocations = list(dict.fromkeys(_allocations(len(stresses), as_whole(n, "n", levels), levels)))
    if len(allocations) > _MOST_CANDIDATES:
        raise ValueError(f"So many stresses give over {_MOST_CANDIDATES} candidates. List fewer.")
    schemes = [
        Stratified(
            [
                (stresses[place], Type1(units, as_positive(stop, "stop")))
                for place, units in allocation
            ]
        )
        for allocation in allocations
    ]
    return best_plan(truth, schemes, **options)


def _allocations(count: int, n: int, levels: int) -> Iterator[tuple[tuple[int, int], ...]]:
    """Yield each candidate, as pairs of a stress's index and its number of units."""
    high, middle = count - 1, max(round(_MIDDLE_SHARE * n), 1) * (levels == 3)
    for low, tenths in itertools.product(range(count + 1 - levels), range(1, 10)):
        units = round(n * tenths / 10)
        if 0 < units < n - middle:
            cells = (low, units), ((low + high) // 2, middle), (high, n - units - middle)
            yield tuple(cell for cell in cells if cell[1])
