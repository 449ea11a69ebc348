"""What `batched` and `refine` promise, on functions that are small enough to check by eye."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from iwjax._runtime import (
    COMPILED_FROM,
    DATA,
    QUERY,
    SKIP,
    Attempt,
    Attempts,
    Estimate,
    Memo,
    Step,
    Use,
    batched,
    kernels,
    refine,
)

pytestmark = pytest.mark.usefixtures("no_kernels")


def affine(x, factor):
    return factor * x + 1, x > 9


def labelled(errors, label):
    """An attempt's value is its label, and its error is the data set's entry for that label."""
    return Estimate(jnp.float64(label), errors[label])


def attempt(label, **options):
    return Attempt(label, Step(labelled, (DATA,), (label,)), **options)


THREE = Attempts.of(*map(attempt, range(3)))


def multiples(x, length):
    return x * jnp.arange(length)


def weighted_total(table, weight):
    return weight * table.sum()


def totals(length):
    table = Step(multiples, (DATA,), (length,), length)
    return Attempts.of(Attempt(0, Step(weighted_total, (table, QUERY), size=length)))


@pytest.mark.parametrize("size", [1, 600, 20_000], ids=["long blocks", "short blocks", "no vmap"])
def test_every_data_set_gets_its_own_answer_however_the_batch_is_cut(size):
    for count in (0, 1, 2, 17, 33, 1023, 1024, 1025, 2049, 5000):
        x = np.arange(float(count))
        values, are_large = batched(affine, x, np.float64(2), size=size)
        np.testing.assert_array_equal(values, 2 * x + 1)
        np.testing.assert_array_equal(are_large, x > 9)


def test_the_size_of_a_batch_decides_whether_it_is_compiled_and_its_history_does_not(compilations):
    x = np.arange(float(COMPILED_FROM))
    for _ in range(200):
        batched(affine, x[1:], x[1:])
    assert not compilations
    batched(affine, x, x)
    assert len(compilations) == 1


def test_a_formula_and_an_attempt_that_few_need_are_not_compiled(compilations):
    x = np.arange(5000.0)
    np.testing.assert_array_equal(batched(affine, x, x, is_formula=True)[0], x * x + 1)
    values, are_large = batched(affine, x, x, where=x < 100)
    np.testing.assert_array_equal(values, np.where(x < 100, x * x + 1, np.nan))
    np.testing.assert_array_equal(are_large, (x > 9) & (x < 100))
    assert not compilations


@pytest.mark.parametrize("count", [1, 5, 70])
def test_a_long_loop_is_compiled_for_any_number_of_data_sets(count, compilations):
    x = np.arange(float(count))
    np.testing.assert_array_equal(batched(affine, x, np.float64(2), is_long=True)[0], 2 * x + 1)
    assert len(compilations) == 1


@pytest.mark.parametrize("way", ["interpreted", "compiled", "jit", "vmap", "jit of vmap"])
def test_attempts_stop_at_the_tolerance_and_the_smallest_error_wins(way, x64):
    cases = [
        # three errors, the starting level, the attempt that must win, and its error
        (0.5, 0.1, 0.0, 0, 0, 0.5),
        (2.0, 0.5, 0.0, 0, 1, 0.5),
        (3.0, 2.0, 4.0, 0, 1, 2.0),
        (np.nan, 5.0, np.nan, 0, 1, 5.0),
        (0.0, 0.0, 0.7, 2, 2, 0.7),
        (0.0, 0.0, 0.0, SKIP, np.nan, np.inf),
    ]
    *errors, start, winner, error = np.tile(cases, (400 if way == "compiled" else 1, 1)).T

    def run(errors, start):
        return refine(THREE, errors, start=start, tolerance=1.0)

    run = jax.vmap(run) if "vmap" in way else run
    run = jax.jit(run) if "jit" in way else run
    np.testing.assert_array_equal(run(tuple(errors), start), [winner, error])


def test_an_attempt_can_be_limited_to_some_data_sets_or_to_a_range_of_errors():
    errors = np.array([2.0, 20.0, 200.0]), np.zeros(3)
    some, middling = attempt(1, where=np.array([True, False, True])), attempt(1, between=(10, 100))
    for second, expected in (some, [1, 0, 1]), (middling, [0, 1, 0]):
        assert list(refine(Attempts.of(attempt(0), second), errors, tolerance=1.0)[0]) == expected


def test_a_transform_leaves_out_the_attempts_that_are_not_for_it(x64):
    uses = Use.PLAIN_ONLY, Use.OUTSIDE_JIT, Use.ALWAYS
    attempts = Attempts.of(*(attempt(label, use=use) for label, use in enumerate(uses)))

    def first(error):
        return refine(attempts, (error,) * 3, tolerance=1.0).value

    zero = np.float64(0)
    assert (first(zero), jax.vmap(first)(zero[None])[0], jax.jit(first)(zero)) == (0, 1, 2)


def test_a_few_data_sets_have_their_own_attempts_however_many_questions_they_get():
    attempts, questions = Attempts([attempt(0)], [attempt(1)]), np.zeros((50, 1))
    for count, label in (16, 0), (17, 1):
        found = refine(attempts, (np.zeros(count),) * 2, questions).value
        np.testing.assert_array_equal(found, np.full((50, count), label))


def test_a_memo_spares_later_questions_the_steps_that_need_only_the_data():
    """The data are changed behind its back, which shows whose steps ran again."""
    memo, x = Memo(), np.arange(1.0, 5.0)
    refine(totals(3), x, np.float64(1), start=np.array([0, SKIP, 0, SKIP]), memo=memo)
    later = refine(totals(3), -x, np.float64(2), memo=memo).value
    np.testing.assert_array_equal(later, 6 * x * [1, -1, 1, -1])


@pytest.mark.parametrize("questions", [1, 3], ids=["interpreted", "compiled"])
def test_answers_are_right_when_the_results_do_not_fit_in_the_memo(questions):
    memo, x, length = Memo(), np.arange(600.0), 1 << 14  # 79 MB of tables
    weights = np.arange(1.0, 1 + questions)[:, None]
    for needed in (x % 3 == 0, x >= 0, x >= 0):
        found = refine(totals(length), x, weights, start=np.where(needed, 0, SKIP), memo=memo)
        expected = weights * x * length * (length - 1) / 2
        np.testing.assert_array_equal(found.value, np.where(needed, expected, np.nan))


def test_a_compiled_step_ignores_the_users_settings():
    x = np.arange(2000.0)
    with contextlib.ExitStack() as stack:
        stack.enter_context(jax.set_mesh(jax.make_mesh((1,), ("x",))))
        stack.enter_context(jax.debug_nans(True))
        stack.enter_context(jax.transfer_guard("disallow"))
        stack.enter_context(jax.disable_jit(True))
        found = batched(jnp.divide, x, 3 * x)
    np.testing.assert_allclose(found, np.where(x > 0, 1 / 3, np.nan), rtol=1e-15)


def test_old_executables_are_freed(monkeypatch, compilations):
    monkeypatch.setattr(kernels, "MOST_EXECUTABLES", 2)
    backend, x = jax.devices()[0].client, np.arange(3.0)
    before = len(backend.live_executables())
    for factor in range(6):
        found = batched(jnp.multiply, x, options=(factor,), is_long=True)
        np.testing.assert_array_equal(found, factor * x)
    assert len(compilations) == 6
    assert len(backend.live_executables()) <= before + 2
