"""What whole jobs trace and compile. Counts stand in for times, which are for benchmarks."""

import runpy
from pathlib import Path

import jax
import jax.extend.core
import numpy as np
import pytest
from click.testing import CliRunner

import iwjax as iw
from experiments.benchmarks import jobs
from experiments.benchmarks.jobs import gradient
from iwjax._runtime import batched
from iwjax._runtime.kernels import kernels
from iwjax.cli.demo import demo

JOBS = Path(jobs.__file__).parent
pytestmark = pytest.mark.usefixtures("no_kernels")


def traced():
    """The number of kernels, and of the equations in them."""
    programs = [entry.get(None).translation[0] for entry in kernels.kernels.values()]
    return len(programs), sum(program.length for program in programs if program)


def equations(jaxpr):
    inner = (jax.extend.core.jaxprs_in_params(equation.params) for equation in jaxpr.eqns)
    return len(jaxpr.eqns) + sum(equations(each) for jaxprs in inner for each in jaxprs)


@pytest.mark.parametrize("job", ["sitting.py", "records.py"])
def test_questions_to_one_data_set_compile_nothing(job, compilations):
    runpy.run_path(str(JOBS / job))
    count, length = traced()
    assert not compilations
    assert count <= 30
    assert length <= 15_000


def test_a_gradient_under_jit_is_a_small_program(x64):
    program = jax.make_jaxpr(jax.grad(gradient.lower_limit))(gradient.HYPERPARAMETERS)
    assert equations(program.jaxpr) <= 11_000


def test_the_demo_compiles_little(compilations):
    assert CliRunner().invoke(demo).exit_code == 0
    assert len(compilations) <= 3


def test_a_table_compiles_a_few_kernels(compilations):
    result = iw.study(JOBS / "table.toml")
    count, length = traced()
    assert len(compilations) <= 8
    assert count <= 40
    assert length <= 18_000
    assert max(row.failed for row in result.select(quantity="shape")) <= 5


def test_fifty_cells_need_no_more_kernels_than_two(compilations):
    def study(sizes, shapes, replicates):
        return iw.study(
            family=iw.Weibull,
            truths=[iw.Weibull(shape, rate=1.0) for shape in shapes],
            schemes=[iw.Type2(n, r) for n, r in sizes],
            priors={"gamma": iw.Prior(iw.Gamma(2, 1), iw.Gamma(1, 1))},
            replicates=replicates,
            seed=3,
        )

    study([(30, 20), (48, 29)], [0.8], 2500)
    needed, compiled = set(kernels.kernels), len(compilations)
    result = study([(30 + 2 * i, 20 + i) for i in range(10)], [0.8, 1, 1.5, 2, 3], 100)
    assert len({row[:2] for row in result.rows}) == 50
    assert len(compilations) == compiled
    assert set(kernels.kernels) == needed


def test_a_further_candidate_compiles_nothing(compilations):
    truth, schemes = iw.Weibull(2.0, scale=1000.0), [iw.ProgressiveType2([5, 0, 0, 0, 0])]
    schemes += [iw.ProgressiveType2(removals) for removals in ([0, 0, 0, 0, 5], [1, 2, 0, 2, 0])]
    iw.plan(truth, schemes[:2], replicates=3000)
    needed, compiled = set(kernels.kernels), len(compilations)
    iw.plan(truth, schemes, replicates=2000)
    assert len(compilations) == compiled
    assert set(kernels.kernels) == needed


def test_old_executables_are_let_go(monkeypatch):
    monkeypatch.setattr(kernels, "MOST_EXECUTABLES", 2)
    monkeypatch.setattr(efforts, "WORK_TO_COMPILE_AN_INSTRUCTION", 0.0)
    backend, data = jax.devices()[0].client, np.arange(3.0)
    before = len(backend.live_executables())
    for factor in range(8):
        found = batched(jax.numpy.multiply, data, options=(factor,))
        np.testing.assert_array_equal(found, factor * data)
    assert len(backend.live_executables()) <= before + 2


BOUNDED = iw.Prior(iw.Uniform(0.5, 6), scale=iw.LogNormal(8, 1))


@pytest.mark.parametrize(
    ("scheme", "prior", "quantity", "hpd"),
    [
        (iw.UpperRecords(10), BOUNDED, "shape", False),
        (iw.UpperRecords(10), BOUNDED, iw.BLife(0.1), False),
        (iw.Type2(25, 4), None, iw.BLife(0.1), True),
    ],
    ids=["near a bound", "steep in the shape", "shortest from zero"],
)
def test_rough_grids_give_what_a_careful_one_does(scheme, prior, quantity, hpd):
    batch = scheme.simulate(2, iw.Weibull(1.8, scale=2500.0), 200)
    ends = np.array(iw.fit(batch, iw.Weibull, prior).interval(quantity, hpd=hpd))
    assert not any(getattr(x, "is_careful", False) for key in kernels.kernels for x in key[1])
    chosen = np.r_[ends[0].argsort()[:3], ends[1].argsort()[-3:]]
    careful = iw.fit(batch[chosen], iw.Weibull, prior).interval(quantity, hpd=hpd)
    np.testing.assert_allclose(ends[:, chosen], careful, rtol=1e-5)
