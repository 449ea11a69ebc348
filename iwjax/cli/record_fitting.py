"""Runs `iwjax records`: fits one of the three record models, and formats its estimates."""

from typing import Any

import numpy as np

from iwjax._core.text import number
from iwjax.cli.options import collected_warnings, numbers, parsed
from iwjax.cli.reading import read_file, source_lines
from iwjax.cli.report.sections import Section, as_text
from iwjax.cli.report.summary import to_json
from iwjax.data.sample import Sample
from iwjax.io.notation import parse_marginal, spell_loss
from iwjax.io.schemes import under_scheme
from iwjax.models.quantities import Reliability
from iwjax.posterior.bands import band_of
from iwjax.posterior.labels import label
from iwjax.posterior.losses import Linex
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import NextRecord
from iwjax.records.mle import record_mle
from iwjax.records.model import NOT_IDENTIFIED, ExponentiatedInverseWeibull
from iwjax.records.soland.prior import SolandPrior
from iwjax.records.soland.update import soland
from iwjax.records.stick_breaking.chains import stick_breaking
from iwjax.records.stick_breaking.prior import StickBreakingPrior

_NAMES = ("alpha", "beta", "gamma")
# The flags that each model accepts, among those that not all do.
_TAKES = {
    "mle": {"beta"},
    "soland": {"beta", "gamma", "stated", "midpoints", "linex"},
    "stick-breaking": {*_NAMES, "linex"},
}


def run(flags: dict[str, Any]) -> str:
    """Return the text or JSON to print."""
    model = flags["model"]
    for name in set.union(*_TAKES.values()) - _TAKES[model]:
        if flags[name]:
            raise ValueError(f"--model {model} takes no --{name}.")
    reading = read_file(flags, lists_failures=True)
    sample, sentence = under_scheme(reading.sample, "lower-records", {})
    reliabilities = [parsed("reliability", Reliability, time) for time in flags["reliability"]]
    with collected_warnings() as warnings:
        if model == "mle":
            estimates, line = _maximum(sample, flags, reliabilities)
        else:
            posterior, line = (_soland if model == "soland" else _stick_breaking)(sample, flags)
            estimates = _estimates(posterior, flags, reliabilities)
        notes = [f"Warning: {text}" for text in warnings()]
        document = {"model": model, "records": sample.lower.tolist(), "level": flags["level"]}
        document |= {"estimates": estimates, "note": NOT_IDENTIFIED, "warnings": warnings()}
    if flags["as_json"]:
        return to_json(document)
    header = list(estimates["alpha"])
    rows = [
        [name, *(number(row.get(key, np.nan)) for key in header)] for name, row in estimates.items()
    ]
    formula = f"{ExponentiatedInverseWeibull.formula}; {NOT_IDENTIFIED}."
    data = Section(
        "Data", [f"Read {len(sample.lower)} lower records.", *source_lines(reading), sentence]
    )
    return as_text([data, Section("Estimates", [formula, line], ["", *header], rows, notes)])


def _need(flags: dict[str, Any], *names: str) -> None:
    """Raise an error unless all these flags were given."""
    if missing := [f"--{name}" for name in names if not flags[name]]:
        raise ValueError(f"--model {flags['model']} needs {' and '.join(missing)}.")


def _maximum(
    sample: Sample, flags: dict[str, Any], reliabilities: list[Reliability]
) -> tuple[Any, str]:
    """Return the maximum likelihood estimates by name, and a line describing the fit."""
    best = record_mle(sample, beta=numbers("beta", flags["beta"] or "1", (1,))[0])
    found = {name: getattr(best, name) for name in _NAMES}
    found |= {label(each): best.reliability(each.time) for each in reliabilities}
    correlation = float(best.correlation)
    line = f"Beta is held fixed. Correlation with the expected records: {number(correlation)}."
    return {name: {"mle": float(value)} for name, value in found.items()}, line


def _soland(sample: Sample, flags: dict[str, Any]) -> tuple[Posterior, str]:
    """Return the posterior under Soland's prior, and a line describing the fit."""
    _need(flags, "beta", "gamma")
    if bool(flags["stated"]) == bool(flags["midpoints"]):
        raise ValueError("--model soland needs one of --stated and --midpoints.")
    grids = numbers("beta", flags["beta"]), numbers("gamma", flags["gamma"])
    if flags["stated"]:
        pairs = numbers("stated", flags["stated"], (4,))
        prior = SolandPrior.from_reliabilities(*grids, pairs[::2], pairs[1::2])
    else:
        ranks: Any = numbers("midpoints", flags["midpoints"], (2,))
        prior = SolandPrior.from_midpoints(*grids, sample, ranks)
    return soland(sample, prior), f"Prior: {prior!r}. Intervals are {100 * flags['level']:g}%."


def _stick_breaking(sample: Sample, flags: dict[str, Any]) -> tuple[Posterior, str]:
    """Return the posterior under the stick-breaking prior, and a line describing the fit."""
    _need(flags, *_NAMES)
    bases = [parsed(name, parse_marginal, flags[name], "shape") for name in _NAMES]
    options = {name: flags[name] for name in ("concentration", "discount", "atoms")}
    prior = StickBreakingPrior(*bases, **options)
    sizes = {name: flags[name] for name in ("draws", "chains")}
    posterior = stick_breaking(sample, prior, key=flags["seed"], **sizes)
    return posterior, (
        f"Prior: {prior!r}. Intervals are {100 * flags['level']:g}%. Worst R-hat "
        f"{max(posterior.rhat.values()):.3f}; truncation error {posterior.truncation_error:.1g}."
    )


def _estimates(
    posterior: Posterior, flags: dict[str, Any], reliabilities: list[Reliability]
) -> Any:
    """Return each quantity's estimates and interval by name, and those of the next record."""
    losses, level = [parsed("linex", Linex, c) for c in flags["linex"]], flags["level"]

    def ends(subject: Any) -> dict[str, float]:
        return {name: float(x) for name, x in band_of(posterior, subject, level)._asdict().items()}

    quantities: list[Any] = [*_NAMES, *reliabilities]
    found = {
        label(quantity): {"mean": float(posterior.mean(quantity))}
        | {spell_loss(loss): float(posterior.estimate(quantity, loss)) for loss in losses}
        | ends(quantity)
        for quantity in quantities
    }
    return found | {label(NextRecord()): ends(NextRecord())}
