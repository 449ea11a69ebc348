"""Files that invite a misreading, each with its right Weibull shape and scale."""

import pytest

import iwjax as iw
from tests.io.test_layouts import CASES

# The hints, and the MLE of the sample or of each group.
FITS = {
    "end_column.csv": ({"ignore_rest": True}, [1.33097, 876.441]),
    "by_mode.csv": (
        {"by": "failure mode"},
        {"seal": [1.74312, 1694.8], "bearing": [2.88064, 1392.7]},
    ),
    "class_ranges.csv": ({}, [2.55208, 682.681]),
    "limit.csv": ({"ignore_rest": True}, [1.81937, 561142.0]),
    "nbsp_group.csv": (
        {"by": "group"},
        {"east hall": [3.01728, 317.309], "west hall": [2.76924, 377.684]},
    ),
    "status_words.csv": ({"failed": "none"}, [2.03506, 8.22874]),
    "number_in_group.csv": ({}, [2.78815, 583.91]),
    "row_labels.txt": ({}, [2.12314, 1910.65]),
    "start_stop.csv": ({}, [1.00108, 1023.39]),
    "side_by_side.csv": ({"time": "LifeB", "status": "CensB", "failed": "1"}, [2.67001, 70.3934]),
    "brackets.txt": ({}, [2.32695, 451.695]),
    "survivor_marks.txt": ({"survivor_mark": "-"}, [2.57435, 450.392]),
    "durations.csv": ({}, [2.6347, 355.43]),
    "serial_dates.csv": (
        {"as_of": "2022-12-31", "start_date": "installed", "end_date": "failure date"},
        [2.8932, 481.089],
    ),
    "mode_status.csv": ({"status": "Failure Mode", "survived": "Suspended"}, [2.99553, 113.395]),
    "multiplier.csv": ({}, [2.31894, 16.593]),
    "nevada_12m_warranty.csv": ({"nevada": True, "warranty": 12}, [1.43698, 88.9586]),
    "nevada_12m_by_age.csv": ({"nevada": True}, [1.43698, 88.9586]),
    "fleet_flip.csv": ({}, [2.42949, 502.861]),
}


def mle_of(sample):
    best = iw.mle(sample, iw.Weibull)
    return [best.shape, best.scale]


@pytest.mark.parametrize("name", FITS)
def test_each_file_gives_its_fit(name):
    hints, expected = FITS[name]
    if "by" in hints:
        found = {group: mle_of(s) for group, s in iw.read_groups(CASES / name, **hints).items()}
        assert found == {group: pytest.approx(mle, rel=2e-5) for group, mle in expected.items()}
    else:
        assert mle_of(iw.read(CASES / name, **hints)) == pytest.approx(expected, rel=2e-5)
