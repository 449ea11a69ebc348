"""A status column to what became of each row's units."""

import enum
import re
from collections.abc import Iterable, Iterator

import numpy as np

from iwjax.io.cells import Cell, Column, Table, as_text, listed, quoted
from iwjax.io.hints import Hints
from iwjax.io.names import is_of_failure, status_kind, words


class Outcome(enum.IntEnum):
    FAILED = 0
    SURVIVED = 1
    FAILED_BEFORE = -1
    FAILED_BETWEEN = 2


_SPELLINGS = {
    Outcome.FAILED: (
        "f,fail,failed,failure,dead,died,death,event,broken,exact,uncensored,ausfall,ausgefallen,"
        "defekt,bruch,defaillance,defaillant,panne,en panne,fallo,falla,fallado,averia,falha,falhou"
    ),
    Outcome.SURVIVED: (
        "s,c,suspended,suspension,susp,censored,right censored,right,rc,survived,survivor,alive,"
        "running,working,in service,not failed,unfailed,runout,run out,+,zensiert,rechts,"
        "rechtszensiert,intakt,"
        "uberlebt,durchlaufer,in betrieb,censure,censuree,droite,censure a droite,suspendu,"
        "survivant,en service,"
        "censurado,censura,derecha,suspendido,superviviente,funcionando,direita,suspenso,suspensao"
    ),
    Outcome.FAILED_BEFORE: (
        "left censored,left,lc,links,linkszensiert,gauche,censure a gauche,izquierda,esquerda"
    ),
    Outcome.FAILED_BETWEEN: (
        "interval censored,interval,ic,intervall,intervallzensiert,intervalle,intervalo"
    ),
}
_SIDES = {
    "left",
    "right",
    "links",
    "rechts",
    "gauche",
    "droite",
    "izquierda",
    "derecha",
    "esquerda",
    "direita",
}
WORDS = {word: outcome for outcome, text in _SPELLINGS.items() for word in text.split(",")}
_STILL_WORKING = re.compile(r"[cz]ens[oui]|suspen|surviv|\b(alive|running|in service|not failed)")
_TRUTH = dict.fromkeys(
    ["true", "yes", "y", "t", "wahr", "ja", "vrai", "oui", "si", "sim", "verdadero", "verdadeiro"],
    True,
)
_TRUTH |= dict.fromkeys(
    ["false", "no", "n", "f", "falsch", "nein", "faux", "non", "nao", "falso"], False
)


_FLAGS = "--failed, --survived, --failed-before or --failed-between"
_READ_AS = {
    Outcome.FAILED: ("a failure", "--failed"),
    Outcome.SURVIVED: ("a survivor", "--survived"),
}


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
    if not codes or codes <= _SIDES:  # which may be those of a machine
        return False
    return codes <= WORDS.keys() and (len(codes) > 1 or codes == {"f"} or len(min(codes)) > 1)


def looks_like_censoring(codes: set[str]) -> bool:
    # Competing causes are numbered from 1, with 0 for none.
    digits = set("0123456789" if "0" in codes else "12") | {"", "-1"}
    is_code = codes <= digits or codes - {""} <= {*_TRUTH, "x", "*", "+"}
    says_so = any(map(_STILL_WORKING.search, codes))
    return (
        (is_code and len(codes) > 1)
        or says_so
        or {"f", "s"} <= codes
        or len(codes & WORDS.keys()) > 1
    )


def outcomes_of(table: Table, column: Column, hints: Hints) -> np.ndarray:
    codes = codes_in(column)
    meanings = (
        _as_told(column, codes, hints) if hints.names_statuses else _unaided(column, codes - {""})
    )
    by_cell = {cell: meanings.get(code_of(cell)) for cell in set(column.cells)}
    found = [by_cell[cell] for cell in column.cells]
    if None in found:
        row = found.index(None)
        what = "empty" if column.cells[row] == "" else quoted(column.cells[row])
        both = " Name both statuses." * (len(codes) == 2 and "" not in codes)
        raise table.error(
            row,
            f"{quoted(column.name)} is {what}. Say what that means with {_FLAGS}.{both}",
        )
    return np.array(found, int)


