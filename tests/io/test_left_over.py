"""Columns, rows and marks that the reader must use, or find harmless, or ask about."""

import io

import numpy as np
import pandas as pd
import pytest

import iwjax as iw
from iwjax.io.hints import Hints
from iwjax.io.read import reading_of
from tests.io.test_read import INF, offered, rows


def failed(*times):
    return [(time, time, 1) for time in sorted(times)]


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


TIMES = [640, 1275, 388, 2140, 917]
SURVIVORS = sorted([*failed(640, 388, 917), (1275, INF, 1), (2140, INF, 1)])
# The file, the cause that the reader must name, and rows that one of its readings must give.
ASKED = {
    "run-outs": (
        table("cycles", [*TIMES, 5000, 5000]),
        "shared by 2",
        [*failed(*TIMES), (5000, INF, 2)],
    ),
    "one run-out": (
        table("cycles", [*TIMES, 10000]),
        "round number",
        [*failed(*TIMES), (10000, INF, 1)],
    ),
    "a title": ("12 units on test\n" + table("hours", TIMES), "suggests survivors", failed(*TIMES)),
    "a total": (table("hours", [*TIMES, 5360]), "Line 7 may be a total", failed(*TIMES)),
    "a mean": (table("hours", [*TIMES, 1072]), "Line 7 may be a total", failed(*TIMES)),
    "two summaries": (
        table("no,hours", [1, 2, 3, 4, 5, "", ""], [*TIMES, 917, 680]),
        "Line 7",
        failed(*TIMES),
    ),
    "a labelled mean": (
        table("Essai,Heures", [1, 2, 3, 4, 5, "Moyenne"], [*TIMES, 1070]),
        "Line 7",
        failed(*TIMES),
    ),
    "counts under a sign": (
        table("t,status,#", [3, 4, 5], "FFS", [2, 2, 40]),
        "may count",
        [(3, 3, 2), (4, 4, 2), (5, INF, 40)],
    ),
    "a stress written once": (
        table("Temp,hours", [85, "", "", 125, "", ""], [1510, 2230, 1890, 310, 520, 440]),
        "longer or shorter",
        failed(1510, 2230, 1890, 310, 520, 440),
    ),
    "serial dates as a start and an end": (
        "Start,End\n44583,44665\n44600,44700",
        "may be the age at entry",
        failed(82, 100),
    ),
    "a footer": (table("hours", [*TIMES, "end of test"]), "not a number", failed(*TIMES)),
    "remarks": (
        table("cycles,seen", TIMES, ["torn", "whole", "split", "whole", "bent"]),
        "which units survived",
        SURVIVORS,
    ),
    "remarks against a status": (
        table("cycles,status,note", TIMES, "FFFFF", ["", "test stopped", "", "test stopped", ""]),
        "which units survived",
        failed(*TIMES),
    ),
    "counts": (
        table("hours,Antal", TIMES, [1, 1, 1, 1, 4]),
        "may count",
        sorted([*failed(*TIMES[:4]), (917, 917, 4)]),
    ),
    "N as cycles": (
        table("S,N", [420, 420, 360, 360, 310], TIMES),
        "could be the time",
        failed(*TIMES),
    ),
    "a frequency in hertz": (
        table("cycles,Frequency", TIMES, [20] * 5),
        "may count",
        failed(*TIMES),
    ),
    "a limit": (table("cycles,status,limit", TIMES, "FSFSF", [9000] * 5), "truncation", SURVIVORS),
    "percentages": (
        table("hours,% failed", [2, 4, 6], [2, 7, 15]),
        "fractions or running totals",
        failed(2, 4, 6),
    ),
    "repairs": (
        table("truck id,km", "aabb", [30, 90, 50, 70]),
        "several times",
        failed(30, 60, 50, 20),
    ),
    "periods and counts": (
        table("Periode,Antal", [1, 2, 3], [4, 9, 2]),
        "could be the time",
        [(1, 1, 4), (2, 2, 9), (3, 3, 2)],
    ),
    "two lists": ("Brudd,Hele\n640,1275\n388,2140\n917,", "could be the time", SURVIVORS),
    "a reason for removal": (
        "installed,removed,reason\n2021-01-01,2021-01-04,worn\n2021-01-01,2021-01-06,planned",
        "which units survived",
        [(3, 3, 1), (5, INF, 1)],
    ),
}


