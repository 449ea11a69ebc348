"""Applies a censoring scheme, given by flags, to a file that lists only the failure times."""

from typing import Any

import numpy as np

from iwjax.data.sample import Sample, is_complete
from iwjax.io.cells import MOST_ROWS
from iwjax.io.notation import SCHEMES, parse_scheme
from iwjax.records.model import extract_records

_IMPLIED = {"removals": "progressive-type2", "ranks": "multiply-type2", "missed": "mid-type2"}


def under_scheme(sample: Sample, kind: str | None, given: dict[str, Any]) -> tuple[Sample, str]:
    """Return the sample of the whole experiment, and a sentence that describes its scheme.

    `given` has the scheme's arguments. If `kind` is None, they imply it.
    """
    if kind is None and not given:
        return sample, ""
    kind = kind or _implied(given)
    if not is_complete(sample) or np.any(sample.count % 1) or sample.units > MOST_ROWS:
        raise ValueError(
            f"A {kind} scheme takes a file of exact failure times only, up to {MOST_ROWS:,}. "
            "If the file lists the survivors already, leave out --n and the like."
        )
    times = np.repeat(sample.lower, sample.count.astype(int))
    names = SCHEMES[kind][1]
    if extra := [name for name in given if name not in (*names, "n")]:
        raise ValueError(f"A {kind} scheme takes no --{extra[0]}.")
    if kind.endswith("records"):
        records = extract_records(times, "lower" if kind == "lower-records" else "upper")
        if given.get("n", records.units) != records.units:
            raise ValueError(f"--n is {given['n']}, but there are {records.units:g} records.")
        return (
            records,
            f"Scheme: the {records.records} records in a series of {len(times):,} values.",
        )
    table = {"complete": {"n": len(times)}, "type2": {"r": len(times)}}.get(kind, {}) | given
    if missing := [f"--{name}" for name in names if name not in table]:
        raise ValueError(f"A {kind} scheme needs {' and '.join(missing)}.")
    seen = {"complete": table.get("n"), "type2": table.get("r")}.get(kind) or 0
    if max(seen, table["n"] - table["missed"] if kind == "mid-type2" else 0) > len(times):
        raise ValueError(
            f"This {kind} scheme sees more failures than the {len(times)} in the file."
        )
    scheme: Any = parse_scheme({"kind": kind, **table})
    return scheme.observe(times), f"Scheme: {scheme!r:.200}, from {len(times):,} times."


def _implied(given: dict[str, Any]) -> str:
    """Return the kind of scheme that these arguments imply."""
    if "stop" in given and "r" in given:
        raise ValueError("With --r and --stop, give --scheme hybrid-type1 or hybrid-type2.")
    implied = (kind for name, kind in _IMPLIED.items() if name in given)
    return next(implied, "type1" if "stop" in given else "type2")
