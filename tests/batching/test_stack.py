"""Deep calls map no memory afresh."""

import pytest

from iwjax._core.stack import with_stack_room

resource = pytest.importorskip("resource")


def test_deep_calls_within_it_touch_no_new_pages():
    def descend(depth):
        return depth and 1 + descend(depth - 1)

    @with_stack_room
    def page_faults(repeats, *, depth):
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        assert sum(descend(depth) for _ in range(repeats)) == repeats * depth
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

    # Without the room, each descent crosses a block's end and faults at least once.
    assert page_faults(5000, depth=500) < 2500
