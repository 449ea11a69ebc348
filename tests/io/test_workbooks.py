import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt

from tests.io.test_read import FRAME, INF, ROWS, rows


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def book_of(*cells):
    book = openpyxl.Workbook()
    for row in cells:
        book.active.append(row)
    return book


def rewritten(content, old, new):
    source, file = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    assert any(old in source.read(name) for name in source.namelist())
    with zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


def test_a_formula_with_no_saved_value_is_named():
    with pytest.raises(ValueError, match="cell A4 has no saved value"):
        rows(saved(book_of(["hours"], [10], [20], ["=3*24"], [90])))


def test_a_placeholder_of_0_is_refused_and_saved_values_are_read():
    def written(*values):
        with xlsxwriter.Workbook(file := io.BytesIO()) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["lower", "upper"])
            sheet.write_row(1, 0, [0, 4])
            sheet.write(2, 0, 4)
            sheet.write_formula(2, 1, "=3*3", None, *values)
        return file.getvalue()

    with pytest.raises(ValueError, match="cell B3"):
        rows(written())
    assert rows(written(9)) == [(0, 4, 1), (4, 9, 1)]


def test_a_formula_that_gave_empty_text_is_an_empty_cell():
    content = saved(book_of(["lower", "upper"], [3, 3], [5, '=""']))
    assert rows(rewritten(content, b'<c r="B3"', b'<c r="B3" t="str"')) == [(3, 3, 1), (5, INF, 1)]


def test_a_merged_time_is_filled_down_and_a_merged_count_is_refused():
    book = book_of(["lower", "upper", "count"], [1, 9, 2], [2, None, 1], [3, None, 4])
    book.active.merge_cells("B2:B4")
    assert rows(saved(book)) == [(1, 9, 2), (2, 9, 1), (3, 9, 4)]
    book.active.merge_cells("C2:C3")
    with pytest.raises(ValueError, match="'count' has merged cells"):
        rows(saved(book))


def test_a_hidden_sheet_is_read_only_by_name():
    book = book_of(["hours"], ["=Raw!A1"])
    hidden = book.create_sheet("Raw")
    hidden.append([7])
    hidden.sheet_state = "hidden"
    with pytest.raises(ValueError, match="no saved value"):
        rows(saved(book))
    assert rows(saved(book), sheet="raw") == [(7, 7, 1)]


def test_dates_in_cells():
    day = datetime.date
    book = book_of(["installed", "failed"], [day(2023, 1, 1), day(2023, 1, 11)], [day(2023, 1, 2)])
    assert rows(saved(book), as_of="2023-01-31") == [(10, 10, 1), (29, INF, 1)]


def test_xls_with_a_hidden_sheet_and_a_merged_time():
    book = xlwt.Workbook()
    shown, hidden = book.add_sheet("Data"), book.add_sheet("Old")
    hidden.visibility = 1
    hidden.write(0, 0, 99)
    for row, column, value in [(1, 1, "lower"), (1, 2, "upper"), (2, 1, 1), (3, 1, 2)]:
        shown.write(row, column, value)
    shown.write_merge(2, 3, 2, 2, 9)
    assert rows(saved(book)) == [(1, 9, 1), (2, 9, 1)]


def test_an_xls_formula_with_no_saved_value_is_refused():
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, value in enumerate(["hours", 10, xlwt.Formula("3*24"), 90]):
        sheet.write(row, 0, value)
    with pytest.raises(ValueError, match="no saved value"):
        rows(saved(book))


def test_ods():
    pd.DataFrame(FRAME).to_excel(file := io.BytesIO(), engine="odf", index=False)
    assert rows(file.getvalue()) == ROWS
    merged = pd.DataFrame({"upper": [9, 9], "lower": [1, 2], "n": [1, 1]}).set_index(
        ["upper", "lower"]
    )
    merged.to_excel(file := io.BytesIO(), engine="odf")
    with pytest.raises(ValueError, match="merged over several rows"):
        rows(file.getvalue())


def xlsx_with_an_error():
    return saved(book_of(["lower", "upper"], [1, 2], [3, "#DIV/0!"]))


def xls_with_an_error():
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, column, value in [(0, 0, "lower"), (0, 1, "upper"), (1, 0, 1), (1, 1, 2), (2, 0, 3)]:
        sheet.write(row, column, value)
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    return saved(book)


def ods_with_an_error():
    """LibreOffice saves an error as empty text, with a mark of its own."""
    frame = pd.DataFrame({"lower": [1, 3], "upper": [2, "#DIV/0!"]})
    frame.to_excel(file := io.BytesIO(), engine="odf", index=False)
    marked = (
        b'office:string-value="" calcext:value-type="error" '
        b'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    )
    return rewritten(file.getvalue(), b'office:string-value="#DIV/0!"', marked)


@pytest.mark.parametrize("written", [xlsx_with_an_error, xls_with_an_error, ods_with_an_error])
def test_an_error_in_a_cell_is_not_read_as_a_survivor(written):
    with pytest.raises(ValueError, match="Line 3: '#DIV/0!' in 'upper' is not a number"):
        rows(written())
