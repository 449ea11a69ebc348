"""Turns summaries into sentences and tables, which the terminal and the page each format."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from iwjax._core.escaping import printable
from iwjax._core.text import number, table
from iwjax.cli.options import FAMILY_NAMES
from iwjax.io.cells import listed

_KINDS = {
    "left_censored": "failed before an inspection",
    "interval_censored": "failed between two times",
    "left_truncated": "entered late",
    "right_truncated": "right-truncated",
}
BEYOND_DATA = (
    "Far beyond the ages in the data: it rests on the family, which they cannot check there."
)


class Section(NamedTuple):
    """One part of the output.

    Attributes:
        title: its heading, which only the page shows.
        lines: sentences before the table.
        header: the table's column names.
        rows: the table's cells; empty if there is no table.
        notes: sentences after the table.
        is_folded: whether the page hides it until it is asked for.
    """

    title: str
    lines: list[str]
    header: list[str] = []
    rows: list[list[str]] = []
    notes: list[str] = []
    is_folded: bool = False


def as_text(sections: list[Section]) -> str:
    """Format sections for a terminal, with control characters escaped."""

    def block(section: Section) -> Iterator[str]:
        yield from map(printable, section.lines)
        if section.rows:
            cells = [list(map(printable, row)) for row in (section.header, *section.rows)]
            yield ("\n" if section.lines else "") + table(cells[0], cells[1:])
        yield from map(printable, section.notes)

    return "\n\n".join(filter(None, ("\n".join(block(section)) for section in sections)))


def from_logarithm(log_value: float) -> str:
    """Format a number given its logarithm, even if the number is beyond the range of floats."""
    if not 600 < abs(log_value) < math.inf:
        return number(math.exp(log_value))
    power, fraction = divmod(log_value / math.log(10), 1)
    return f"{10**fraction:.4g}e{power:+.0f}"


def as_percent(probability: float) -> str:
    """Format a probability, without claiming a certainty that the model cannot give."""
    if not 0.001 <= probability <= 0.999:
        return (
            "over 99.9%" if probability > 0.5 else "under 0.1%" if probability < 0.5 else "unknown"
        )
    return f"{probability:.1%}" if abs(probability - 0.5) > 0.45 else f"{probability:.0%}"


def _count(value: float, noun: str) -> str:
    return f"{value:,.15g} {noun}{'s' if value != 1 else ''}"


def data_section(data: dict[str, Any], source: list[str]) -> Section:
    """Return the section that counts the units of each kind, followed by the `source` lines."""
    kinds = ", ".join(f"{data[key]:,.15g} {words}" for key, words in _KINDS.items() if data[key])
    if data["records"]:
        line = f"Read {_count(data['units'], data['records'] + ' record')}."
    else:
        outcome = (
            f"{_count(data['failures'], 'failure')} and {_count(data['survivors'], 'survivor')}"
        )
        line = f"Read {_count(data['units'], 'unit')}: {outcome}{f' ({kinds})' if kinds else ''}."
    return Section("Data", [line, *source])


def prior_line(prior: dict[str, Any], stated: dict[str, str]) -> str:
    """Return a sentence that describes the prior, in the user's terms if it was stated."""
    if not stated:
        power = 1 - float(prior["shape"].removeprefix("gamma:").split(",")[0])
        return f"Prior: the default, 1 / ({f'shape^{power:g} * ' if power != 0 else ''}rate)."
    names = {"life": f"B{100 * prior.get('fraction', 0):g}"}
    parts = [f"{names.get(part, part)} {prior_in_words(text)}" for part, text in stated.items()]
    parts += ["the default for the shape"] if "shape" not in stated else []
    parts += ["the default for the rate"] if stated.keys() == {"shape"} else []
    return f"Prior: {'; '.join(parts)}."


def interval_in_words(
    band: Iterable[Any], level: float, show: Callable[[float], str] = number
) -> str:
    """Return "95% interval 90 to 150", given a median and those two ends."""
    _, lower, upper = map(show, map(float, band))
    return f"{100 * level:g}% interval {lower} to {upper}"


def prior_in_words(stated: str) -> str:
    """Describe one part of a prior, such as "range:1.5,3", in words."""
    kind, _, rest = stated.partition(":")
    kind, values = kind.strip().lower(), [value.strip() for value in rest.split(",")]
    if kind == "range":
        return f"between {values[0]} and {values[1]} with probability {(*values, '0.9')[2]}"
    return f"known to be {values[0]}" if kind == "fixed" else f"{kind}({', '.join(values)})"


def _cells(found: dict[str, Any], name: str) -> list[str]:
    """Return the table's cells for one answer: its MLE, its median and its interval."""
    show, key = (from_logarithm, "log_rate") if name == "rate" else (number, name)
    ends = (found["posterior"] | found["predictions"])[key]
    best = show(found["mle"][key]) if key in found["mle"] else ""
    interval = (
        "-" if math.isnan(ends["lower"]) else f"{show(ends['lower'])} to {show(ends['upper'])}"
    )
    return [best, show(ends["median"]), interval]


