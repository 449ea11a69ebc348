"""Interpreted, compiled quickly or compiled with every hint, a kernel gives the same answers."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import iwjax as iw
from experiments.stress import as_part_of
from iwjax._runtime import compiling
from iwjax._runtime.kernels import kernels


def answers(batch, family):
    post = iw.fit(batch, family)
    first = post.predict(iw.Future(1, 10))
    return np.stack([post.mean("shape"), *post.interval("rate"), first.quantile(0.05)])


@pytest.mark.parametrize(
    ("effort", "workload", "family"),
    [
        (Effort.QUICK, Workload.MANY, iw.Weibull),
        (Effort.SPECIALISED, Workload.MANY, iw.InverseWeibull),
        (Effort.THOROUGH, Workload.HUGE, iw.InverseWeibull),
        (Effort.THOROUGH, Workload.HUGE, iw.Weibull),  # its rate is conjugate
    ],
)
def test_compiling_changes_only_rounding(effort, workload, family, monkeypatch):
    batch, compiled = iw.Type2(40, 25).simulate(0, family(2.0, rate=1.0), 40), []
    monkeypatch.setattr(kernels.Kernel, "_effort", lambda *_: None)
    with as_part_of(workload):
        interpreted = answers(batch, family)

    def chosen(kernel, step, leaves, work):
        if not step.passes or work.data_sets < 30:
            return None
        compiled.append(step)
        return effort

    if jax.__version_info__ < (0, 11):  # users get the emitters that the other tests turn off
        usual, options = {"xla_cpu_use_fusion_emitters": True}, compiling._options
        monkeypatch.setattr(compiling, "_options", lambda placing: usual | options(placing))
        monkeypatch.setattr(kernels, "executables", type(kernels.executables)())
        monkeypatch.setenv("IWJAX_CACHE_DIR", "")
    monkeypatch.setattr(ahead, "_MUCH_OF_HUGE", 30)
    monkeypatch.setattr(kernels.Kernel, "_effort", chosen)
    with as_part_of(workload):
        np.testing.assert_allclose(answers(batch, family), interpreted, rtol=1e-8)
    assert len(compiled) >= 5


@pytest.mark.parametrize(("removals", "in_study"), [([1] * 11, False), ([0] * 10 + [11], True)])
def test_huge_tables_and_a_studys_grids_are_compiled_without_vmap(removals, in_study, monkeypatch):
    batch = iw.ProgressiveType2(removals).simulate(0, iw.Weibull(2.0, rate=1.0), 21)
    count = iw.fit(batch, iw.Weibull, tolerance=1e-3).predict(iw.FailuresWithin(0.3))
    interpreted, blocks = count.cdf(3), []

    def chosen(kernel, step, leaves, work):
        return Effort.SPECIALISED if work.data_sets == 21 and step.passes else None

    def compiled(function, types, is_shared, placing):
        blocks.append((placing.block, placing.blocks > 1))
        return compiling.compiled(function, types, is_shared, placing)

    monkeypatch.setenv("IWJAX_CACHE_DIR", "")
    monkeypatch.setattr(kernels, "compiled", compiled)
    monkeypatch.setattr(kernels.Kernel, "_effort", chosen)
    with ahead.work_ahead(21, 21) if in_study else contextlib.nullcontext():
        np.testing.assert_allclose(count.cdf(3), interpreted, rtol=1e-10)
    assert blocks == [(8 if in_study and jax.__version_info__ < (0, 11) else 1, True)]


@pytest.mark.parametrize(
    "formula",
    ["ij,j->i", "ji,j->i", "ij,i->ij", "ij,jk->ik", "ji,kjl->ikl", "aij,bij->jab", "ij,ij->j"],
)
def test_the_hints_keep_any_product_that_a_user_may_write(formula, x64):
    lengths, rng = dict(zip("abijkl", range(2, 8), strict=True)), np.random.default_rng(0)
    axes = formula.split("->")[0].split(",")
    left, right = (rng.normal(size=[lengths[name] for name in each]) for each in axes)
    hinted = hints.with_hints(lambda x, y: jnp.einsum(formula, x, y), hints.HINTS)
    np.testing.assert_allclose(jax.jit(hinted)(left, right), np.einsum(formula, left, right))
