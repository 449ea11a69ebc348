"""Random samples in random layouts: each is read rightly, or asked about, and never misread.

A question must offer the right reading, and following any reading must raise no further question.
"""

import io
import random
import re
from typing import NamedTuple

import jax
import numpy as np
import pytest

from iwjax.data.sample import Sample, condensed
from iwjax.io.hints import Hints
from iwjax.io.questions import Question
from iwjax.io.read import reading_of

INF = np.inf
# The last two of each are unknown to the reader.
NAMES = {
    "time": "Time|Hours|age|Cycles to failure|Laufzeit|Durée (h)|Tiempo|Tempo|km|month|V1|Tid",
    "lower": "Lower|Left|Years lower|Thousands of years lower|von|borne inférieure|V2|Nedre",
    "upper": "Upper|Right|Years upper|Thousands of years upper|bis|borne supérieure|V3|Øvre",
    "status": "Status|event|State|censor code|Zustand|État|Estado|Remarks|V4|Utfall",
    "count": "Count|n|Frequencies|No. of units|Qty|Anzahl|Effectif|Number in group|V5|Antal",
    "failures": "failures|No. failed|deaths|Ausfälle|pannes|fallos|falhas|V6|Feil",
    "survivors": "suspensions|censored|No. removed|zensiert|censurés|censurados|V7|Igjen",
    "entry": "entry|Entry age|age_in|Eintrittsalter|truncation time|start age",
    "unit": "id|Serial no|System|Machine ID|V8|Lastbil",
    "by": "Temperature|Supplier|Voltage (kV)|Lot|V9|Fabrik",
}
# For a failure, a survivor, and a failure before the row's time.
STATUSES = [
    ("F", "S", "Left"),
    ("Failed", "Right censored", "Left censored"),
    ("1", "0", "-1"),
    ("0", "1", "-1"),
    ("2", "1", None),
    ("F", "T", None),
    ("Ausfall", "zensiert", "links"),
    ("panne", "censuré", "gauche"),
    ("havari", "hel", None),
    ("broke at the weld", "did not fail", None),
]
HARMLESS = {
    "Specimen": lambda rng, i: i + 1,
    "Barcode": lambda rng, i: f"A{i}{rng.randrange(100, 999)}",
    "Rig": lambda rng, i: "north",
    "Operator": lambda rng, i: rng.choice(["Ann", "Bo"]),
    "Logged": lambda rng, i: f"2024-01-{rng.randint(10, 28)}",
}
UNCLEAR = {
    "Charge time": lambda rng, i: rng.randint(1, 9),
    "treated": lambda rng, i: i % 2,
    "W9": lambda rng, i: round(rng.uniform(1, 500), 2),
    "W8": lambda rng, i: rng.randint(1, 6),
    "Comment": lambda rng, i: rng.choice(["", "seen twice", "ok"]),
}


class Case(NamedTuple):
    """The columns by role, and the rows (lower, upper, count, entry), perhaps by group."""

    columns: dict
    rows: list | dict


def some_times(rng, size=None):
    return [t / 10 for t in rng.sample(range(123, 9000), size or rng.randint(6, 14))]


def some_kinds(rng, size, before=False):
    return [0, 1, 0, *(rng.choice([0, 0, 1, 2 * before]) for _ in range(size - 3))]


def rows_of(times, kinds, counts=None, entries=None):
    counts, entries = counts or [1] * len(times), entries or [0] * len(times)
    return [
        (0 if k == 2 else t, INF if k == 1 else t, n, e)
        for t, k, n, e in zip(times, kinds, counts, entries, strict=True)
    ]


def statuses(rng, counted=False, late=False):
    times, words = some_times(rng), rng.choice(STATUSES)
    kinds = some_kinds(rng, len(times), counted and words[2] is not None)
    more = {"count": [rng.randint(1, 40 if k == 1 else 6) for k in kinds]} if counted else {}
    more |= {"entry": [round(t * rng.uniform(0.1, 0.9), 1) for t in times]} if late else {}
    columns = {"time": times, "status": [words[k] for k in kinds]} | more
    return Case(columns, rows_of(times, kinds, more.get("count"), more.get("entry")))


def intervals(rng):
    times = some_times(rng)
    kinds, counts = some_kinds(rng, len(times)), [rng.randint(1, 9) for _ in times]
    rows = [
        (round(t - 7, 1), INF if k else t, n, 0)
        for t, k, n in zip(times, kinds, counts, strict=True)
    ]
    uppers = [row[1] if row[1] < INF else rng.choice(["", "*"]) for row in rows]
    return Case({"lower": [row[0] for row in rows], "upper": uppers, "count": counts}, rows)


def life_table(rng):
    times = sorted(some_times(rng))
    failed, left = ([rng.randint(0, most) for _ in times] for most in (6, 12))
    rows = rows_of(times * 2, [0] * len(times) + [1] * len(times), failed + left)
    return Case({"time": times, "failures": failed, "survivors": left}, rows)


def classes(rng):
    width, dash = rng.choice([5, 250]), rng.choice(["-", " - ", "–", " to "])
    rows = [(i * width, (i + 1) * width, rng.randint(3, 20), 0) for i in range(rng.randint(4, 8))]
    counts = {rng.choice(["count", "failures"]): [row[2] for row in rows]}
    return Case({"time": [f"{row[0]}{dash}{row[1]}" for row in rows]} | counts, rows)


def durations(rng):
    minutes = rng.sample(range(1500, 60000), 8)
    kinds, seconds = some_kinds(rng, 8), rng.choice(["", ":00"])
    cells = [f"{m // 60}:{m % 60:02}{seconds}" for m in minutes]
    columns = {"time": cells, "status": ["FS"[k] for k in kinds]}
    return Case(columns, rows_of([m / 60 for m in minutes], kinds))


