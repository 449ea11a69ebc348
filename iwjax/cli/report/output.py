"""The results of `iwjax fit`, before they are formatted as text, JSON or a page."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from iwjax.cli.report.sections import Section


class Findings(NamedTuple):
    """What is particular to one kind of model, or to one decision.

    Attributes:
        answer: what leads the output, as pairs of a heading and a sentence.
        document: its keys in the JSON.
        cautions, sections, pictures: as in `Output`.
    """

    answer: Sequence[tuple[str, str]]
    document: Mapping[str, Any] = {}
    cautions: Sequence[str] = ()
    sections: Sequence[Section] = ()
    pictures: Sequence[Any] = ()


class Output(NamedTuple):
    """All that the command has to show.

    Attributes:
        document: the content of the JSON.
        cautions: warnings to show before any answer.
        sections: the text, starting with the section on the data.
        pictures: the report's plots.
        brief: the report's opening summary, if it has one.
    """

    document: dict[str, Any]
    cautions: list[str]
    sections: list[Section]
    pictures: Iterable[Any] = ()
    brief: Section | None = None
