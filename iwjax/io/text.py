"""Splits a text file into a `Grid` of cells, after detecting its encoding and delimiter."""

import csv
import io
import itertools
import re

from iwjax.io.cells import DATE, MOST_ROWS, TITLE_ROWS, UNIT, Cell, Grid, is_numeral, too_many_rows

_LINES_EXAMINED = 200
_RULE = re.compile(r"^(?=.*?(?:[-=_─]{3}|:-|-:))[-=_─:|+ \t]+$|^```\w*$", re.M)
_SPACED_THOUSANDS = re.compile(r"\d{1,3}(\s\d{3})+([.,]\d+)?\+?")
_ONE_NUMBER_WITH_COMMAS = re.compile(
    r"[<>]?(\d[\d.\s]*,\d+|\d{1,3}(,\d{3})+(\.\d+)?)(e[-+]?\d+)?\+?", re.I
)
# A list as R, Python or MATLAB write it: c(1, 2), x = np.array([1, 2]) or [1 2].
_BRACKETED = re.compile(r"(\s*(?:[\w.]+ *(?:=|<-) *)?(?:[\w.]*[(\[{])+)([^(){}\[\]]*)[)\]};\s]+")
# Detection is limited to these. Given every encoding to choose from, it often takes a short Western
# file for one that swallows the delimiters.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949"),
)


def decode(content: bytes, encoding: str | None) -> str:
    """Return the file's text, detecting the encoding if it is None."""
    import chardet

    content = content.removesuffix(b"\x1a")  # DOS programs end a file with Ctrl-Z
    if encoding is None:
        found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)
        encoding = found["encoding"]
    try:
        return content.decode(encoding or "")
    except (LookupError, UnicodeError):
        raise ValueError(
            "This is not a workbook, nor a text file in a known encoding. Save it as CSV, or name "
            "the encoding with --encoding."
        ) from None


def grid_of_text(text: str, decimal: str | None, skip: int) -> Grid:
    """Split the text into cells, after passing over `skip` lines."""
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if skip:
        lines = text.split("\n", skip)
        text = "\n" * (len(lines) - 1) + "".join(lines[skip:])
    if listing := _BRACKETED.fullmatch(text):
        return _grid_of_list(listing[2], first_line=1 + listing[1].count("\n"))
    if re.match(r"\s*\[1\] ", text):  # R prints the index of each line's first number
        return _grid_of_list(re.sub(r"\[\d+\]", "", text), first_line=1)
    text = _RULE.sub("", text)
    filled = (found[0] for found in re.finditer(r"\S[^\n]*", text))
    first = list(itertools.islice(filled, _LINES_EXAMINED))
    if text.count("\n") > MOST_ROWS and sum(1 for _ in filled) > MOST_ROWS + TITLE_ROWS:
        raise too_many_rows()
    if stated := re.match(r'"?sep=(.)"?\n', text, re.I):
        delimiter, text = stated[1], "\n" + text[stated.end() :]
    else:
        delimiter = _delimiter([line for line in first if line[0] != "#"] or first, decimal)
    if delimiter == " ":
        text = text.replace("\t", " ")
        if _is_aligned(first):
            text = re.sub(r"(?<=\S)  +(?=\S)", "\x1f", text)
            return Grid(*_split(text, "\x1f"), delimiter)
    return Grid(*_split(text, delimiter), delimiter)


def _grid_of_list(text: str, first_line: int) -> Grid:
    """Return a grid of one column, from values divided by spaces, commas or semicolons."""
    numbered = enumerate(text.split("\n"), first_line)
    cells = [(line, cell) for line, row in numbered for cell in re.findall(r"[^\s,;]+", row)]
    return Grid([[cell] for _, cell in cells], [line for line, _ in cells])


