"""Interprets a status column: whether each row's units failed or survived."""

import enum
import functools
import re
from collections.abc import Iterator

import numpy as np

from iwjax.io.cells import Cell, Column, Table, as_text, listed, quoted
from iwjax.io.hints import Hints
from iwjax.io.names import is_of_failure, status_kind, words
from iwjax.io.questions import Option, Question


class Outcome(enum.IntEnum):
    """What became of a row's units. The values are surpyval's codes.

    The members are in the same order as `Hints.statuses`.
    """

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
        "rechtszensiert,intakt,uberlebt,durchlaufer,in betrieb,censure,censuree,droite,"
        "censure a droite,suspendu,survivant,en service,censurado,censura,derecha,suspendido,"
        "superviviente,funcionando,direita,suspenso,suspensao"
    ),
    Outcome.FAILED_BEFORE: (
        "left censored,left,lc,links,linkszensiert,gauche,censure a gauche,izquierda,esquerda"
    ),
    Outcome.FAILED_BETWEEN: (
        "interval censored,interval,ic,intervall,intervallzensiert,intervalle,intervalo"
    ),
}
WORDS = {word: outcome for outcome, text in _SPELLINGS.items() for word in text.split(",")}
_SIDES = re.compile("left|right|links|rechts|gauche|droite|izquierda|derecha|esquerda|direita")
_TRUTH = {
    word: truth
    for truth, text in (
        (True, "true yes y t wahr ja vrai oui si sim verdadero verdadeiro"),
        (False, "false no n f falsch nein faux non nao falso"),
    )
    for word in text.split()
}
# Text that suggests a survivor. It is a reason to ask, and never decides.
STILL_WORKING = re.compile(
    r"[cz]ens[oui]|suspen|surviv|\bsusp\b|"
    r"\b(alive|running|in service|not? (\w+ )?fail|run.?out|stopped)",
    re.IGNORECASE,
)
_RETIRED = re.compile(
    r"\b(retir|remov|withdr|scrap|decommis|out of service|ausgemustert|stillgelegt|verschrottet|"
    r"reforme|de baja)"
)
NO_FAILURE = {"", "0", "-", "none", "n a", "ok"}
_LEGEND = re.compile(r"\b[012] ?[=:] ?[^\W\d]|[^\W\d] ?= ?[012]\b")
_ADVICE = (
    "To name the values of a --status yourself, repeat --failed, --survived, --failed-between or "
    "--failed-before (for a failure that was found at the row's time)."
)


@functools.lru_cache(4096)
def code_of(cell: Cell) -> str:
    """Return one spelling for "1" and 1.0, and for "Right-censored" and "right censored"."""
    text = as_text(cell).strip()
    if number := re.fullmatch(r"\+?(-?\d+)([.,]0*)?", text):
        return number[1]
    return text if re.match(r"[-+]?\d", text) else words(text.lower(), whole=True) or text


def codes_in(column: Column) -> set[str]:
    """Return the column's codes, or the first thousand: a column with more is no status."""
    return set(map(code_of, column.distinct[:1000]))


def is_in_words(codes: set[str]) -> bool:
    """Return whether the codes are all words for outcomes, so a status under any name."""
    if all(map(_SIDES.fullmatch, codes)):  # these may be the sides of a machine
        return False
    return codes <= WORDS.keys() and (len(codes) > 1 or codes == {"f"} or len(min(codes)) > 1)


def outcomes_of(table: Table, column: Column, hints: Hints) -> np.ndarray:
    """Return each row's `Outcome`, or ask if the meaning of any code is in doubt."""
    codes, retired = set(map(code_of, column.distinct)), set(map(code_of, hints.retired))
    if absent := retired - codes:
        raise ValueError(
            f"{quoted(column.name)} holds {listed(sorted(codes))}, and no {listed(sorted(absent))}."
        )
    codes -= retired
    meanings = _as_told(column, codes, hints) if any(hints.statuses) else _as_known(column, codes)
    # A legend such as "0 = failed" may overrule the column's name.
    if column.has_numbers and not any(hints.statuses) and any(map(_LEGEND.search, table.titles)):
        meanings = {}
    meanings = meanings | dict.fromkeys(retired, Outcome.SURVIVED)
    found = column.each(lambda cell: meanings.get(code_of(cell)))
    if None not in found:
        return np.array(found, int)
    row = found.index(None)
    cause = (
        f"{quoted(column.name)} holds {listed(sorted(codes))}, and files differ in what they mean."
    )
    if meanings:
        what = "empty" if column.cells[row] == "" else quoted(column.cells[row])
        cause = table.at(row, f"{quoted(column.name)} is {what}, which could mean several things.")
    raise Question(cause, _readings(sorted(codes - meanings.keys()), bool(meanings)), _ADVICE)


