"""A folder knows the user's functions by what they compute."""

import functools
import json
import os
import shutil
import subprocess
import sys
import types
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import iwjax as iw

STORED = Path(__file__).parent / "format1"
TRUTH = iw.Weibull(2.0, rate=1.0)


@pytest.fixture(autouse=True)
def _no_work(monkeypatch):
    """Most of these tests ask only whether a folder is accepted."""
    monkeypatch.setattr("iwjax.studies.run._publish", lambda *_: None)
    warnings.simplefilter("error", UserWarning)


def study(out, **changes):
    keywords = {"family": iw.Weibull, "truths": [TRUTH], "schemes": [iw.Type2(12, 8)]}
    keywords |= {"priors": {}, "intervals": [], "replicates": 4, "seed": 1}
    return iw.study(out=out, **keywords | changes)


def as_estimator(helper):
    return {"estimators": {"own": lambda sample: {"shape": helper(sample.lower[0])}}, "mle": False}


def as_scheme(helper):
    class Stopped(iw.Scheme):
        n = 6

        def censor(self, lifetimes, key):
            stop = helper(jax.random.uniform(key))
            upper = jnp.where(lifetimes < stop, lifetimes, jnp.inf)
            return iw.Sample(jnp.minimum(lifetimes, stop), upper)

    return {"schemes": [Stopped()]}


def as_formula(name, helper):
    """The edit is too small for `define` to find the formulas inconsistent."""
    formulas = {
        "logsf": lambda t, r: -r * t,
        "logpdf": lambda t, r: jnp.log(r) - r * t,
        "quantile": lambda p, r: -jnp.log1p(-p) / r,
    }
    edited = {name: lambda x, r: formulas[name](x, r) * (1 + 1e-12 * helper(r))}
    family = iw.families.define("exponential", ["r"], **formulas | edited)
    return {"family": family, "truths": [family(1.0)]}


ROLES = {
    "estimator": as_estimator,
    "scheme": as_scheme,
    "quantity": lambda helper: {"quantities": [lambda shape, rate: helper(shape)]},
    "prior": lambda helper: {"priors": {"own": iw.Prior(lambda x: -helper(x))}},
    "joint prior": lambda helper: {"priors": {"own": iw.Prior(joint=lambda a, b: -helper(a) - b)}},
    **{name: functools.partial(as_formula, name) for name in ("logsf", "logpdf", "quantile")},
}


def with_derivative(slope):
    function = jax.custom_jvp(lambda x: x)
    function.defjvps(lambda change, _, x: slope * change)
    return function


def in_callback(factor):
    def function(x):
        result = jax.ShapeDtypeStruct((), np.float32)
        return jax.pure_callback(
            lambda y: np.float32(factor * y), result, jnp.float32(x), vmap_method="sequential"
        )

    return function


HELPERS = {
    "the last digit": lambda c: lambda x: x * (1 + c * 1e-15),
    "an operation": lambda c: jnp.sin if c == 2 else jnp.cos,
    "one of many numbers": lambda c: lambda x: (x * np.r_[np.ones(999), c, np.ones(999)]).sum(),
    "an inner jit's array": lambda c: jax.jit(lambda x: (x * np.array([1.0, c])).sum()),
    "a branch that is rare": lambda c: lambda x: jax.lax.cond(x > 99, lambda: c, lambda: x),
    "a loop's length": lambda c: lambda x: jax.lax.fori_loop(0, int(c), lambda _, y: y * y, x),
    "a key": lambda c: functools.partial(
        lambda k, x: x * jax.random.uniform(k), jax.random.key(int(c))
    ),
    "a private attribute": lambda c: functools.partial(
        lambda o, x: o._c * x, types.SimpleNamespace(_c=c)
    ),
}


def assert_only_the_edit_is_refused(out, role, helper, monkeypatch):
    monkeypatch.setattr("iwjax.studies.engine._run", lambda *_: None)
    monkeypatch.setattr("iwjax.studies.run.StudyResult._of", lambda *_: None)
    for _ in range(2):
        study(out, **ROLES[role](helper(2.0)))
    with pytest.raises(ValueError, match="different study .it differs in (the|scheme 1)"):
        study(out, **ROLES[role](helper(3.0)))