def asked_in(found: dict[str, Any]) -> list[str]:
    """Return the names of the answers to show from a summary."""
    return [name for name in (*found["posterior"], *found["predictions"]) if name != "log_rate"]


def _title(family: str) -> str:
    return FAMILY_NAMES[family][0].upper() + FAMILY_NAMES[family][1:]


def family_section(family: str, found: dict[str, Any], summary: dict[str, Any]) -> Section:
    """Return one family's table of answers. `summary` is the leading family's summary."""
    title = _title(family)
    lines = [f"{title}: {found['formula']}", prior_line(found["prior"], found["stated_prior"])]
    if "diagnostics" in found:
        known = (f"{k} {v:.4g}" for k, v in found["diagnostics"].items() if not math.isnan(v))
        lines.append(f"Method: {summary['method']}; {', '.join(known)}.")
    header = ["", "MLE", "median", f"{100 * summary['level']:g}% interval"]
    far = found["beyond_data"]
    rows = [
        [name + (" *" if name in far else ""), *_cells(found, name)] for name in asked_in(found)
    ]
    notes = ["These data have no MLE."] if math.isnan(found["mle"]["loglik"]) else []
    notes += [f"* {BEYOND_DATA}"] if far else []
    lines += (
        [f"The {FAMILY_NAMES[family]} does not fit these data."]
        if found["misfit"] and family != summary["family"]
        else []
    )
    mean_life = found["posterior"].get("mean life", {}).get("upper", 0.0)
    if mean_life == math.inf and family in ("inverse-weibull", "log-logistic"):
        notes.append("The mean life is infinite for a shape of 1 or less, which the data allow.")
    return Section(title, lines, header, rows, notes, family != summary["family"])


def bounds_section(found: dict[str, Any], level: float) -> Section:
    """Return the table of one-sided bounds."""
    rows = [[name, *map(number, ends.values())] for name, ends in found["bounds"].items()]
    line = f"One-sided bounds, each of which holds with probability {100 * level:g}%."
    return Section("One-sided bounds", [line], ["", "at least", "at most"], rows)


def maximum_section(summary: dict[str, Any]) -> Section:
    """Return the table for a data set that has an MLE but no posterior."""
    best = summary["mle"]
    rows = [
        [name, from_logarithm(best["log_rate"]) if name == "rate" else number(value)]
        for name, value in best.items()
        if not name.startswith("log")
    ]
    lines = [f"{_title(summary['family'])}: {summary['formula']}"]
    why = f"There is only the MLE. {summary['message']} See --shape-prior and --scale-prior."
    return Section("Maximum likelihood", lines, ["", "MLE"], rows, [why])


def _cautious_end(name: str) -> str:
    return "upper" if name.startswith("failures within") else "lower"


def groups_section(groups: list[dict[str, Any]], by: str, are_modes: bool) -> Section:
    """Return the table with a row of medians and intervals for each group."""
    first = groups[0]
    # The answers come before the parameters. The rate, which few can read, is left to the JSON.
    asked = [name for name in asked_in(first) if name not in ("shape", "scale", "rate")]
    bounded = asked if "bounds" in first else []
    asked = [*asked, "shape", "scale"]

    def row(group: dict[str, Any]) -> list[str]:
        cells = [group["group"], *(f"{group['data'][key]:,.15g}" for key in ("units", "failures"))]
        for name in asked:
            _, median, interval = _cells(group, name)
            mark = " *" if name in group["beyond_data"] else ""
            cells.append("-" if median == "-" else f"{median} ({interval}){mark}")
        cells += [number(group["bounds"][name][_cautious_end(name)]) for name in bounded]
        remarks = {each["diagnosis"] for each in group.get("power_scaling", [])} - {"ok", "unknown"}
        remarks |= {"misfit"} if group["misfit"] else set()
        return [*cells, ", ".join(sorted(remarks)) if group["status"] == "OK" else group["status"]]

    lines = [f"{_title(first['family'])}: {first['formula']}"]
    priors: dict[str, list[str]] = {}
    for group in groups:
        line = prior_line(group["prior"], group["stated_prior"])
        priors.setdefault(line, []).append(group["group"])
    lines += [
        line + (f" For {listed(names)}." if len(priors) > 1 else "")
        for line, names in priors.items()
    ]
    lines += (
        ["For each failure mode, the units that failed by another are survivors."]
        if are_modes
        else []
    )
    level, size = 100 * first["level"], _count(len(groups), "group")
    lines.append(f"Medians, with {level:g}% intervals, for {size}.")
    notes = [*dict.fromkeys(f"{g['status']}: {g['message']}" for g in groups if "message" in g)]
    if "sensitivity" in first:
        notes.append("The last column tells of a prior that matters. --json has the figures.")
    notes += [f"* {BEYOND_DATA}"] if any(group["beyond_data"] for group in groups) else []
    bounds = (f"{x} at {'most' if _cautious_end(x) == 'upper' else 'least'}" for x in bounded)
    header = [by, "units", "failures", *asked, *bounds, ""]
    rows = list(map(row, groups))
    if not any(cells[-1] for cells in rows):  # no group has a remark
        header, rows = header[:-1], [cells[:-1] for cells in rows]
    return Section("Groups", lines, header, rows, notes)
