"""The full summary beside surpyval and PyMC, on the Weibull. Each runs if it is installed.

python -m experiments.benchmarks.libraries

PyMC comes with `pip install '.[benchmark-pymc]'`.
"""

import importlib.util
from collections.abc import Callable

import numpy as np

import iwjax as iw
from experiments.benchmarks import peers
from experiments.benchmarks.peer_likelihood import Rows, log_likelihood, rows_by_kind
from experiments.benchmarks.timing import machine, race
from experiments.benchmarks.workloads import WORKLOADS

WORKLOAD = WORKLOADS["Weibull"]
DATA_SETS, FOR_PEERS, ROUNDS = 100_000, 32, 5


def surpyval_grid(batch: iw.Sample) -> Callable[[], np.ndarray]:
    """Only the intervals of its two parameters, under its default prior."""
    import surpyval

    def one(sample: iw.Sample) -> list[np.ndarray]:
        alive = (sample.upper == np.inf).astype(int)
        model = surpyval.Weibull.fit_bayes(sample.lower, c=alive, n=sample.count.astype(int))
        return [model.param_cri("beta"), model.param_cri("alpha")]

    return lambda: np.array([one(batch[i]) for i in range(FOR_PEERS)])


def pymc_nutpie(batch: iw.Sample) -> Callable[[], dict[str, np.ndarray]]:
    """One model, compiled once, whose data are swapped. It gets a chain for each of two cores."""
    import nutpie
    import pymc

    failures, survivors, _ = rows_by_kind(batch)

    def data(index: int) -> dict[str, np.ndarray]:
        return {"failures": failures.low[index], "survivors": survivors.low[index]}

    with pymc.Model() as model:
        shape, rate = pymc.Gamma("shape", 2.0, 1.0), pymc.Gamma("rate", 1.0, 1.0)
        rows = [
            Rows(kind.count[0], pymc.Data(name, values), None)
            for kind, (name, values) in zip((failures, survivors), data(0).items(), strict=True)
        ]
        pymc.Potential("data", log_likelihood(shape, rate, (*rows, None), 1, pymc.math))
    compiled = nutpie.compile_pymc_model(model)
    sizes = {"tune": peers.WARM_UP, "draws": peers.DRAWS // 2, "chains": 2, "save_warmup": False}

    def run() -> dict[str, np.ndarray]:
        traces = [
            nutpie.sample(compiled.with_data(**data(i)), seed=i, progress_bar=False, **sizes)
            for i in range(FOR_PEERS)
        ]
        return {
            name: np.array([np.ravel(trace.posterior[name]) for trace in traces])
            for name in ("shape", "rate")
        }

    return run


def difference(name: str, found: object, batch: iw.Sample) -> float:
    """From our answers under the same prior."""
    if name == "nutpie":
        return np.abs(WORKLOAD.summary_of_draws(found) / WORKLOAD.full_summary(batch) - 1).max()
    post = iw.fit(batch, iw.Weibull, iw.Prior(iw.Gamma(0, 0), scale=iw.Gamma(0, 0)))
    ours = np.moveaxis([post.interval("shape"), post.interval("scale")], -1, 0)
    return np.abs(found / ours - 1).max()


def main() -> None:
    batch = WORKLOAD.simulate(DATA_SETS)
    few, setups = batch[:FOR_PEERS], {"surpyval": surpyval_grid, "nutpie": pymc_nutpie}
    installed = [name for name in setups if importlib.util.find_spec(name)]
    contenders = {name: (setups[name](few), FOR_PEERS) for name in installed}
    timings = race(
        contenders | {"iwjax": (lambda: WORKLOAD.full_summary(batch), DATA_SETS)}, ROUNDS
    )
    ours = timings.pop("iwjax").each
    print(f"{machine()}\n\n{'':10}{'us a data set':>14}{'times ours':>12}{'difference':>12}")
    print(f"{'iwjax':10}{1e6 * ours:14,.1f}")
    for name, timing in timings.items():
        speed = f"{1e6 * timing.each:14,.0f}{timing.each / ours:12,.0f}"
        print(f"{name:10}{speed}{difference(name, timing.result, few):12.0e}")


if __name__ == "__main__":
    main()
