"""A batch that is large enough to be compiled gets the answers that the interpreter gives."""

import jax
import numpy as np
import pytest

import iwjax as iw
from iwjax._runtime import compiling
from tests.cases import GAMMAS, twin
from tests.test_hard_inputs import NO_ANSWER

SIZE = 1100  # no multiple of a call, so that the last one is padded
TRUTH = iw.InverseWeibull(2.0, rate=1.0)
SOME = np.r_[:20, 505:520, SIZE - 20 : SIZE]


@pytest.fixture(autouse=True)
def as_for_users(no_kernels, monkeypatch):
    """Compile with the code generators that `conftest.py` turns off to save time."""
    if jax.__version_info__ < (0, 11):
        usual, options = {"xla_cpu_use_fusion_emitters": True}, compiling._options
        monkeypatch.setattr(compiling, "_options", lambda layout: usual | options(layout))


def summary(sample):
    post = iw.fit(sample, iw.InverseWeibull)
    first = post.predict(iw.Future(1, 10)).quantile(0.05)
    return np.stack([post.status, post.mean("shape"), *post.interval("rate"), first], -1)


def test_compiling_changes_only_rounding_and_no_later_answer(compilations):
    simulated, bad = iw.Type2(40, 25).simulate(0, TRUTH, SIZE), [3, 511, 512, SIZE - 1]
    members = [simulated[index] for index in range(SIZE)]
    for place, sample in zip(bad, NO_ANSWER.values(), strict=True):
        members[place] = twin(sample, iw.InverseWeibull)
    batch = iw.Sample.stack(members)

    interpreted, alone = summary(batch[SOME]), summary(batch[0])
    assert not compilations
    compiled = summary(batch)
    assert 3 <= len(compilations) <= 10
    np.testing.assert_allclose(compiled[SOME], interpreted, rtol=1e-8)
    np.testing.assert_allclose(compiled[0], alone, rtol=2e-6)
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(compiled).any(-1)), bad)

    compilations.clear()
    np.testing.assert_array_equal(summary(batch[SOME]), interpreted)
    np.testing.assert_array_equal(summary(batch), compiled)
    longer = np.arange(2 * SIZE + 7) % SIZE
    np.testing.assert_allclose(summary(batch[longer]), compiled[longer], rtol=1e-8)
    assert not compilations


def test_so_it_does_where_grids_are_expensive_and_stored(compilations):
    batch = iw.ProgressiveType2([1] * 16).simulate(0, TRUTH, SIZE)

    def median(sample):
        return iw.fit(sample, iw.InverseWeibull, GAMMAS).quantile(iw.BLife(0.1), 0.5)

    np.testing.assert_allclose(median(batch)[SOME], median(batch[SOME]), rtol=1e-8)
    assert compilations