@pytest.mark.parametrize("name", ASKED)
def test_what_could_matter_is_asked_about(name):
    text, cause, expected = ASKED[name]
    message, readings = offered(text, **{"end_date": 2} if "removal" in name else {})
    assert cause in message
    assert expected in readings


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Serial number", [80211, 80934, 80077, 81402, 80560]),
        ("Tag", ["A-17", "A-4", "B-90", "C-2", "C-31"]),
        ("Specimen", "ABCDE"),
        ("Prøve", [11, 12, 13, 14, 15]),
        ("Temperature", [85] * 5),
        ("Operator", ["Ann", "Bo", "Bo", "Ann", "Bo"]),
        ("Tested on", ["2024-03-01", "2024-03-09", "2024-03-02", "2024-04-11", "2024-03-09"]),
        ("Mass (g)", [12.1, 12.4, 12.6, 12.3, 11.9]),
        ("Notes", [""] * 5),
    ],
)
def test_a_harmless_column_needs_no_flag(name, values):
    assert rows(table(f"{name},hours", values, TIMES)) == failed(*TIMES)
    assert rows(table(f"hours,status,{name}", TIMES, "FSFSF", values)) == SURVIVORS


def test_a_column_that_shifts_the_lifetimes_is_asked_about_unless_time_and_status_are_named():
    rng = np.random.default_rng(0)
    lives, ends = rng.weibull(2, 120) * np.repeat([900, 500], 60), rng.uniform(100, 1200, 120)
    frame = pd.DataFrame({"hours": np.minimum(lives, ends), "failed": lives < ends})
    frame["maker"], frame["karno"] = np.repeat(["A", "B"], 60), rng.integers(5, 10, 120) * 10
    with pytest.raises(
        ValueError, match=r"'maker' goes with[\s\S]*read_groups\(source, by=\['maker'\]"
    ):
        iw.read(frame)
    assert iw.read(frame, time="hours", status="failed").units == 120
    assert list(iw.read_groups(frame, "maker", ignore="karno")) == ["A", "B"]


def test_a_fleet_whose_newer_lots_are_merely_younger_needs_no_flag():
    rng = np.random.default_rng(0)
    lives, ages = rng.weibull(2, 600) * 30, np.repeat([30.0, 20.0, 10.0], 200)
    columns = {"lot": np.repeat([1, 2, 3], 200), "months": np.minimum(lives, ages)}
    assert iw.read(columns | {"failed": lives < ages}).units == 600


def test_counts_are_asked_about_even_if_time_and_status_are_named():
    text = table("t,st,Antal", [3, 4, 5], "FFS", [2, 1, 70])
    assert [(3, 3, 2), (4, 4, 1), (5, INF, 70)] in offered(text, time="t", status="st")[1]


READ = {
    "ranges": (
        "Interval (h),Failures\n0-250,4\n250-500,9\n>500,3",
        {},
        [(0, 250, 4), (250, 500, 9), (500, INF, 3)],
    ),
    "ranges with decimal commas": (
        "Zeit;Anzahl\n0 – 2,5;4\n2,5 – 5;9",
        {},
        [(0, 2.5, 4), (2.5, 5, 9)],
    ),
    "serial dates": (
        "installed,failure date\n44300,44710\n44350,",
        {"as_of": "2022-12-31"},
        [(410, 410, 1), (576, INF, 1)],
    ),
    "a shorter sample": (
        "A,cA,B,cB\n81,1,33,1\n64,1,58,0\n97,0,,",
        {"time": "B", "status": "cB", "failed": 1},
        [(33, 33, 1), (58, INF, 1)],
    ),
    "a longer sample": ("Old,New\n81,33\n64,58\n97,", {"time": "Old"}, failed(81, 64, 97)),
    "modes as statuses": (
        "weeks,mode\n4,leak\n7,jam\n9,OK\n8,running",
        {"survived": "OK"},
        [*failed(4, 7), (8, INF, 1), (9, INF, 1)],
    ),
    "durations in a frame": ({"time": pd.to_timedelta(["90min", "2days"])}, {}, failed(1.5, 48)),
}


@pytest.mark.parametrize("name", READ)
def test_further_forms(name):
    source, hints, expected = READ[name]
    assert rows(source, **hints) == expected


