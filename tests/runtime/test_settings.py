"""Plain calls amid the settings of other people's programs."""

import contextlib
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import iwjax as iw

SETTINGS = {
    "mesh": lambda: jax.set_mesh(jax.make_mesh((1,), ("x",))),
    "nans": lambda: jax.debug_nans(True),
    "infinities": lambda: jax.debug_infs(True),
    "dtypes": lambda: jax.numpy_dtype_promotion("strict"),
    "ranks": lambda: jax.numpy_rank_promotion("raise"),
    "transfers": lambda: jax.transfer_guard("disallow"),
    "keys": lambda: jax.default_prng_impl("rbg"),
    "no jit": lambda: jax.disable_jit(True),
}
SCHEME, TRUTH = iw.Type2(20, 12), iw.Weibull(2.0, scale=100.0)


def answers():
    sample = SCHEME.simulate(4, TRUTH)
    post, best = iw.fit(sample, iw.Weibull), iw.mle(sample, iw.Weibull)
    next_one = post.predict(iw.Remaining(1)).quantile(0.5)
    drawn = iw.fit(sample, iw.Weibull, method="ars", key=1, draws=100).mean("shape")
    return [best.shape, post.mean("shape"), *post.interval("scale"), next_one, drawn, TRUTH.sf(9.0)]


def test_no_setting_changes_an_answer(request):
    usual = answers()
    for name, setting in SETTINGS.items():
        with setting():
            np.testing.assert_allclose(answers(), usual, rtol=1e-12, err_msg=name)

    request.getfixturevalue("no_kernels")  # so that tracing meets them too
    with contextlib.ExitStack() as stack:
        for setting in SETTINGS.values():
            stack.enter_context(setting())
        np.testing.assert_allclose(answers(), usual, rtol=1e-9)


@pytest.mark.parametrize("kind", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_every_kind_of_key_gives_samples(kind):
    first, again, other = (
        SCHEME.simulate(jax.random.key(seed, impl=kind), TRUTH, 500).lower for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.any(first[:, 0] == other[:, 0])
    # The first of 20 failures has an exponential cumulative hazard, with mean 1 / 20.
    assert np.mean(20 * (first[:, 0] / 100) ** 2) == pytest.approx(1, abs=4 / 500**0.5)


def test_a_fit_leaves_jaxs_settings_alone():
    script = """
import jax
before = dict(jax.config.values)
import iwjax as iw
iw.fit(iw.Complete(3).observe([1.0, 2.0, 4.0]), iw.Weibull).interval("shape")
assert {name: jax.config.values[name] for name in before} == before
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_only_the_code_for_clusters_uses_a_private_module_of_jax():
    root = Path(iw.__file__).parent
    private = re.compile(r"\bjax(lib)?\._[a-z]|\bfrom jax(lib)? import .*\b_[a-z]")
    ((path, line),) = (
        (path, line)
        for path in root.rglob("*.py")
        for line in path.read_text("utf-8").splitlines()
        if private.search(line)
    )
    assert path == root / "studies" / "processes.py"
    assert line.startswith(" "), "the import must be in a function, which `fit` never calls"
