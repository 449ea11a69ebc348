"""One sample, saved in many ways: each gives it back, or names what is unclear."""

import io
import random
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import iwjax as iw
from iwjax.data.sample import condensed
from iwjax.io import workbook
from iwjax.io.hints import Hints
from iwjax.io.questions import Question
from iwjax.io.read import reading_of

INF = np.inf
ROWS = [(12.5, 12.5, 1), (96, INF, 2), (1234.5, 1234.5, 1), (2000, INF, 1)]
INSPECTED = [(0, 5, 2), (5, 9, 1), (7, 7, 1), (9, INF, 3)]
PLAIN = "time,status,count\n12.5,F,1\n96,S,2\n1234.5,F,1\n2000,S,1\n"


def rows(source, **hints):
    if isinstance(source, str | bytes):
        source = io.BytesIO(source.encode() if isinstance(source, str) else source)
    sample = condensed(reading_of(source, Hints(**hints)).sample)
    return list(zip(sample.lower, sample.upper, sample.count, strict=True))


def offered(source, **hints):
    """The reader must ask. Returns its message, and the rows that each offered reading gives."""
    with pytest.raises(Question) as asked:
        rows(source, **hints)
    followed = (vars(Hints(**hints).adding(option.hints)) for option in asked.value.options)
    return str(asked.value), [rows(source, **each) for each in followed]


def coded(name, failed, survived):
    return PLAIN.replace("status", name).replace("F", failed).replace("S", survived)


def saved_workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


CELLS = [["Test 7"], [], ["Hours", "Failed", "Qty"], [12.5, True, 1], [96, False, 2]]
CELLS += [["1,234.5", True, 1], [2000, False, 1]]
SAME = {
    "plain": PLAIN,
    "tabs and CRLF": PLAIN.replace(",", "\t").replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "pipes": PLAIN.replace(",", " | "),
    "aligned with spaces": PLAIN.replace(",", "    "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "German thousands": "Zeit;Status;Anzahl\n12,5;F;1\n96;S;2\n1.234,5;F;1\n2.000;S;1",
    "French thousands": "time;status;n\n12,5;F;1\n96;S;2\n1\u202f234,5;F;1\n2\xa0000;S;1",
    "English thousands": 'time,status,count\n12.5,F,1\n96,S,2\n"1,234.5",F,1\n"2,000",S,1',
    "Excel's sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "titles, blanks and comments": "Life test, rig 7\nStarted,2024\n\n# checked\n"
    + PLAIN.replace("\n", "\n,,\n"),
    "a row of units": PLAIN.replace("count\n", "count\n(h),,\n"),
    "every cell quoted": re.sub(r"[^,\n]+", r'"\g<0>"', PLAIN),
    "a header as a comment": "#" + PLAIN,
    "capitals": PLAIN.upper(),
    "extra columns": "id,Time to failure (h),note,State,Freq,lot\n1,12.5,,failed,1,1\n"
    '2,96,"a, b\nc",Suspended,2,2\n3,1234.5,x,FAILED,1,1\n4,2000,,right-censored,1,2',
    "event": coded("event", "1", "0"),
    "event as floats": coded("Event", "1.0", "0.0"),
    "failed": coded("failed", "TRUE", "FALSE"),
    "R's T and F": coded("failed", "T", "?").replace("?", "F"),
    "censored": coded("censored", "no", "yes"),
    "Minitab": coded("Censor", "F", "C").replace("count", "Frequency"),
    "words under any name": coded("Ergebnis", "F", "S"),
    "plus signs": "12.5\n96+\n96 +\n1234.5\n>2000\n",
    "one line": "12.5, 96+, 96+, 1234.5, 2000+",
    "a wrapped list": "12.5 96+ 96+\n1234.5 2000+",
    "one column with decimal commas": "Stunden\n12,5\n96+\n96+\n1234,5\n2000+",
    "a list in R's brackets": "x <- c(12.5, 96+, 96+,\n  1234.5, 2000+)\n",
    "a list in Python's": "np.array([12.5, >96, >96, 1234.5, >2000])",
    "row labels of pandas": "     time status  count\n0    12.5      F      1\n"
    "1      96      S      2\n"
    "2  1234.5      F      1\n3    2000      S      1",
    "hours and minutes": "time,status,n\n12:30,F,1\n96:00,S,2\n1234:30,F,1\n2000:00,S,1",
    "no header": "12.5,F\n96,S\n96,S\n1234.5,F\n2000,S",
    "two lists": "Failures,Right censored\n12.5,96\n1234.5,96\n,2000",
    "bounds": "lower,upper,count\n12.5,12.5,1\n96,,2\n1234.5,1234.5,1\n2000,inf,1",
    "BOM": PLAIN.encode("utf-8-sig"),
    **{name: PLAIN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": PLAIN.replace("time", "Durée (µs)").encode("cp1252"),
    "cp1251": ("Испытание подшипников\n" + PLAIN).encode("cp1251"),
    "cp1251 with pipes": ("Узел|" + PLAIN.replace(",", "|").replace("\n", "\nвал|", 4)).encode(
        "cp1251"
    ),
    "xlsx": saved_workbook({"Notes": [["none"]], "Data": CELLS}),
}
FRAME = {"time": [12.5, 96, 1234.5, 2000], "event": [True, False, True, False], "n": [1, 2, 1, 1]}


@pytest.mark.parametrize("name", SAME)
def test_every_form_gives_the_same_rows(name):
    assert rows(SAME[name]) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "lower,upper,count\n0,5,2\n5,9,1\n7,7,1\n9,,3",
        "Start,End,Frequency\n*,5,2\n5,9,1\n7,7,1\n9,*,3",
        "time,time2,n\nNA,5,2\n5,9,1\n7,7,1\n9,NA,3",
        "Number in State,Last Inspected,State F or S,State End Time\n"
        "2,0,F,5\n1,5,F,9\n1,7,F,7\n3,9,S,9",
    ],
)
def test_layouts_of_intervals(text):
    assert rows(text) == INSPECTED