def retired_rows(column: Column, hints: Hints) -> np.ndarray:
    """Return whether each row's status says that its units have left service."""
    named = set(map(code_of, hints.retired))
    return np.array(
        column.each(lambda x: code_of(x) in named or bool(_RETIRED.search(code_of(x)))), bool
    )


def _as_known(column: Column, codes: set[str]) -> dict[str, Outcome]:
    """Return the meanings that the codes and the column's name leave in no doubt."""
    kind, codes = status_kind(column.name), codes - {""}
    says_failed = kind == "failed" and is_of_failure(column.name)
    if codes <= {"0", "1"} and kind == "failed":
        return {"1": Outcome.FAILED, "0": Outcome.SURVIVED}
    # F is false under "failed", but under "status" it may as well be a failure, with T terminated.
    if codes == {"f"}:
        return {} if says_failed else WORDS
    if codes <= _TRUTH.keys():
        is_plain = kind == "censored" or says_failed or (kind == "failed" and "f" not in codes)
        return {c: Outcome(int(_TRUTH[c] == (kind == "censored"))) for c in codes if is_plain}
    return {code: WORDS[code] for code in codes & WORDS.keys()}


def _as_told(column: Column, codes: set[str], hints: Hints) -> dict[str, Outcome]:
    """Return the meanings that the user gave, and those that follow from them."""
    told = [
        (code_of(value), outcome)
        for outcome, values in zip(Outcome, hints.statuses, strict=True)
        for value in values
    ]
    meanings = dict(told)
    if len(meanings) < len(set(told)):
        raise ValueError("One status is given two meanings.")
    if (absent := meanings.keys() - codes) and (len(codes) > 1 or absent - {"0", "1", "2"}):
        held, wanted = listed(sorted(codes)), listed(sorted(absent))
        raise ValueError(f"{quoted(column.name)} holds {held}, and no {wanted}.")
    if meanings == {"0": Outcome.FAILED} and codes <= {"-1", "0", "1", "2"} and len(codes) > 2:
        return {str(int(outcome)): outcome for outcome in Outcome}
    # "Left" is a failure, but never an exact one.
    inexact = {c: WORDS[c] for c in codes if WORDS.get(c, 0) not in (0, 1) and meanings.get(c) != 1}
    rest = codes - meanings.keys() - inexact.keys() - {"", "-1"}
    known = {} if codes <= _TRUTH.keys() else {c: WORDS[c] for c in rest & WORDS.keys()}
    named = set(meanings.values())
    if named == {Outcome.SURVIVED}:
        implied = {c: Outcome.FAILED for c in rest if not STILL_WORKING.search(c)}
    elif (
        named & {Outcome.SURVIVED, Outcome.FAILED_BETWEEN}
        or len(rest) > 1
        or ("-1" in meanings and len(named) == 1)
    ):
        implied = {}
    else:
        implied = dict.fromkeys(rest, Outcome.SURVIVED)
    # With two codes, the one that the user did not name would get the opposite meaning. If its word
    # says otherwise, leave it unknown, so that the reader asks.
    if len(codes) == 2 and len(named) == 1 and named & set(known.values()):
        return meanings
    return implied | known | meanings | inexact


def _readings(unknown: list[str], are_others_known: bool) -> Iterator[Option]:
    """Suggest which of the unknown codes are survivors. All the others are failures."""
    if "-1" in unknown:  # surpyval's failure before the row's time, and others' survivor
        yield Option("'-1' failed before the row's time", {"failed_before": ("-1",)})
        yield Option("'-1' survived", {"survived": ("-1",)})
        return
    suggested = tuple(code for code in unknown if STILL_WORKING.search(code) or code in NO_FAILURE)
    singles = [(code,) for code in unknown] if len(unknown) <= 4 else []
    none = [()] if are_others_known or len(unknown) == 1 else []
    for survived in dict.fromkeys([*filter(None, [suggested]), *singles, *none]):
        failed = tuple(code for code in unknown if code not in survived)
        is_named = are_others_known or not survived or len(failed) == 1
        parts = {"survived": survived, "failed": failed * is_named}
        said = [f"{listed(codes)} {outcome}" for outcome, codes in parts.items() if codes]
        meaning = " and ".join(said + (["the rest failed"] if not is_named else []))
        yield Option(meaning, {outcome: codes for outcome, codes in parts.items() if codes})