def doubts_of_status(column: Column | None, hints: Hints) -> Iterator[str]:
    """Where a code has been given one of two meanings that it could have."""
    if column is None:
        return
    codes, name = codes_in(column), quoted(column.name)
    is_plain = is_of_failure(column.name) or status_kind(column.name) == "censored"
    if hints.names_statuses:
        for code, outcome in _left_over(codes, _told(hints)).items():
            usual = WORDS.get(code, outcome)
            if usual != outcome and usual in _READ_AS and not codes <= _TRUTH.keys():
                (what, flag), other = _READ_AS[outcome], _READ_AS[usual][1]
                yield (
                    f"In {name}, {quoted(code)} was read as {what}, since it was not named. "
                    f"Confirm that by naming it with {flag}, or else name it with {other}."
                )
    elif codes == {"f", "t"} and not is_plain:
        yield (
            f"In {name}, F was read as false, a survivor, and T as true, a failure. "
            "Confirm that with --failed T, or else give --failed F."
        )
    elif codes == {"f"} and is_of_failure(column.name):
        yield (
            f"In {name}, F was read as failed, and not as false. "
            "Confirm that with --failed F, or else give --survived F."
        )


def _listed(codes: Iterable[str]) -> str:
    return listed(sorted(codes))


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
        "these is a failure. Say which with --failed if it happened at the row's time, and with "
        "--failed-before if it was found then; or use --count or --ignore."
    )


def _as_told(column: Column, codes: set[str], hints: Hints) -> dict[str, Outcome]:
    told = _told(hints)
    named = set().union(*told.values())
    failed = told[Outcome.FAILED]
    survived = told[Outcome.SURVIVED]
    if twice := [code for code in named if sum(code in each for each in told.values()) > 1]:
        raise ValueError(f"{_listed(twice)} cannot have two of {_FLAGS}.")
    if (absent := named - codes) and (len(codes) > 1 or absent - {"0", "1", "2"}):
        raise ValueError(f"{quoted(column.name)} holds {_listed(codes)}, and no {_listed(absent)}.")
    if named == failed == {"0"} and codes <= {"-1", "0", "1", "2"} and len(codes) > 2:
        return {str(int(outcome)): outcome for outcome in Outcome}  # surpyval's codes
    if failed == {"0"} and "-1" in codes - named:
        raise ValueError(
            "-1 marks a survivor in some files and an earlier failure in others. "
            "Add --survived -1 or --failed-before -1."
        )
    meanings = {code: WORDS[code] for code in codes & WORDS.keys()}
    meanings |= _left_over(codes, told)
    meanings |= {code: outcome for outcome, each in told.items() for code in each}
    # "Left" is a failure, but never an exact one.
    inexact = {
        code
        for code in codes - survived
        if WORDS.get(code) in (Outcome.FAILED_BEFORE, Outcome.FAILED_BETWEEN)
    }
    return meanings | {code: WORDS[code] for code in inexact}


def _told(hints: Hints) -> dict[Outcome, set[str]]:
    lists = hints.failed, hints.survived, hints.failed_before, hints.failed_between
    return {kind: set(map(code_of, given)) for kind, given in zip(Outcome, lists, strict=True)}


def _left_over(codes: set[str], told: dict[Outcome, set[str]]) -> dict[str, Outcome]:
    """If only failures or only survivors are named, a single other code is the opposite."""
    named, survived = set().union(*told.values()), told[Outcome.SURVIVED]
    rest, has_failures = codes - named, bool(named - survived)
    if (
        len(rest) != 1
        or rest == {""}
        or (has_failures and survived)
        or told[Outcome.FAILED_BETWEEN]
    ):
        return {}
    return {min(rest): Outcome.SURVIVED if has_failures else Outcome.FAILED}
