"""Whole jobs, each in a new process with an empty cache, in turns with one NumPyro fit.

python -m experiments.benchmarks.jobs [JOB ...]

The column "again" is a second run, which finds what the first left in JAX's compilation cache.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmarks.command import measure, write_sample
from experiments.benchmarks.timing import machine

HERE = Path(__file__).parent
PEER = [HERE / "numpyro_fit.py"]
GROUPS, UNITS = 400, 15


def write_groups(path: Path, least: int, stop: float) -> None:
    """Groups of `least` to `UNITS` units, whose tests end at `stop`."""
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(GROUPS), rng.integers(least, UNITS + 1, GROUPS))
    life = rng.uniform(500, 2000, GROUPS)[group] * rng.weibull(1.8, len(group))
    rows = np.c_[group, np.minimum(life, stop), life < stop]
    np.savetxt(path, rows, ["%d", "%.6g", "%d"], ",", header="lot,time,event", comments="")


def write_fleet(path: Path) -> None:
    """Five failures among survivors of 20,000 different ages."""
    times = np.r_[2100, 4800, 6200, 7900, 9050, np.random.default_rng(1).uniform(100, 1e4, 20_000)]
    rows = np.c_[times, np.arange(len(times)) < 5]
    np.savetxt(path, rows, ["%.3f", "%d"], ",", header="hours,event", comments="")


def write_lots(path: Path, lots: int) -> None:
    """Six units a lot, of which over half fail."""
    rng, lot = np.random.default_rng(2), np.repeat(np.arange(lots), 6)
    life = rng.lognormal(7, 0.4, lots)[lot] * rng.weibull(2, len(lot))
    rows = np.c_[lot, np.minimum(life, 1000), life < 1000]
    np.savetxt(path, rows, ["%d", "%.6g", "%d"], ",", header="lot,time,event", comments="")


def write_oven(path: Path, units: int) -> None:
    """An accelerated test at three temperatures."""
    rng, celsius = np.random.default_rng(3), np.resize([60, 80, 100], units)
    life = np.exp(0.6 * 11604.518 / (celsius + 273.15) - 12) * rng.weibull(1.7, units)
    rows = np.c_[celsius, np.minimum(life, 2000), life < 2000]
    np.savetxt(path, rows, ["%d", "%.6g", "%d"], ",", header="celsius,time,event", comments="")


def jobs(folder: Path) -> dict[str, list[object]]:
    write_sample(folder / "one.csv", 0, 30)
    write_groups(folder / "lots.csv", UNITS, 1500)
    write_groups(folder / "small.csv", 2, 950)
    write_fleet(folder / "fleet.csv")
    for times in (1, 4):
        write_lots(folder / f"pool{times}.csv", 500 * times)
    for units in (90, 9_000, 36_000):
        write_oven(folder / f"oven{units}.csv", units)
    stress, pool = (
        ["--stress", "celsius:arrhenius", "--use", "celsius=40"],
        ["--by", "lot", "--pool"],
    )
    study, fit = ["-m", "iwjax", "study", "--quiet"], ["-m", "iwjax", "fit"]
    prior = ["--shape-prior", "gamma:4,2", "--scale-prior", "lognormal:4.5,1"]
    report = ["--future", "1,10", "--sensitivity", "--report", folder / "report.html"]
    return {
        "sitting": [HERE / "sitting.py"],
        "records": [HERE / "records.py"],
        "gradient": [HERE / "gradient.py"],
        "fit": [*fit, folder / "one.csv"],
        "groups": [*fit, folder / "lots.csv", "--by", "lot"],
        "small": [*fit, folder / "small.csv", "--by", "lot"],
        "report": [*fit, folder / "one.csv", "--family", "weibull", *prior, *report],
        "fleet": [*fit, folder / "fleet.csv", "--family", "weibull"],
        "inverse": [*fit, folder / "fleet.csv", "--family", "inverse-weibull"],
        "stress": [*fit, folder / "oven90.csv", *stress],
        "rows": [*fit, folder / "oven9000.csv", *stress],
        "rows-4x": [*fit, folder / "oven36000.csv", *stress],
        "pool": [*fit, folder / "pool1.csv", *pool],
        "pool-4x": [*fit, folder / "pool4.csv", *pool],
        "demo": ["-m", "iwjax", "demo"],
        "table": [*study, HERE / "table.toml", "--out"],
        "paper": [HERE / "paper.py"],
        "plans": [HERE / "plans.py"],
        "hours": [*study, HERE / "hours.toml", "--out"],
        "oven": [*study, HERE / "oven.toml", "--out"],
    }


def main() -> None:
    print(f"{machine()}\n\n{'':10}{'seconds':>9}{'peer':>7}{'ratio':>7}{'MB':>7}{'again, s':>10}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        known, before = jobs(folder), measure(PEER)[0]
        for name in sys.argv[1:] or known:
            runs = [known[name], known[name]]
            if known[name][-1] == "--out":  # a study would resume from a folder that it had filled
                runs = [[*known[name], folder / f"{name}{run}"] for run in range(2)]
            (seconds, memory), (again, _) = (measure(run, folder / name) for run in runs)
            after = measure(PEER)[0]
            peer, before = min(before, after), after
            row = f"{seconds:9.1f}{peer:7.1f}{seconds / peer:7.2f}{memory:7.0f}{again:10.1f}"
            print(f"{name:10}{row}", flush=True)


if __name__ == "__main__":
    main()