@pytest.mark.parametrize("role", ROLES)
def test_an_edit_is_seen_in_every_kind_of_function(role, tmp_path, monkeypatch):
    assert_only_the_edit_is_refused(tmp_path, role, lambda c: lambda x: c * x, monkeypatch)


@pytest.mark.parametrize("edit", HELPERS)
def test_every_kind_of_edit_is_seen(edit, tmp_path, monkeypatch):
    assert_only_the_edit_is_refused(tmp_path, "estimator", HELPERS[edit], monkeypatch)


def test_an_edit_to_a_custom_derivative_is_seen(tmp_path, monkeypatch):
    assert_only_the_edit_is_refused(tmp_path, "prior", with_derivative, monkeypatch)


def test_a_callback_is_judged_by_its_values(tmp_path):
    first = study(tmp_path, **as_estimator(in_callback(2.0)))
    with pytest.warns(UserWarning, match="cannot be shown.*the estimator 'own'"):
        assert study(tmp_path, **as_estimator(in_callback(2.0))).rows == first.rows
    with pytest.raises(ValueError, match="differs in the estimator 'own'"):
        study(tmp_path, **as_estimator(in_callback(3.0)))


def test_after_an_upgrade_another_program_is_judged_by_its_values(tmp_path, monkeypatch):
    first = study(tmp_path, **as_estimator(lambda x: 2 * x))
    monkeypatch.setattr("iwjax.studies.folder.__version__", "later")
    assert study(tmp_path, **as_estimator(lambda y: 2 * y)).rows == first.rows
    monkeypatch.setattr("iwjax.studies.folder.__version__", "later still")
    with pytest.raises(ValueError, match="differs in the estimator 'own'"):
        study(tmp_path, **as_estimator(lambda x: 3 * x))
    with pytest.warns(UserWarning, match="cannot be shown"):
        assert study(tmp_path, **as_estimator(lambda x: x + x)).rows == first.rows


def test_a_plan_sees_an_edit_too(tmp_path):
    def plan(factor):
        quantity = functools.partial(lambda c, shape, rate: c * shape, factor)
        return iw.plan(TRUTH, [iw.Type2(9, 6)], quantity=quantity, replicates=2, out=tmp_path)

    assert plan(2.0).failures == plan(2.0).failures
    with pytest.raises(ValueError, match="different study"):
        plan(3.0)


def test_a_folder_of_format_1_resumes_and_says_what_it_cannot_show(tmp_path):
    """It was written by the first release with these functions, and stopped halfway."""

    def run(out, factor=2.0):
        def own(sample):
            return {"shape": factor * sample.lower[0]}

        priors = {"own": iw.Prior(iw.Fixed(2.0), iw.LogDensity(lambda x: -x, 0, 9))}
        return study(out, estimators={"own": own}, priors=priors, quantities=["shape"], mle=False)

    out = shutil.copytree(STORED / "functions", tmp_path / "old")
    for _ in range(2):
        with pytest.warns(UserWarning, match="kept.*the estimator 'own'.*the prior 'own' on rate"):
            resumed = run(out)
    values = [[row.value for row in result.rows] for result in (resumed, run(None))]
    np.testing.assert_allclose(*values, atol=1e-9)
    assert json.loads((out / "study.json").read_text())["format"] == 2
    with pytest.raises(ValueError, match="different study"):
        run(out, 3.0)


def test_another_process_sees_an_edit_in_another_module_and_no_other_change(tmp_path):
    script = """
import helper, iwjax as iw, iwjax.studies.run, jax
iwjax.studies.run._publish = lambda *_: None
def own(sample):
    scaled = jax.lax.map(jax.jit(helper.guess), sample.lower)
    return {"shape": jax.nn.logsumexp(jax.numpy.logaddexp(scaled, 1.0))}
iw.study(family=iw.Weibull, truths=[iw.Weibull(2.0, rate=1.0)], schemes=[iw.Type2(12, 8)], seed=1,
         priors={}, mle=False, estimators={"own": own}, replicates=4, out="out")
"""

    def run(helper, hash_seed):
        (tmp_path / "helper.py").write_text(helper)
        variables = os.environ | {"PYTHONHASHSEED": hash_seed}
        command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", script]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    assert run("def guess(x): return 2 * x", "1").returncode == 0
    assert run("guess = lambda time: 2 * time  # reworded", "2").returncode == 0
    assert "differs in the estimator 'own'" in run("def guess(x): return 3 * x", "1").stderr