@pytest.mark.parametrize(
    ("text", "hints", "complaint"),
    [
        ("months,n\n1-3,4\n4-6,9\n7-9,2", {}, "leave gaps, as from 3 to 4"),
        ("hours,status,mass\n3,F,11.5\n4,S,12.5\n,F,10.5", {"time": 1}, "Line 4: 'hours' has no"),
        ("time\n45:10\n1:02:03", {}, "is not in"),
        ("time,cause\n<3,a\n4,b\n5+,", {"by": 2}, "only from exact failure times"),
    ],
)
def test_refusals(text, hints, complaint):
    with pytest.raises(ValueError, match=complaint):
        rows(text, **hints)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Thousands of Hours Lower,Thousands of Hours Upper", "thousands of hours"),
        ("lower (cycles x 1000),upper (cycles x 1000)", None),
    ],
)
def test_a_multiple_is_never_lost_from_the_unit(header, unit):
    assert reading_of(io.StringIO(f"{header}\n0,5\n5,"), Hints()).unit == unit


def test_labels_that_differ_only_in_their_spaces_are_one_group():
    text = "time,site\n1,east hall\n2,east\xa0hall\n3,east  hall\n4,easthall\n5,west"
    groups = iw.read_groups(io.StringIO(text), "site")
    assert {name: sample.units for name, sample in groups.items()} == {"east hall": 4, "west": 1}


def test_groups_that_may_be_failure_modes_are_asked_about():
    text = "time,status,Befund\n3,F,Lager\n4,F,Welle\n5,S,ohne"
    with pytest.raises(ValueError, match="may hold failure modes"):
        iw.read_groups(io.StringIO(text), "Befund")
    competing = iw.read_groups(io.StringIO(text), "Befund", competing=True)
    assert {name: list(s.upper) for name, s in competing.items()} == {
        "Lager": [3, INF, INF],
        "Welle": [INF, 4, INF],
    }
    assert len(iw.read_groups(io.StringIO(text), "Befund", competing=False)) == 3


def test_a_mode_that_may_be_no_failure_is_asked_about():
    text = "hours,failure mode\n4,seal\n8,gear\n9,none"
    with pytest.raises(ValueError, match="'none' may mark survivors"):
        iw.read_groups(io.StringIO(text), 2)
    groups = iw.read_groups(io.StringIO(text), 2, survived="none")
    assert {name: (s.units, s.failures) for name, s in groups.items()} == {
        "seal": (3, 1),
        "gear": (3, 1),
    }


def chart(returns, by_age, filler=""):
    """Six months' shipments of 1,000. `returns` are by age, and the chart ends after month 6."""
    lines = ["month,shipped," + ",".join(f"m{i}" for i in range(6))]
    for month in range(6):
        cells = [*returns, *[filler] * 6][: 6 - month]
        cells = [*cells, *[""] * month] if by_age else [*[""] * month, *cells]
        lines.append(",".join(map(str, [f"2024-0{month + 1}", 1000, *cells])))
    return "\n".join(lines)


COVERED = [(0, 1, 24), (1, 2, 30), (1, INF, 996), (2, 3, 20), (2, INF, 990), (3, INF, 4 * 985)]


@pytest.mark.parametrize("filler", ["", 0])
def test_a_chart_whose_returns_stop_at_some_age_asks_for_the_warranty(filler):
    text = chart([4, 6, 5], by_age=False, filler=filler)
    message, (covered, uncovered) = offered(text, nevada=True)
    assert "after 3 periods" in message
    assert covered == COVERED == rows(text, nevada=True, warranty=3)
    assert uncovered[-1] == (6, INF, 985)
    with pytest.raises(ValueError, match="Line 2: there are returns after the warranty"):
        rows(text, nevada=True, warranty=2)


def test_a_chart_by_age_ends_with_its_columns():
    lines = chart([4, 6, 5], by_age=True).splitlines()
    assert rows("\n".join(",".join(line.split(",")[:5]) for line in lines), nevada=True) == COVERED


def test_a_blank_is_a_zero_only_if_the_chart_shows_it():
    written = "m,n,a,b,c\nx,90,1,0,2\ny,90,,3,1\nz,90,,,1"
    assert rows(written.replace(",0,", ",,"), nevada=True) == rows(written, nevada=True)
    with pytest.raises(ValueError, match="Line 3: a blank could be"):
        rows(written.replace("3,1", "3,"), nevada=True)
