"""The results of `iwjax fit`, before they are formatted as text, JSON or a page."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from iwjax.cli.report.sections import Section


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