def run_outs(rng):
    times = some_times(rng) + [rng.choice([1000, 937.4])] * rng.randint(2, 6)
    rng.shuffle(times)
    return Case({"time": times}, rows_of(times, [int(t > 900) for t in times]))


def total(rng):
    times = some_times(rng)
    last = round(rng.choice([sum, np.mean, np.median])(times), 1)
    columns = {"unit": [*range(1, len(times) + 1), ""], "time": [*times, last]}
    return Case(columns, rows_of(times, [0] * len(times)))


def repairs(rng):
    gaps = {f"K{i}": some_times(rng, rng.randint(3, 5)) for i in range(rng.randint(3, 5))}
    columns = {
        "unit": [name for name, own in gaps.items() for _ in own],
        "time": [round(t, 1) for own in gaps.values() for t in np.cumsum(own)],
    }
    times = sum(gaps.values(), [])
    return Case(columns, rows_of(times, [0] * len(times)))


def stresses(rng):
    levels = rng.choice([["80", "100", "120"], ["A", "B"], ["40C", "85C"]])
    lives = {
        level: [round(rng.weibullvariate(5000 / 5**i, 3), 1) for _ in range(rng.randint(8, 12))]
        for i, level in enumerate(levels)
    }
    times = sum(lives.values(), [])
    columns = {"by": [level for level, own in lives.items() for _ in own]}
    columns |= {"time": [min(t, 5000) for t in times], "status": ["FS"[t > 5000] for t in times]}
    groups = {k: rows_of(np.minimum(v, 5000), [t > 5000 for t in v]) for k, v in lives.items()}
    return Case(columns, groups)


KINDS = {
    "statuses": statuses,
    "counts": lambda rng: statuses(rng, counted=True),
    "late entry": lambda rng: statuses(rng, late=True),
    **{f.__name__: f for f in (intervals, life_table, classes, durations, run_outs)},
    **{f.__name__: f for f in (total, repairs, stresses)},
}


def text_of(rng, cells, keeps_first=False):
    order, delimiter = rng.sample(sorted(cells), len(cells)), rng.choice(",;\t|")
    order.sort(key=lambda name: keeps_first and name != next(iter(cells)))
    lines = [order, *zip(*(cells[name] for name in order), strict=True)]
    text = "\n".join(delimiter.join(str(c).removesuffix(".0") for c in line) for line in lines)
    text = re.sub(r"(\d)\.(\d)", r"\1,\2", text) if delimiter == ";" else text
    return rng.choice(["", "Rig 4, spring\n", "# checked\n\n"]) + text


def random_file(rng, kind):
    columns, rows = KINDS[kind](rng)
    cells = {rng.choice(NAMES[role].split("|")): column for role, column in columns.items()}
    # Under a plain name 1 is a failure, and all times are in one unit.
    is_reversed = any(cells.get(name, [0])[0] == "0" for name in ("Status", "event"))
    is_mixed = kind == "durations" and cells.keys() & {"km", "month", "Cycles to failure"}
    if is_reversed or is_mixed or sum(name.startswith("Thousands") for name in cells) == 1:
        return random_file(rng, kind)
    size, decoys = len(next(iter(columns.values()))), HARMLESS | UNCLEAR
    for name in rng.sample(sorted(decoys), 0 if kind == "total" else rng.randint(0, 2)):
        cells[name] = [decoys[name](rng, i) for i in range(size)]
    return text_of(rng, cells, kind == "total"), rows


def table_of(sample):
    sample = condensed(jax.tree.map(lambda column: column.round(6), sample))
    entry = np.zeros_like(sample.lower) if sample.entry is None else sample.entry
    return np.round([sample.lower, sample.upper, sample.count, entry], 6).tolist()


def result_of(text, hints):
    found = reading_of(io.StringIO(text), hints)
    return {name: table_of(s) for name, s in found.groups.items()} or table_of(found.sample)


def expected_from(rows):
    if isinstance(rows, dict):
        return {name: expected_from(own) for name, own in rows.items()}
    lower, upper, count, entry = np.transpose(rows)
    return table_of(Sample(lower, upper, count, entry=entry))


@pytest.mark.parametrize("kind", KINDS)
def test_no_random_file_is_misread(kind):
    rng, unlisted = random.Random(kind), 0
    for _ in range(40):
        text, rows = random_file(rng, kind)
        try:
            found, is_cut_short = [result_of(text, Hints())], False
        except Question as question:
            found = [result_of(text, Hints().adding(each.hints)) for each in question.options]
            is_cut_short = "more readings" in question.advice
        if expected_from(rows) not in found:
            assert is_cut_short, text
            unlisted += 1
    # Where hardly any column is known, the right reading may be past the end of the list.
    assert unlisted <= 3


def test_harmless_columns_seldom_need_a_flag():
    rng, asked = random.Random(1), 0
    for _ in range(300):
        times = some_times(rng, rng.randint(6, 40))
        kinds = some_kinds(rng, len(times))
        cells = {"Hours": times, "Status": ["FS"[k] for k in kinds]}
        cells |= {
            name: [make(rng, i) for i in range(len(times))] for name, make in HARMLESS.items()
        }
        try:
            assert result_of(text_of(rng, cells), Hints()) == expected_from(rows_of(times, kinds))
        except Question:
            asked += 1
    # The operator seems to matter once in a hundred files: over 9 has a probability of 0.001.
    assert asked <= 9
