"""What whole jobs trace and compile. Counts stand in for times, which are for benchmarks."""

import gc
import runpy
from pathlib import Path

import jax
import jax.extend.core
import numpy as np
import pytest

import iwjax as iw
from experiments.benchmarks import jobs
from experiments.benchmarks.jobs import gradient
from tests.cases import GAMMAS, cords

JOBS = Path(jobs.__file__).parent
pytestmark = pytest.mark.usefixtures("no_kernels")


def equations(jaxpr):
    inner = (jax.extend.core.jaxprs_in_params(equation.params) for equation in jaxpr.eqns)
    return len(jaxpr.eqns) + sum(equations(each) for jaxprs in inner for each in jaxprs)


@pytest.mark.parametrize("job", ["sitting.py", "records.py"])
def test_questions_to_one_data_set_compile_nothing(job, compilations):
    runpy.run_path(str(JOBS / job))
    assert not compilations


def test_a_gradient_under_jit_is_a_small_program(x64):
    program = jax.make_jaxpr(jax.grad(gradient.lower_limit))(gradient.HYPERPARAMETERS)
    assert equations(program.jaxpr) <= 11_000


def test_refitting_new_data_traces_nothing_new_and_keeps_no_arrays(traces, compilations):
    rng = np.random.default_rng(0)

    def refit(n, r):
        sample = iw.Type2(n, r).observe(np.sort(rng.weibull(1.5, n))[:r])
        prior = iw.Prior(iw.Gamma(rng.uniform(1, 3), 1), iw.Gamma(1, 1))
        iw.fit(sample, iw.Weibull, prior).interval("shape")

    refit(30, 20)
    assert traces
    traces.clear()
    gc.collect()
    arrays = len(jax.live_arrays())
    for index in range(40):
        refit(30 + index, 18 + index % 5)
    assert not traces
    assert not compilations
    gc.collect()
    assert len(jax.live_arrays()) <= arrays


def test_another_named_prior_traces_nothing_new(traces):
    iw.fit(cords(), iw.Weibull, GAMMAS).interval("shape")
    traces.clear()
    for prior in None, iw.Prior(iw.LogNormal(0.5, 1), iw.Gamma(2, 3)):
        iw.fit(cords(), iw.Weibull, prior).interval("shape")
    assert not traces


def test_further_cells_of_a_study_trace_nothing_new(traces, compilations):
    def study(sizes, shapes):
        return iw.study(
            family=iw.Weibull,
            truths=[iw.Weibull(shape, rate=1.0) for shape in shapes],
            schemes=[iw.Type2(n, r) for n, r in sizes],
            priors={"gamma": GAMMAS},
            quantities=["shape"],
            replicates=30,
            seed=3,
        )

    study([(30, 20), (48, 29)], [0.8])
    traces.clear()
    result = study([(32, 21), (36, 24), (40, 27)], [1.0, 3.0])
    assert len({row[:2] for row in result.rows}) == 6
    assert not traces
    assert not compilations


def test_a_further_candidate_of_a_plan_traces_nothing_new(traces):
    removals = [5, 0, 0, 0, 0], [0, 0, 0, 0, 5], [1, 2, 0, 2, 0]
    truth, schemes = iw.Weibull(2.0, scale=1000.0), list(map(iw.ProgressiveType2, removals))
    iw.plan(truth, schemes[:2], replicates=100)
    traces.clear()
    iw.plan(truth, schemes, replicates=100)
    assert not traces
