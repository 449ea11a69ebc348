"""Writes a study's tables as plain text, as Markdown and as LaTeX."""

import itertools
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence

from iwjax._core.escaping import in_latex, in_markdown, printable
from iwjax._core.text import table as tabulated
from iwjax.studies.tables import Entry, Table

# The characters that fit in a line of a terminal, and in one of LaTeX's `article` in small type.
_TERMINAL, _PAGE, _GAP = 100, 76, 2
_HEADING = 12  # characters in a line of a terminal's heading
_LONGEST_LABEL = 26  # beyond which LaTeX wraps a column of labels
_PACKAGES = r"% These tables need \usepackage{booktabs,dcolumn,longtable}"


def as_text(tables: Iterable[Table]) -> str:
    """Return the tables for a terminal."""
    parts = []
    for table in _narrowed(tables, _TERMINAL, _TERMINAL):
        headings = [[[name]] for name in table.stub] + [
            [_wrapped(printable(x), max(len(_aligned(column)[0]), _HEADING)) for x in each]
            for each, column in zip(table.headers, _columns(table), strict=True)
        ]
        stacks = [[line for level in each for line in level] for each in headings]
        header = ["\n" * (max(map(len, stacks)) - len(x)) + "\n".join(x) for x in stacks]
        body = tabulated(header, _cells(table, printable), "simple", len(table.stub))
        parts.append("\n".join([printable(table.title), "", body, *map(printable, table.notes)]))
    return "\n\n".join(parts) + "\n"


def as_markdown(tables: Iterable[Table]) -> str:
    """Return the tables in Markdown."""
    parts = []
    for table in tables:
        header = [*table.stub, *(", ".join(filter(None, each)) for each in table.headers)]
        cells = _cells(table, in_markdown)
        body = tabulated(list(map(in_markdown, header)), cells, "pipe", len(table.stub))
        parts += [f"**{in_markdown(table.title)}**", body, in_markdown(" ".join(table.notes))]
    return "\n\n".join(filter(None, parts)) + "\n"


def _wrapped(heading: str, width: int) -> list[str]:
    return textwrap.wrap(heading, max(width, 1), break_long_words=False, break_on_hyphens=False)


def _labels(table: Table) -> list[list[str]]:
    """Return each line's labels, with those that continue from the line above left blank."""
    keys = [key for key, _ in table.lines]
    return [
        ["" if key[: i + 1] == above[: i + 1] else x for i, x in enumerate(key)]
        for above, key in zip([(), *keys], keys, strict=False)
    ]


def _columns(table: Table) -> list[tuple[Entry, ...]]:
    return list(zip(*(entries for _, entries in table.lines), strict=True))


def _split(entry: Entry) -> tuple[str, str]:
    """Return an entry's text before the decimal point, and from it on."""
    whole, point, rest = entry.value.partition(".")
    return whole, point + rest + "†" * entry.is_partial + f" ({entry.error})" * bool(entry.error)


def _aligned(column: Sequence[Entry]) -> list[str]:
    """Return a column's entries, padded so that the decimal points line up."""
    parts = list(map(_split, column))
    left, right = (max(map(len, side)) for side in zip(*parts, strict=True))
    return [whole.rjust(left) + rest.ljust(right) for whole, rest in parts]


def _cells(table: Table, escape: Callable[[str], str]) -> list[list[str]]:
    numbers = zip(*map(_aligned, _columns(table)), strict=True)
    return [[*map(escape, x), *y] for x, y in zip(_labels(table), numbers, strict=True)]


def _stub_widths(table: Table) -> list[int]:
    labels = zip(table.stub, *(key for key, _ in table.lines), strict=True)
    return [max(map(len, column)) for column in labels]


def _narrowed(tables: Iterable[Table], width: int, longest: int) -> Iterator[Table]:
    """Cut each table that is too wide into several.

    A column of labels counts for at most `longest` characters. Headings wrap.
    """
    for table in tables:
        room = width - sum(min(x, longest) + _GAP for x in _stub_widths(table))
        widths = []
        for header, column in zip(table.headers, _columns(table), strict=True):
            words = " ".join(header[-1:]).split() + ["." * _HEADING] * (width == _TERMINAL)
            widths.append(max(map(len, [*words, _aligned(column)[0]])) + _GAP)
        for start, end in itertools.pairwise(_cuts(table.headers, widths, room)):
            lines = [(key, entries[start:end]) for key, entries in table.lines]
            title = table.title + " (further columns)" * (start > 0)
            yield table._replace(title=title, headers=table.headers[start:end], lines=lines)


