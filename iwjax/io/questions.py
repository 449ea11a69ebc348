"""How the reader asks the user, when a file could mean several things.

Any stage may raise a `Question`, with the hints that would settle each reading. `answered` then
tries each of them: it drops those that fail, and follows those that meet another question. So the
user is asked once, and every reading that is offered is complete and known to work.
"""

import collections
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax

from iwjax.data.sample import condensed
from iwjax.io.hints import Hints

_MOST_TRIES, _MOST_SHOWN = 200, 16
_MOST_ROWS_TRIED = 3_000_000  # over all tries, so that a huge file is not read 200 times


class Option(NamedTuple):
    """One way to read the file: its `meaning` in words, and the `hints` that choose it."""

    meaning: str
    hints: dict[str, Any]


class Blank(str):
    """A placeholder for a date that only the user knows.

    Its value lets the reading be tried. It is shown as YYYY-MM-DD, for the user to fill in.
    """


def as_shown(value: Any) -> Any:
    return "YYYY-MM-DD" if isinstance(value, Blank) else value


class Question(ValueError):
    """The error for a file that could be read in several ways.

    Attributes:
        cause: what is ambiguous.
        options: the possible readings.
        advice: a sentence on any readings that are not listed.
        given: the hints that the user has already given.
    """

    def __init__(self, cause: str, options: Iterable[Option] = (), advice: str = "") -> None:
        super().__init__(cause)
        self.cause, self.options, self.advice, self.given = cause, list(options), advice, Hints()

    def lines(self, spell: Callable[[dict[str, Any]], str | None]) -> list[str]:
        """Return the message. `spell` writes the call or command with these hints, if it can."""
        lines = []
        for meaning, hints in self.options:
            if command := spell(hints):
                lines += [f"If {meaning}:", f"  {command}"]
        return [self.cause, *lines, *filter(None, [self.advice])]

    def __str__(self) -> str:
        return "\n".join(self.lines(self._as_call))

    def _as_call(self, more: dict[str, Any]) -> str:
        """Return the Python call that has the user's hints and these further ones."""
        whole = self.given.adding(more)
        if "compare" in more or "pool" in more:  # in Python, the model says what to do with groups
            whole = dataclasses.replace(
                whole, by=(), covariates=whole.covariates + whole.by, compare=False, pool=False
            )
        named = whole.covariates + tuple(name for name, _ in whole.terms)
        hints, unsaid = vars(dataclasses.replace(whole, covariates=named, stress=())), vars(Hints())
        shown = (
            f"{name}={list(value) if isinstance(value, tuple) else as_shown(value)!r}"
            for name, value in hints.items()
            if value != unsaid[name]
        )
        return f"iw.{'read_groups' if hints['by'] else 'read'}(source, {', '.join(shown)})"


def answered(read: Callable[[Hints], Any], hints: Hints, rows: Callable[[], int]) -> Any:
    """Return the `Reading` under the hints, or raise one question whose options are complete.

    `rows` gives the size of the file, once the first attempt has parsed it.
    """
    try:
        return read(hints)
    except Question as first:
        question = first
    waiting, advice, errors = collections.deque(question.options), [question.advice], []
    found: dict[Any, Option] = {}
    seen = [option.hints for option in waiting]
    for _ in range(min(_MOST_TRIES, max(_MOST_ROWS_TRIED // (rows() + 1), 8))):
        if not waiting or len(found) == _MOST_SHOWN:
            break
        meaning, more = waiting.popleft()
        try:
            reading = read(hints.adding(more))
        except Question as further:
            advice.append(further.advice)
            errors.append(further.cause)
            for option in (_joined(meaning, more, then) for then in further.options):
                if option.hints not in seen:
                    seen.append(option.hints)
                    waiting.append(option)
        except ValueError as error:
            errors.append(str(error))
        else:
            # Readings that give the same sample and groups are offered only once.
            sample = condensed(reading.sample)
            result = (
                *reading.groups,
                reading.are_modes,
                reading.is_joint,
                *map(bytes, jax.tree.leaves(sample)),
            )
            counts = f"{sample.units:,.15g} units, {sample.failures:,.15g} failed"
            found.setdefault(result, Option(f"{meaning} ({counts})", more))
    if waiting:
        advice.append("There are more readings: name the columns that you know, and ask again.")
    question.cause = " ".join([question.cause, *([] if found else errors[-1:])])
    question.options = sorted(found.values(), key=lambda option: "ignore_rest" in option.hints)
    question.given = hints
    question.advice = " ".join(filter(None, dict.fromkeys(advice)))
    raise question


def _joined(meaning: str, hints: dict[str, Any], then: Option) -> Option:
    """Return the option that answers one question by `hints`, and the next one by `then`."""
    lists = {
        k: tuple(dict.fromkeys(hints.get(k, ()) + v))
        for k, v in then.hints.items()
        if isinstance(v, tuple)
    }
    return Option(f"{meaning}; {then.meaning}", hints | then.hints | lists)