def _is_aligned(lines: list[str]) -> bool:
    """Return whether it takes two spaces to divide cells, as when a cell has several words."""
    rows = [re.split(r"\s\s+", line.strip()) for line in lines]
    tabled = list(itertools.takewhile(lambda row: len(row) == len(rows[-1]), rows[::-1]))
    has_header = len(tabled) > 1 and len(rows[-1]) > 1 and not any(map(is_numeral, tabled[-1]))
    return has_header and any(" " in cell for row in tabled for cell in row)


def _split(text: str, delimiter: str) -> tuple[list[list[Cell]], list[int]]:
    """Return the cells of each row that is not blank, and the line on which the row starts."""
    source = map(str.strip, io.StringIO(text)) if delimiter == " " else io.StringIO(text)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    rows: list[list[Cell]] = []
    lines, last = [], 0
    try:
        for row in reader:
            cells: list[Cell] = list(map(str.strip, row))
            if any(cells):
                rows.append(cells)
                lines.append(last + 1)
            if reader.line_num > last + 1:
                _check_quotes(row, delimiter, last + 1)
            last = reader.line_num
    except csv.Error:
        raise ValueError(
            f"Line {last + 1}: a cell is too long, or a quote is not closed."
        ) from None
    return rows, lines


def _check_quotes(row: list[str], delimiter: str, line: int) -> None:
    """Raise an error if a cell that spans lines looks like rows swallowed by a stray quote."""
    for inner in (part for cell in row for part in cell.split("\n")[1:]):
        cells = inner.split(delimiter)
        if len(cells) >= len(row) and any(is_numeral(cell.strip()) for cell in cells):
            raise ValueError(f"Line {line}: a quote is not closed.")


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """Find the delimiter. A file of one column gets a character that cannot occur."""
    # What is within quotes divides nothing, so only its kind is kept.
    lines = [re.sub(r'"([^"]*)"', lambda q: "0" if is_numeral(q[1]) else "x", s) for s in lines]
    lines = [UNIT.sub(lambda unit: unit[0] * (unit[1] in "sd"), line) for line in lines]
    lines = [re.sub(r"(?<=\d) (?:[-–]|to) (?=\d)", "-", line) for line in lines]
    lines = [DATE.sub(lambda date: "0d" if " " in date[0] else date[0], line) for line in lines]
    # Titles come first, and may hold any punctuation.
    numbered = [line for line in lines if re.search(r"(^|[\s,;|])[<>]?[-.]?\d", line)] or lines
    data = [line.strip(" ") for line in numbered[len(numbered) // 2 :]]

    def divides(delimiter: str) -> bool:
        return 2 * sum(delimiter in line for line in data) > len(data)

    def is_in_header(delimiter: str) -> bool:
        header = itertools.takewhile(lambda line: not is_numeral(line.split(delimiter)[0]), lines)
        return any(delimiter in line for line in list(header)[-1:])

    for delimiter in "\t;|":
        if divides(delimiter) or is_in_header(delimiter):
            return delimiter
    if all(map(is_numeral, data)) and _is_one_column(lines, decimal):
        return "\0"
    if (divides(",") or is_in_header(",")) and not all(map(_has_decimal_commas_and_spaces, data)):
        return ","
    return " " if divides(" ") else "\0"


def _has_decimal_commas_and_spaces(line: str) -> bool:
    return " " in line and all(re.fullmatch(r"\d+(,\d+)?\+?|[^,]+", word) for word in line.split())


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Return whether the commas or spaces in these lines lie within numbers."""
    titles = list(itertools.takewhile(lambda line: not is_numeral(line.strip()), lines))
    data = [line.strip() for line in lines[len(titles) :]]
    for mark, number in ((",", _ONE_NUMBER_WITH_COMMAS), (" ", _SPACED_THOUSANDS)):
        marked = [line for line in data if mark in line]
        if not marked:
            continue
        if not all(map(number.fullmatch, marked)):
            return False
        if titles:
            names = re.sub(r"\s*[(\[].*?[)\]]", "", titles[-1].strip())
            return mark not in names or (mark == " " and len(marked) < len(data))
        return len(marked) < len(data) or (decimal is not None and len(data) > 1)
    return True