def _cuts(headers: list[tuple[str, ...]], widths: list[int], room: int) -> list[int]:
    """Return where each block of columns starts, and the end. A block has at least two columns.

    Columns that share their top heading stay together where they can.
    """
    cuts = [0]
    while (start := cuts[-1]) < len(widths):
        ends = range(min(start + 2, len(widths)), len(widths) + 1)
        fitting = [end for end in ends if sum(widths[start:end]) <= room] or [ends[0]]
        whole = [x for x in fitting if x == len(widths) or headers[x][:1] != headers[x - 1][:1]]
        cuts.append((whole or fitting)[-1])
    return cuts


def as_latex(tables: Iterable[Table]) -> str:
    """Return the tables in LaTeX. They break across pages, and repeat their headings there."""
    return (
        "\n\n".join([_PACKAGES, *map(_longtable, _narrowed(tables, _PAGE, _LONGEST_LABEL))]) + "\n"
    )


def _longtable(table: Table) -> str:
    formats = [
        "l" if width <= _LONGEST_LABEL else rf">{{\raggedright}}p{{{_LONGEST_LABEL / 2:g}em}}"
        for width in _stub_widths(table)
    ]
    for column in _columns(table):
        left, right = (max(map(len, side)) for side in zip(*map(_split, column), strict=True))
        has_power = any("e" in entry.value for entry in column)
        formats.append(f"D{{.}}{{.}}{{{left}.{max(right - 1, 0) + 2 * has_power}}}")
    head = [r"\toprule", *_headings(table), r"\midrule"]
    body = []
    for index, (labels, (_, entries)) in enumerate(zip(_labels(table), table.lines, strict=True)):
        if index and any(labels[:-1]):
            body.append(r"\addlinespace")
        elif index and len(labels) > 1:  # no page breaks within a group of lines
            body[-1] += "*"
        body.append(" & ".join([*map(in_latex, labels), *map(_in_math, entries)]) + r" \\")
    # The note has no width of its own, so that it does not stretch the table.
    note = rf"\parbox[t]{{\textwidth}}{{\centering\footnotesize {in_latex(' '.join(table.notes))}}}"
    foot = [rf"\multicolumn{{{len(formats)}}}{{c}}{{\makebox[0pt]{{{note}}}}}"] * bool(table.notes)
    return "\n".join(
        [
            r"\begingroup\small\setlength{\tabcolsep}{4pt}\setlength{\LTcapwidth}{\textwidth}",
            rf"\begin{{longtable}}{{{''.join(formats)}}}",
            rf"\caption{{{in_latex(table.title)}}} \\",
            *head,
            r"\endfirsthead",
            r"\caption[]{(continued)} \\",
            *head,
            r"\endhead",
            r"\bottomrule",
            r"\endfoot",
            r"\bottomrule",
            *foot,
            r"\endlastfoot",
            *body,
            r"\end{longtable}",
            r"\endgroup",
        ]
    )


def _headings(table: Table) -> Iterator[str]:
    """Yield a line for each level of the headings, with a rule under those that span columns."""
    depth, columns = max(max(map(len, table.headers)), 1), _columns(table)
    headers = [each or ("",) for each in table.headers]
    for level in range(1, depth + 1):
        is_last = level == depth
        cells, rules = [in_latex(name) * is_last for name in table.stub], []
        place = 0
        for key, run in itertools.groupby(each[:level] for each in headers):
            span, first = len(list(run)), len(table.stub) + place + 1
            room = sum(len(_aligned(x)[0]) + _GAP for x in columns[place : place + span]) - _GAP
            lines = _wrapped(key[-1], room)
            text = r"\\".join(map(in_latex, lines))
            text = (
                rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{text}\end{{tabular}}"
                if len(lines) > 1
                else text
            )
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{text}}}")
            if lines and not is_last:
                rules.append(rf"\cmidrule(lr){{{first}-{first + span - 1}}}")
            place += span
        yield " & ".join(cells) + r" \\" + "".join(rules)


def _in_math(entry: Entry) -> str:
    """Return an entry for a column of dcolumn, which is in math mode."""
    if entry.value == "-":
        return r"\multicolumn{1}{c}{--}"
    error = rf"\;({entry.error})".replace(".", r"\mbox{.}") * bool(entry.error)
    text = entry.value + r"{}^\dagger" * entry.is_partial + error
    text = re.sub(r"e([+-]\d+)", lambda found: rf"{{\times}}10^{{{int(found[1])}}}", text)
    return text.replace("inf", r"\infty")