def test_frames_and_censored_data():
    floats = FRAME | {"time": np.array(FRAME["time"])}
    assert rows(FRAME) == rows(pd.DataFrame(FRAME)) == rows(pl.DataFrame(floats)) == ROWS
    data = stats.CensoredData([7], left=[5, 5], right=[9, 9, 9], interval=[[5, 9]])
    assert rows(data) == INSPECTED
    gaps = pd.DataFrame({"lower": [None, 5, 7, 9], "upper": [5, 9, 7, None], "count": [2, 1, 1, 3]})
    assert rows(gaps) == rows(gaps.astype("Int64")) == INSPECTED
    assert rows(pd.Series([3.0, 4.0])) == [(3, 3, 1), (4, 4, 1)]


def test_entry_ages():
    sample = iw.read(io.StringIO("entry,time,event\n2,5,1\n,7,0"))
    assert (sample.entry.tolist(), sample.upper.tolist()) == ([2, 0], [5, INF])


CODES, SURVIVORS = "files differ in what they mean", "may say which units survived"
# The file, the cause that the reader must name, hints that settle it, and the rows.
UNCLEAR = [
    (coded("censor", "0", "1"), CODES, {"failed": 0}, ROWS),
    (coded("censored", "0", "1"), CODES, {"failed": 0}, ROWS),
    (coded("status", "2", "1"), CODES, {"failed": 2}, ROWS),
    (coded("status", "F", "T"), CODES, {"failed": "F"}, ROWS),
    (coded("status", "T", "?").replace("?", "F"), CODES, {"failed": "T"}, ROWS),
    (coded("status (0=failed)", "0", "1"), CODES, {"survived": 1}, ROWS),
    (coded("flag", "1", "0"), SURVIVORS, {"status": "flag", "failed": 1}, ROWS),
    (coded("mode", "wear", "censored"), SURVIVORS, {"status": 2, "failed": "Wear"}, ROWS),
    ("time,cold\n3,0\n4,1", SURVIVORS, {"ignore": "cold"}, [(3, 3, 1), (4, 4, 1)]),
    ('time\n"1,234"\n567', "ambiguous", {"decimal": "point"}, [(567, 567, 1), (1234, 1234, 1)]),
    ("1,234\n567", "ambiguous", {"decimal": "comma"}, [(1.234, 1.234, 1), (567, 567, 1)]),
    ("time;event\n1.234;1", "ambiguous", {"decimal": "comma"}, [(1234, 1234, 1)]),
    ("3,1\n4,0", "no header", {"time": 1, "status": 2, "failed": 1}, [(3, 3, 1), (4, INF, 1)]),
    ("3,1\n4,5", "no header", {"decimal": "comma"}, [(3.1, 3.1, 1), (4.5, 4.5, 1)]),
    ("hours,cycles\n3,30", "could be the time", {"time": "Cycles"}, [(30, 30, 1)]),
    ("time,weight\n3,7", "may count", {"count": "weight"}, [(3, 3, 7)]),
    ("start,end,status\n2,5,F", "age at entry", {"lower": "start", "upper": "end"}, [(2, 5, 1)]),
    ("xl,xr,c,n\n5,5,-1,2\n5,9,2,1\n7,7,0,1\n9,9,1,3", CODES, {"failed": 0}, INSPECTED),
    (saved_workbook({"A": [[1]], "B": CELLS}), "numbers: 'A', 'B'", {"sheet": "b"}, ROWS),
    ("12.5\n-96\n-96\n1234.5\n-2000", "negative", {"survivor_mark": "-"}, ROWS),
    ("12.5\n96*\n96*\n1234.5\n2000*", "not a number", {"survivor_mark": "*"}, ROWS),
    ("hours\n44\n######\n58", "Line 3", {"skip_line": 3}, [(44, 44, 1), (58, 58, 1)]),
    ("Lifetimes\nbatch 3\n44\n58", "Line 2 could be", {"skip": 1}, [(44, 44, 1), (58, 58, 1)]),
    ("id,time\na,3\nb,4\nTotal,7", "Line 4", {"skip_line": 4}, [(3, 3, 1), (4, 4, 1)]),
]


