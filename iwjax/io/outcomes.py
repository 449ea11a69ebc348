"""A status column to what became of each row's units."""

import enum
import re
from collections.abc import Collection, Iterable

import numpy as np

from iwjax.io.cells import Cell, Column, Table, as_text, quoted
from iwjax.io.names import status_kind, words


class Outcome(enum.IntEnum):
    FAILED = 0
    SURVIVED = 1
    FAILED_BEFORE = -1
    FAILED_BETWEEN = 2


_SPELLINGS = {
    Outcome.FAILED: "f,fail,failed,failure,dead,died,death,event,broken,exact,uncensored",
    Outcome.SURVIVED: (
        "s,c,suspended,suspension,susp,censored,right censored,rc,survived,survivor,alive,"
        "running,working,in service,not failed,unfailed,+"
    ),
    Outcome.FAILED_BEFORE: "left censored,lc",
    Outcome.FAILED_BETWEEN: "interval censored,ic",
}
WORDS = {word: outcome for outcome, text in _SPELLINGS.items() for word in text.split(",")}
_STILL_WORKING = re.compile(r"censor|suspen|surviv|\b(alive|running|in service|not failed)")
_TRUTH = dict.fromkeys(["true", "yes", "y", "t", "wahr", "ja", "vrai", "oui", "si"], True)
_TRUTH |= dict.fromkeys(["false", "no", "n", "f", "falsch", "nein", "faux", "non"], False)


def code_of(cell: Cell) -> str:
    """One spelling for "1", "1.0" and 1.0, and for "Right-censored" and "right censored"."""
    text = as_text(cell).strip()
    if number := re.fullmatch(r"\+?(-?\d+)([.,]0*)?", text):
        return number[1]
    return text if re.match(r"[-+]?\d", text) else words(text.lower(), whole=True) or text


def codes_in(column: Column) -> set[str]:
    return set(map(code_of, set(column.cells)))


def is_in_words(codes: set[str]) -> bool:
    """Whether, whatever its name, the column can hardly be anything but a status."""
    return codes <= WORDS.keys() and (len(codes) > 1 or codes == {"f"} or len(min(codes)) > 1)


def looks_like_censoring(codes: set[str]) -> bool:
    # Competing causes are numbered from 1, with 0 for none.
    digits = set("0123456789" if "0" in codes else "12") | {"", "-1"}
    is_code = codes <= digits or codes - {""} <= {*_TRUTH, "x", "*", "+"}
    says_so = any(map(_STILL_WORKING.search, codes))
    return (is_code and len(codes) > 1) or says_so or {"f", "s"} <= codes


def outcomes_of(
    table: Table, column: Column, failed: Collection[Cell], survived: Collection[Cell]
) -> np.ndarray:
    codes = codes_in(column)
    if failed or survived:
        meanings = _as_told(column, codes, set(map(code_of, failed)), set(map(code_of, survived)))
    else:
        meanings = _unaided(column, codes - {""})
    by_cell = {cell: meanings.get(code_of(cell)) for cell in set(column.cells)}
    found = [by_cell[cell] for cell in column.cells]
    if None in found:
        row = found.index(None)
        what = "empty" if column.cells[row] == "" else quoted(column.cells[row])
        raise table.error(
            row,
            f"{quoted(column.name)} is {what}. Say what that means with --failed or --survived.",
        )
    return np.array(found, int)


def _listed(codes: Iterable[str]) -> str:
    shown = sorted(codes)
    return ", ".join(map(quoted, shown[:6])) + ", ..." * (len(shown) > 6)


def _unaided(column: Column, codes: set[str]) -> dict[str, Outcome]:
    kind = status_kind(column.name)
    # F alone is a failure under "status", and false under "censored": a failure both ways.
    if codes <= _TRUTH.keys() and codes != {"f"} and kind in ("failed", "censored"):
        return {c: Outcome(int(_TRUTH[c] == (kind == "censored"))) for c in codes}
    if codes <= {"0", "1"} and kind == "failed":
        return {"1": Outcome.FAILED, "0": Outcome.SURVIVED}
    if codes & WORDS.keys() and not (codes <= _TRUTH.keys() and len(codes) > 1):
        return WORDS
    raise ValueError(
        f"{quoted(column.name)} holds {_listed(codes) or 'nothing'}, and files differ in which of "
        "these is a failure. Say which with --failed; or use --count or --ignore."
    )


def _as_told(
    column: Column, codes: set[str], failed: set[str], survived: set[str]
) -> dict[str, Outcome]:
    if failed & survived:
        raise ValueError(f"{_listed(failed & survived)} cannot be both --failed and --survived.")
    if (absent := (failed | survived) - codes) and (len(codes) > 1 or absent - {"0", "1", "2"}):
        raise ValueError(f"{quoted(column.name)} holds {_listed(codes)}, and no {_listed(absent)}.")
    if failed == {"0"} and not survived and codes <= {"-1", "0", "1", "2"} and len(codes) > 2:
        return {str(int(outcome)): outcome for outcome in Outcome}  # surpyval's codes
    if failed == {"0"} and "-1" in codes - survived:
        raise ValueError(
            "-1 marks a survivor in some files and an earlier failure in others. "
            'Give --survived -1, or write such a time as "<96".'
        )
    meanings = {code: WORDS[code] for code in codes & WORDS.keys()}
    rest = codes - failed - survived
    if len(rest) == 1 and not (failed and survived) and rest != {""}:
        meanings[rest.pop()] = Outcome.SURVIVED if failed else Outcome.FAILED
    return (
        meanings | dict.fromkeys(failed, Outcome.FAILED) | dict.fromkeys(survived, Outcome.SURVIVED)
    )
