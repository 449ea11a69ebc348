"""What a huge batch takes for granted and keeps, tried on a small one."""

import collections

import numpy as np
import pytest

import iwjax as iw
from experiments.stress import as_part_of
from iwjax._core.struct import replace
from iwjax._runtime import memo
from iwjax._runtime.kernels import kernels
from iwjax.data import sample
from iwjax.inference.grid import choice
from iwjax.models.likelihoods.rows import CostlyRows
from tests.cases import GAMMAS, cords, right_censored

PROGRESSIVE = iw.ProgressiveType2([1] * 16)


@pytest.mark.parametrize(
    ("scheme", "costly"),
    [
        (iw.ProgressiveType2([1] * 12), CostlyRows(None, False, True)),
        (iw.ProgressiveType2([1, 2] * 6), CostlyRows(None, False, False)),
        (iw.MidType2(30, 8, 10), CostlyRows(1, True, False)),
    ],
)
def test_what_it_takes_for_granted_changes_only_rounding(scheme, costly, monkeypatch):
    batch = scheme.simulate(0, iw.InverseWeibull(2.0, rate=1.0), 20)
    expected = iw.fit(batch, iw.InverseWeibull, GAMMAS).mean("rate")
    monkeypatch.setattr(sample, "HUGE", 20)
    post = iw.fit(batch, iw.InverseWeibull, GAMMAS)
    assert post._fitted.source.problem.costly_rows == costly
    np.testing.assert_allclose(post.mean("rate"), expected, rtol=1e-11)


def test_a_conjugate_rate_gives_the_statuses_and_answers_of_the_search():
    """With a = -9 the nine failures of the first data set are just too few."""
    samples = [cords(), right_censored([2.0, 2.0]), right_censored([], [1.0, 3.0])]
    samples += [iw.Type2(400, 30).simulate(0, iw.Weibull(0.7, scale=1e6))]
    batch, rate = (
        iw.Sample.stack(samples),
        np.array([[0, 0], [3, 2], [-8, 0], [-9, 1]]).T[..., None],
    )
    prior = iw.Prior(iw.Gamma(2, 1), iw.Gamma(*rate))

    def answers():
        post = iw.fit(batch, iw.Weibull, prior)
        first = post.predict(iw.Future(1, 10)).quantile(0.5)
        found = np.stack([post.status, post.mean("shape"), post.quantile("rate", 0.9), first])
        return found, iw.mle(batch, iw.Weibull).shape, post._fitted.source.problem.prior.is_gamma

    *expected, is_known = answers()
    with as_part_of(Workload.HUGE):
        *found, is_known_to_many = answers()
    assert (is_known, is_known_to_many) == (False, True)
    assert 8 <= np.count_nonzero(expected[0][0] == iw.Status.OK) < 16
    for ours, searched in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, searched, rtol=1e-5)


@pytest.mark.parametrize("shape", [iw.Gamma(2, 1), iw.Fixed(1.7)])
@pytest.mark.parametrize(
    ("scheme", "scale", "target"),
    [
        (iw.Type2(40, 3), 1.0, iw.Future(1, 5000)),
        (iw.Type2(40, 3), 4e3, iw.Remaining(1)),
        (PROGRESSIVE, 1e-3, iw.Future(1, 1)),
    ],
)
def test_the_first_failure_under_a_conjugate_rate_is_that_of_a_sum_over_rates(
    scheme, scale, target, shape, monkeypatch
):
    batch = scheme.simulate(0, iw.Weibull(2.0, scale=scale), 4)
    prior = iw.Prior(shape, iw.Gamma(0, 0))

    def answers():
        first = iw.fit(batch, iw.Weibull, prior).predict(target)
        time = first.quantile(0.3)
        return time, *first.interval(0.99), first.cdf(1.1 * time), first.pdf(1.1 * time)

    summed = answers()
    monkeypatch.setattr(choice, "_methods", lambda *_: [])  # nothing to fall back on
    with as_part_of(Workload.HUGE):
        np.testing.assert_allclose(answers(), summed, rtol=5e-6, equal_nan=False)


@pytest.fixture
def calls(monkeypatch):
    """How many data sets each step's function has been run on."""
    counts, run = collections.Counter(), kernels.Kernel.__call__

    def counted(kernel, step, inputs, work):
        found = run(kernel, step, inputs, work)
        rows = max(len(leaf) for leaf in found.leaves if isinstance(leaf, np.ndarray))
        counts[(step.origin or step).function.__name__] += rows
        return found

    monkeypatch.setattr(kernels.Kernel, "__call__", counted)
    monkeypatch.setattr(kernels.Kernel, "_effort", lambda *_: None)
    monkeypatch.setattr(ahead, "_MUCH_OF_HUGE", 30)
    return counts


@pytest.mark.parametrize(("room", "weighed"), [(1 << 28, 40), (1 << 10, 80)])
def test_grids_that_are_dear_are_kept_while_there_is_room(room, weighed, calls, monkeypatch):
    batch = PROGRESSIVE.simulate(0, iw.InverseWeibull(2.0, rate=1.0), 40)
    expected = iw.fit(batch[:3], iw.InverseWeibull, GAMMAS).quantile("rate", 0.5)
    monkeypatch.setattr(memo, "_MOST_DEAR_BYTES", room)
    calls.clear()
    with as_part_of(Workload.HUGE):
        found = iw.fit(batch, iw.InverseWeibull, GAMMAS).quantile("rate", 0.5)
    assert calls["_weigh"] == weighed
    np.testing.assert_allclose(found[:3], expected, rtol=2e-6)


def test_a_few_of_its_data_sets_reuse_the_summaries_of_all(calls):
    batch = iw.Type2(40, 20).simulate(0, iw.InverseWeibull(2.0, rate=1.0), 40)
    with as_part_of(Workload.HUGE):
        post = iw.fit(batch, iw.InverseWeibull, GAMMAS)
        everyone = post.quantile("rate", 0.5)
        few = post._fitted.only(np.arange(40) < 5)
        found = replace(post, _fitted=few).quantile("rate", 0.5)
    assert (calls["summarise"], calls["_weigh_again"]) == (40, 5)
    np.testing.assert_allclose(found[:5], everyone[:5], rtol=1e-12)
