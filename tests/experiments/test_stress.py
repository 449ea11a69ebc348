import numpy as np
import pytest

import iwjax as iw
from experiments.problems import random_problem
from experiments.reference import oracle_for
from experiments.stress import check


# Proper problems of six schemes, most of which share their kernels.
@pytest.mark.parametrize("seed", [2, 5, 12, 14, 26, 30])
def test_random_problems_are_answered_within_the_tolerance(seed):
    checks = list(check(random_problem(seed, most_failures=50), seed))
    assert {one.outcome for one in checks} <= {"right", "unchecked"}, checks
    assert sum(one.outcome == "right" for one in checks) >= 4


def test_a_mean_whose_terms_underflow_on_the_first_grid_is_not_zero():
    _, truth, sample, prior = random_problem(579)
    post = iw.fit(sample, type(truth), prior)
    totals = [oracle_for(sample, post, tilt).log_total for tilt in (None, lambda _, v: v)]
    assert np.log(post.mean("rate")) == pytest.approx(totals[1] - totals[0], rel=1e-6)
