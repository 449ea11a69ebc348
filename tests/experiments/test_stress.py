import pytest

from experiments.problems import random_problem
from experiments.stress import check


@pytest.mark.parametrize("seed", range(1, 6))
def test_random_problems_are_answered_within_the_tolerance(seed):
    checks = list(check(random_problem(seed, most_failures=50), seed))
    assert {one.outcome for one in checks} <= {"right", "unchecked"}, checks
    assert sum(one.outcome == "right" for one in checks) >= 4
