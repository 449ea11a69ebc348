"""Random samples in random layouts: each is read rightly, or refused, and never misread.

A refusal must name a flag, and the true answers to the flags that are named must end in the sample.
"""

import collections
import io
import random
import re

import numpy as np

from iwjax.data.sample import Sample, condensed
from iwjax.io.hints import Hints
from iwjax.io.read import reading_of

# The last two of each are unknown to the reader.
FAMILY_NAMES = {
    "time": "Time|Hours|age|Cycles to failure|Laufzeit|Durée (h)|Tiempo|Tempo|km|month|V1|Tid",
    "lower": "Lower|Left|Years lower|von|borne inférieure|desde|V2|Nedre",
    "upper": "Upper|Right|Years upper|bis|borne supérieure|hasta|V3|Øvre",
    "status": "Status|event|State|censor code|Zustand|État|Estado|V4|Utfall",
    "count": "Count|n|Frequencies|No. of units|Qty|Anzahl|Effectif|Cantidad|Quantidade|V5|Antal",
    "failures": "failures|No. failed|deaths|Ausfälle|pannes|fallos|falhas|V6|Feil",
    "survivors": "suspensions|censored|No. removed|zensiert|censurés|censurados|V7|Igjen",
    "entry": "entry|Entry age|age_in|Eintrittsalter|truncation time|start age",
}
WORDS = [
    ("F", "S", "Left"),
    ("Failed", "Right censored", "Left censored"),
    ("1", "0", "-1"),
    ("0", "1", "-1"),
    ("2", "1", "3"),
    ("Ausfall", "zensiert", "links"),
    ("panne", "censuré", "gauche"),
    ("fallo", "censurado", "izquierda"),
    ("falha", "suspenso", "esquerda"),
    ("havari", "intakt ", "før"),
]
DECOYS = {
    "id": lambda rng, i: i + 1,
    "Serial no": lambda rng, i: f"A{rng.randrange(999)}",
    "Temperature": lambda rng, i: rng.choice([80, 100, 120]),
    "Lot": lambda rng, i: rng.randint(1, 4),
    "Charge time": lambda rng, i: rng.randint(1, 9),
    "treated": lambda rng, i: i % 2,
    "W9": lambda rng, i: round(rng.uniform(1, 500), 2),
    "W8": lambda rng, i: rng.randint(1, 6),
    "Comment": lambda rng, i: rng.choice(["", "seen twice", "ok"]),
    "Logged": lambda rng, i: f"2024-01-{rng.randint(10, 28)}",
}


def random_table(rng):
    """Columns by role, the true hints for statuses, and the rows (lower, upper, count, entry)."""
    size, layout = (
        rng.randint(6, 14),
        rng.choice(["raw", "counted", "entry", "bounds", "life table"]),
    )
    times = [t / rng.choice([1, 1, 10]) for t in rng.sample(range(12, 900), size)]
    times = times if layout in ("raw", "entry") else sorted(times)
    if len(set(times)) < size:
        return random_table(rng)
    kinds = [0, 1, 0, *(rng.choice([0, 0, 1, 2 * (layout == "counted")]) for _ in range(size - 3))]
    counts = (
        [1] * size
        if layout in ("raw", "entry")
        else [rng.randint(1, 40 if k == 1 else 6) for k in kinds]
    )
    entries = [round(t * rng.random() * 0.9, 1) if layout == "entry" else 0 for t in times]
    rows = [
        (0 if k == 2 else t, np.inf if k == 1 else t, n, e)
        for t, k, n, e in zip(times, kinds, counts, entries, strict=True)
    ]
    if layout == "bounds":
        rows = [(low - 1 if high < np.inf else low, high, n, 0) for low, high, n, _ in rows]
        uppers = [high if high < np.inf else rng.choice(["", "*"]) for _, high, *_ in rows]
        return (
            {"lower": [round(row[0], 1) for row in rows], "upper": uppers, "count": counts},
            {},
            rows,
        )
    if layout == "life table":
        failed, left = ([rng.randint(0, most) for _ in times] for most in (6, 12))
        rows = [
            (t, end, n, 0)
            for t, a, b in zip(times, failed, left, strict=True)
            for end, n in ((t, a), (np.inf, b))
        ]
        return {"time": times, "failures": failed, "survivors": left}, {}, rows
    words = rng.choice(WORDS)
    columns = {"time": times, "status": [words[k] for k in kinds]}
    columns |= {"counted": {"count": counts}, "entry": {"entry": entries}}.get(layout, {})
    told = {"failed": words[0], "survived": words[1]} | (
        {"failed_before": words[2]} if 2 in kinds else {}
    )
    return columns, told, rows


def random_file(rng):
    columns, hints, rows = random_table(rng)
    named = {rng.choice(FAMILY_NAMES[role].split("|")): role for role in columns}
    # Under a plain name 1 is a failure; and of a status, the name or the words must say something.
    status = next((name for name, role in named.items() if role == "status"), "")
    if (hints.get("failed") == "0" and status in ("Status", "event")) or (
        hints.get("failed_before", hints.get("failed")) in ("havari", "før", "3")
        and status in ("V4", "Utfall")
    ):
        return random_file(rng)
    decoys = rng.sample(sorted(DECOYS), rng.randint(0, 3))
    size = len(next(iter(columns.values())))
    cells = {name: columns[role] for name, role in named.items()}
    cells |= {name: [DECOYS[name](rng, i) for i in range(size)] for name in decoys}
    order, delimiter = rng.sample(sorted(cells), len(cells)), rng.choice(",;\t|")
    lines = [order, *zip(*(cells[name] for name in order), strict=True)]
    text = "\n".join(
        delimiter.join(str(cell).removesuffix(".0") for cell in line) for line in lines
    )
    text = re.sub(r"(\d)\.(\d)", r"\1,\2", text) if delimiter == ";" else text
    hints |= {role: name for name, role in named.items()} | {"ignore": decoys}
    return rng.choice(["", "Rig 4, spring\n", "# checked\n\n"]) + text, hints, rows


def table_of(sample):
    sample = condensed(sample)
    entry = np.zeros_like(sample.lower) if sample.entry is None else sample.entry
    return np.round([sample.lower, sample.upper, sample.count, entry], 6).tolist()


def test_no_random_file_is_misread():
    rng, outcomes = random.Random(0), collections.Counter()
    for _ in range(1500):
        text, truth, rows = random_file(rng)
        lower, upper, count, entry = np.transpose(rows)
        hints = {}
        while True:
            try:
                found = reading_of(io.StringIO(text), Hints(**hints)).sample
                break
            except ValueError as error:
                complaint = str(error)
            flags = {flag.replace("-", "_") for flag in re.findall(r"--([\w-]+)", complaint)}
            answers = {flag: truth[flag] for flag in flags & truth.keys() - hints.keys()}
            assert answers, (text, hints, complaint)
            hints |= answers
        assert table_of(found) == table_of(Sample(lower, upper, count, entry=entry)), (text, hints)
        outcomes["asked" if hints else "read"] += 1
    assert min(outcomes["asked"], outcomes["read"]) > 400