@pytest.mark.parametrize(("source", "cause", "hints", "expected"), UNCLEAR, ids=range(len(UNCLEAR)))
def test_what_is_unclear_is_asked_and_an_offered_reading_is_right(source, cause, hints, expected):
    message, readings = offered(source)
    assert cause in message
    assert expected in readings
    assert rows(source, **hints) == expected


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("", "no numbers"),
        ("time\n3\n\n0\n7", "Line 4: a failure at time 0"),
        ("time\n3\n-4", "Line 3: 'time' must not be negative"),
        ("time,status\n3,F\n,F", "Line 3: 'time' has no value"),
        ("time,status\n,failed\n3,failed", "Line 2: 'time' has no value"),
        ("Rig 7\ntime,status\n(h),\nNaN,failed\n-,S\n3,F", "Line 4: 'time' has no value"),
        ("time,status\nunknown,suspended\n3,failed", "Line 2 could be the header"),
        (",failed\n3,failed\n4,censored", "Line 1: 'column 1' has no value"),
        ("id,time\na,#REF!\nb,4", "Line 2: '#REF!' in 'time'"),
        ("time,status\n3,F\n4,", "Line 3: 'status' is empty"),
        ("time,status\n3,F\n4,lost", "Line 3: 'status' is 'lost'"),
        ("time,status\n3+,F\n4,S", "Line 2: the time's mark contradicts"),
        ("time\n3\n4\n5\n1_000", "Line 5: '1_000' in 'time' is not a number"),
        ("time\n2024-01-05\n2024-03-09", "is a date"),
        ("12x\n13\n14", "Line 1: '12x'"),
        ("~12\n13\n14", "Line 1: '~12'"),
        ("#DIV/0!\n13\n14", "Line 1: '#DIV/0!'"),
        ("time\n13\n#Error\n14", "Line 3: '#Error'"),
        ("time,status\n3,F\n#######,F\n4,S", "Line 3: '#######'"),
        ("failures,survivors\n3,5+\n4,<6", "Line 3: 'survivors' takes plain numbers"),
        ("NA\n13\n14", "Line 1: 'column 1' has no value"),
        ("time;n\n1,5;1\n2.5;1", "Line 3: '1,5' and '2.5' use different decimal marks"),
        ("time,event\n3,1\n1,234,0", "Line 3 has more cells"),
        ('time,note\n3,"open\n4,b\n5,c', "Line 2: a quote is not closed"),
        ("lower,upper\n5,3", "Line 2: upper must be at least lower"),
        ("time,count\n3,0", "no units"),
        ("time,cause\n3,0\n4,1\n5,3", "'cause' may say which units survived"),
        ("time,failure mode\n3,crack\n4,", "'failure mode' may say which units survived"),
        ("miles,notes\n5,still running\n6,broke", "'notes' may say which units"),
        ("time,removed\n5,2\n6,0\n7,3", "'removed' may count units"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "nor a text file"),
        (b"\xd0\xcf\x11\xe0rest", "damaged workbook"),
        (SAME["xlsx"][:900], "damaged workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_row_is_dropped_or_misread_silently(source, complaint):
    with pytest.raises(ValueError, match=complaint):
        rows(source)


def test_a_line_of_hashes_above_the_data_is_a_rule():
    assert rows("######\nhours\n######\n44\n58") == [(44, 44, 1), (58, 58, 1)]


@pytest.mark.parametrize(
    ("codes", "hints", "settled", "failures"),
    [
        (("failed", "burst"), {"failed": "burst"}, {"failed": ["burst", "failed"]}, 2),
        (("death", "relapse"), {"failed": "relapse"}, {"survived": "death"}, 1),
        (("running", "sold"), {"survived": "sold"}, {"survived": ["sold", "running"]}, 0),
    ],
)
def test_a_status_is_read_against_its_word_only_if_it_is_named(codes, hints, settled, failures):
    text = "time,status\n3,{}\n5,{}".format(*codes)
    assert f"is '{codes[0]}', which could mean" in offered(text, **hints)[0]
    assert iw.read(io.StringIO(text), **hints | settled).failures == failures


@pytest.mark.parametrize("codes", [("cracked", "burst"), ("F", "T"), ("S", "X")])
def test_the_other_of_two_statuses_is_the_opposite(codes):
    sample = iw.read(io.StringIO("time,status\n3,{}\n5,{}".format(*codes)), failed=codes[1])
    assert list(sample.upper) == [INF, 5]


def test_comments_that_look_a_little_like_spoiled_rows_stay_comments():
    assert rows("time status\n### running units\n3 S\n#check!\n5 F") == [(3, INF, 1), (5, 5, 1)]


def test_limits_are_refused_before_parsing(monkeypatch):
    with pytest.raises(ValueError, match="over 1,000,000 rows"):
        rows(b"x\n" * 1_001_000)
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 10**6)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2 * 10**6))
    with pytest.raises(ValueError, match="unpacks to over 1 MB"):
        rows(file.getvalue())


def test_groups_keep_their_rows_and_their_order():
    groups = iw.read_groups(io.StringIO("plant,time\nB,3\nA,4\nB,5+"), "Plant")
    assert {name: s.upper.tolist() for name, s in groups.items()} == {"B": [3, INF], "A": [4]}
    assert list(groups) == ["B", "A"]


def test_mangled_files_give_a_sample_or_a_clear_error():
    rng, read = random.Random(0), 0
    sources = [
        s.encode() if isinstance(s, str) else s for s in (*SAME.values(), *(u[0] for u in UNCLEAR))
    ]
    pieces = [
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\0",
        b"\xff",
        b"+",
        b"-",
        b" ",
        b"1e999",
        b"#",
        b"\t",
        b".",
    ]
    for _ in range(750):
        content = bytearray(rng.choice(sources))
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(content) + 1)
            content[start : start + rng.choice([0, 1, 1, 8])] = rng.choice(pieces)
        try:
            read += len(rows(bytes(content))) > 0
        except ValueError as error:
            complaint = str(error)
            assert complaint[0].isupper() or complaint[0] in "'\"-", (content, complaint)
    assert 55 < read < 550
