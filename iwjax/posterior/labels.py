"""Short names for quantities, targets and losses, as they appear in tables."""

import re
from collections.abc import Mapping
from typing import Any

from iwjax._core.struct import brief
from iwjax.models.comparisons import Ratio, StressStrength
from iwjax.models.quantities import BLife, Hazard, MeanLife, Reliability, ShannonEntropy
from iwjax.posterior.losses import Absolute, Squared
from iwjax.posterior.prediction.targets import (
    FailuresWithin,
    Future,
    NextFailure,
    NextRecord,
    Remaining,
)


def place(conditions: Mapping[str, Any]) -> str:
    """Return conditions as text, such as "celsius=40, lot=A"."""
    pairs = conditions.items()
    return ", ".join(f"{n}={x:.7g}" if isinstance(x, float) else f"{n}={x}" for n, x in pairs)


def label(thing: Any) -> str:
    """Return a short name for a quantity, a target or a loss, such as "B10" or "R(500)"."""
    match thing:
        case str():
            return thing
        case BLife():
            return f"B{brief(100 * thing.fraction)}"
        case Reliability():
            return f"R({brief(thing.time)})"
        case Hazard():
            return f"hazard({brief(thing.time)})"
        case MeanLife():
            return "mean life"
        case ShannonEntropy():
            return "entropy"
        case Ratio():
            return f"{label(thing.quantity)} at {place(thing.first)} / at {place(thing.second)}"
        case StressStrength():
            return f"P({place(thing.stress)} < {place(thing.strength)})"
        case Future():
            return f"failure {brief(thing.k)} of {brief(thing.m)} new"
        case NextFailure():
            return f"further time to failure {brief(thing.k)}"
        case Remaining() if thing.age is not None:
            return f"failure {brief(thing.k)} of those aged {brief(thing.age)}"
        case Remaining():
            where = "remaining" if thing.row is None else f"row {thing.row}"
            return f"{where} failure {brief(thing.k)}"
        case NextRecord():
            return f"next record {brief(thing.k)}"
        case FailuresWithin():
            return f"failures within {brief(thing.horizon)}"
        case Squared():
            return "mean"
        case Absolute():
            return "median"
    # A memory address would give a resumed study's quantity another name.
    return getattr(thing, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", repr(thing))
