"""Files of the kinds that other programs write. Each gives its fit, or asks and then gives it."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import iwjax as iw
from tests.io.test_read import offered, rows

CASES, INF = Path(__file__).parent / "cases", np.inf
COUNTED, TENTH = (48, 1.29286, 2385.42), (48, 1.29286, 238.542)
FIVE, PADDED, LIFE_TABLE = (5, 2.04056, 128.326), (22, 1.88513, 223.723), (40, 2.76504, 53.6789)
# The units and the Weibull MLE; then the hints that the reader must ask for.
FITS = {
    "frequencies.csv": [(1479, 1.96432, 19.6538)],
    "no_of_units.csv": [COUNTED],
    "es.csv": [COUNTED],
    "xcn.csv": [TENTH],
    "n_events.csv": [TENTH],
    "failures_flag.csv": [(7, 1.88617, 970.991), {"failed": 0}],
    "life_table.csv": [LIFE_TABLE],
    "life_table_month.csv": [LIFE_TABLE],
    "other_time.csv": [(6, 1.42103, 1397.64), {"time": "Cycles"}],
    "week_age.csv": [(6, 1.60055, 64.107), {"time": "week"}, {"status": "arrest", "failed": 1}],
    "survival_age.csv": [(5, 2.6052, 1.74553), {"time": "Survival"}, {"failed": 0}],
    "current_status.csv": [(105, 4.4316, 7.9085)],
    "left_right_words.csv": [(40, 1.3743, 61.3817)],
    "lifelines_interval_event.csv": [(7, 2.37925, 8.25476), {"ignore": "event"}],
    "inspected.csv": [(103, 2.52887, 39.3946)],
    "wrapped.txt": [(10, 1.41259, 445.118)],
    "age_in_out.csv": [(6, 5.85062, 62.3845)],
    "ruled.dat": [FIVE],
    "write_table.txt": [FIVE],
    "units_in_cells.csv": [FIVE],
    "double_tab.txt": [PADDED],
    "double_tab2.txt": [PADDED],
    "years_lower.csv": [(40, 1.3743, 6.13817)],
    "left_code.csv": [(5, 1.76663, 6.5738), {"failed": 0}, {"failed_before": -1}],
    "dates.csv": [(4, 1.75951, 521.613), {"as_of": "2022-12-31"}],
    "truntime.csv": [(11, 1.0400, 42.849), {"time": "Hours"}, {"limit": "TrunTime"}],
}


def asked_and_answered(source, answers):
    """With answers, the reader must ask, and offer the reading that they give."""
    hints = {name: value for answer in answers for name, value in answer.items()}
    found = rows(source, **hints)
    if answers:
        # Only the user knows the date of the data.
        known = {"as_of": hints["as_of"]} if "as_of" in hints and len(hints) > 1 else {}
        message, readings = offered(source, **known)
        assert found in readings or "as_of='YYYY-MM-DD'" in message
    return hints, found


@pytest.mark.parametrize("name", FITS)
def test_each_case_gives_its_fit(name):
    expected, *answers = FITS[name]
    sample = iw.read(CASES / name, **asked_and_answered(CASES / name, answers)[0])
    best = iw.mle(sample, iw.Weibull)
    assert (sample.units, best.shape, best.scale) == pytest.approx(expected, rel=5e-5)


TWO = [(3, 3, 1), (5, INF, 1)]
COUNTS = [(3, 3, 2), (4, 4, 1), (5, INF, 7)]
NEVADA = [(0, 1, 6), (1, 2, 7), (1, INF, 297), (2, 3, 5), (2, INF, 194), (3, INF, 91)]
DAYS = [(0, 1, 1), (31, 31, 1), (59, INF, 1)]
LAYOUTS = {
    "German": ("Stück;Laufzeit (h);Zustand\n2;3;Ausfall\n1;4;Ausfall\n7;5;zensiert", COUNTS),
    "French": ("Durée;État;Effectif\n3;panne;2\n4;panne;1\n5;censuré;7", COUNTS),
    "Portuguese": ("Tempo até falha;Situação;Qtde\n3;falha;2\n4;falha;1\n5;suspenso;7", COUNTS),
    "an unknown name for counts": (
        "time,status,Bestand\n3,F,2\n4,F,1\n5,S,7",
        COUNTS,
        {"count": 3},
    ),
    "no name for them": ("3,F,2\n4,F,1\n5,S,7", COUNTS, {"time": 1}, {"count": 3}),
    "counts beside two lists": ("Failures,Qty,Suspensions,Qty\n3,2,5,7\n4,1,,", COUNTS),
    "counts before two lists": ("n,failures,n,survivors\n2,3,7,5\n1,4,,", COUNTS),
    "a life table with blanks": ("age,no. failed,no. censored\n3,2,\n4,1,\n5,,7", COUNTS),
    "its times under an unknown name": (
        "Periode,failed,censored\n3,2,0\n4,1,0\n5,0,7",
        COUNTS,
        {"time": 1},
    ),
    "with units at risk": ("time,n.risk,n.event,n.censor\n3,10,2,0\n4,8,1,0\n5,7,0,7", COUNTS),
    "readouts": (
        "from,to,failures,removed\n0,3,2,1\n3,6,1,4",
        [(0, 3, 2), (3, 6, 1), (3, INF, 1), (6, INF, 4)],
    ),
    "progressive": (
        "time,removed\n3,0\n5,4",
        [(3, 3, 1), (5, 5, 1), (5, INF, 4)],
        {"survivors": 2},
    ),
    "only failures, counted": ("time,failures\n3,4\n5,7", [(3, 3, 4), (5, 5, 7)], {"failures": 2}),
    "inspections that may be of the same units": (
        "age,tested,failed\n1,9,2\n2,9,5",
        [(0, 1, 2), (0, 2, 5), (1, INF, 7), (2, INF, 4)],
        {"inspected": 2},
    ),
    "found failed": (
        "age,found\n3,bad\n5,ok",
        [(0, 3, 1), (5, INF, 1)],
        None,
        {"status": 2, "failed_before": "bad"},
    ),
    "Left stays inexact": (
        "age,event\n3,Left\n5,Right",
        [(0, 3, 1), (5, INF, 1)],
        None,
        {"failed": "Left"},
    ),
    "unknown words that mark the oldest": (
        "time,Utfall\n3,havari\n4,havari\n5,hel\n5,hel",
        [(3, 3, 1), (4, 4, 1), (5, INF, 2)],
        {"status": 2, "failed": "havari"},
    ),
    "a side of the machine": ("time,side,status\n3,left,F\n5,right,S", TWO),
    "survivors at the upper time": ("lower,upper,event\n3,3,1\n2,5,0", TWO, {"survived": 0}),
    "a flag named for time": ("hours,time flag,status\n3,0,F\n5,1,S", TWO),
    "a flag named as a bound": ("weeks,low,status\n3,0,F\n5,1,S", TWO),
    "a calendar year": ("hours,year,status\n3,2019,F\n5,2020,S", TWO),
    "Markdown": ("| time | status |\n|:-----|---:|\n| 3 | F |\n| 5 | S |", TWO),
    "names of several words": (
        "Total time on test\nTime to failure   Unit state\n===\n3   failed\n5   in service",
        TWO,
    ),
    "one column with units": ("life\n3 h\n5 hours+", TWO),
    "numbers above the header": ("12,4\ntime,status\n3,F\n5,S", TWO, {"skip": 1}),
    "a wrapped list": ("5+ 3\n5+ 3", [(3, 3, 2), (5, INF, 2)], {"wrapped": True}),
    "day first": (
        "in service;failed on\n01.01.2023;01.02.2023\n01.01.2023;\n05.01.2023;05.01.2023",
        DAYS,
        {"date_order": "dmy"},
        {"as_of": "2023-03-01"},
    ),
    "month first, as one date shows": (
        "shipped,return date\n1/1/2023,2/1/2023\n1/1/2023,\n1/25/2023,1/25/2023",
        DAYS,
        {"as_of": "2023-03-01"},
    ),
    "named months, and a status": (
        "start date,end date,state\n1-Jan-2023,1-Feb-2023,F\n1-Jan-2023,1-Mar-2023,"
        "S\n5-Jan-2023,5-Jan-2023,F",
        DAYS,
    ),
    "spaces within dates": (
        "installed,failed\n1 Jan 2023,1 Feb 2023\n1 Jan 2023,\n9 Jan 2023,9 Jan 2023",
        DAYS,
        {"as_of": "2023-03-01"},
    ),
    "dates beside another number": (
        "volts,A date,B date\n5,2023-01-01,2023-02-01\n7,2023-01-01,\n9,2023-01-09,2023-01-09",
        DAYS,
        {"end_date": 3},
        {"as_of": "2023-03-01"},
    ),
    "Nevada": (
        "Month,Shipped,Jul,Aug,Sep\nJun,100,1,3,5\nJul,200,,2,4\nAug,300,,,3",
        NEVADA,
        {"nevada": True},
    ),
    "Nevada with years, totals and the newest first": (
        "Year,Month,Shipped,Jul,Aug,Sep,Returns\n2023,Aug,300,,,3,3\n2023,Jul,200,,2,4,6\n"
        "2023,Jun,100,1,3,5,9\nTotal,,600,1,5,12,18",
        NEVADA,
        None,
        {"nevada": True},
    ),
    "Nevada by week": (
        "Week,Shipped,1/9/2023,1/16/2023,1/23/2023\n1/2/2023,100,1,3,5\n1/9/2023,200,,2,4\n"
        "1/16/2023,300,,,3",
        NEVADA,
        {"nevada": True},
    ),
    "Nevada by day, and by age": (
        "Day,Shipped,1,2,3\n2023-01-30,100,1,3,5\n2023-01-31,200,2,4,\n2023-02-01,300,3,,",
        NEVADA,
        {"nevada": True},
    ),
    "Nevada with running totals": (
        "Month,Shipped,1,2,3\nJun,100,1,4,9\nJul,200,2,6,\nAug,300,3,,",
        NEVADA,
        None,
        {"nevada": True, "cumulative": True},
    ),
    "units at risk in place of survivors": ("time,at risk,failed\n3,10,2\n4,8,1\n5,7,0", COUNTS),
    "survivors that are counted again in each row": (
        "time,failed,surviving\n3,2,8\n4,1,7\n5,0,7",
        COUNTS,
    ),
    "a legend": ("# 0 = failed\ntime,status\n3,0\n5,1", TWO, {"failed": 0}),
    "Nevada by age": (
        "Sold,Lot,1,2,3\n100,7,1,3,5\n200,8,2,4,\n300,9,3,,",
        NEVADA,
        {"nevada": True},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    """Hints after a None are given unasked."""
    text, expected, *answers = LAYOUTS[name]
    if answers[:1] == [None]:
        assert rows(text, **answers[1]) == expected
    else:
        assert asked_and_answered(text, answers)[1] == expected


@pytest.mark.parametrize(
    ("text", "hints", "complaint"),
    [
        ("time\n3 h\n5 days", {}, "Line 3: '5 days' is not in hours"),
        ("time,unit\n3,h\n5,days", {}, "'unit' gives the times several units"),
        ("time,unit\n3,h\n5,d", {}, "several units"),
        ("time,unit\n3,hrs.\n5,days", {}, "several units"),
        ("Time (h),n\n3,1", {"time": "Time (days)"}, "No one column is called"),
        ("time,failures,units\n1,1,20\n2,3,20", {"failures": 2}, "inspected='units'"),
        ("time\n3 h\n5", {}, "Line 3: '5' is not in hours"),
        ("lower (h),upper (days)\n3,5", {}, "in days and hours"),
        ("time,at risk,failures\n3,10,2\n4,9,1", {}, "does not fall by the failures"),
        ("age,inspected,failed\n1,3,4", {}, "Line 2: more units failed"),
        ("failures,qty,survivors\n3,2,5\n4,1,6", {}, "which list"),
        ("Unit number Hours\n1 30\n2 50", {}, "fewer cells than the header"),
        ("start,failure\n2023-02-01,2023-01-01", {}, "Line 2: 'failure' is before"),
        ("start,failure\n2023-01-01,2023-05-01", {"as_of": "2023-03-01"}, "after that of --as-of"),
        ("start,failure\n01/02/23,01/05/23", {}, "four digits"),
        ("start,failure\n2023-01-01,", {"as_of": "1/3/2023"}, "--as-of takes a date"),
        ("m,n,a,b\nx,5,4,3\ny,5,,1", {"nevada": True}, "Line 2: more units came back"),
        ("m,n,a,b\nx,9,1,<3\ny,9,,1", {"nevada": True}, "Line 2: 'b' takes plain numbers"),
        ("age,failures,survivors\n1,3,inf", {"time": "age", "survivors": 3}, "Line 2: count"),
        ("m,n,a,b\nx,n/a,1,1\ny,9,,1", {"nevada": True}, "Line 2: the number shipped is missing"),
        ("m,n,a,b,c\nx,9,1,0,1\ny,9,,,1", {"nevada": True}, "Line 3: a blank could be"),
        ("m,n,Apr,May\nJan,9,1,1\nFeb,9,2,1", {"nevada": True}, "start 3 periods after"),
        ("m,n,3,6,9\nx,9,1,1,1\ny,9,1,1,", {"nevada": True}, "must be consecutive periods"),
    ],
)
def test_refusals(text, hints, complaint):
    with pytest.raises(ValueError, match=complaint):
        rows(text, **hints)


def test_one_unit_may_be_spelled_in_two_ways_and_each_group_may_have_its_own():
    assert iw.read(io.StringIO("time,unit\n3,h\n5,hours")).units == 2
    groups = iw.read_groups(io.StringIO("part,time,unit\na,3,h\na,4,h\nb,5,cycles"), "part")
    assert [sample.units for sample in groups.values()] == [2, 1]


def test_an_unknown_keyword_is_named():
    with pytest.raises(TypeError, match="read has no keyword 'n'"):
        iw.read([1.0, 2.0], n=12)


def test_frames_hold_dates_and_charts_too():
    dates = pd.to_datetime(["2023-02-01", None, "2023-01-01"])
    frame = pd.DataFrame({"installed": pd.Timestamp("2023-01-01"), "failure": dates})
    assert rows(frame, as_of=pd.Timestamp("2023-03-01")) == DAYS
    assert rows(pd.read_csv(io.StringIO(LAYOUTS["Nevada"][0])), nevada=True) == NEVADA
