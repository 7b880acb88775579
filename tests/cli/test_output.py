import json
from pathlib import Path

import numpy as np

from gridcal.cli import output


def test_a_table_aligns_numbers_to_the_right_and_text_to_the_left(capsys):
    rows = [
        (np.timedelta64(1, "D"), "[b]", np.float32(1.5), 1200),
        (np.timedelta64(120, "h"), "x", np.nan, 3),
    ]
    output.table(["lead", "name", "crps", "cases"], rows)
    assert capsys.readouterr().out.splitlines() == [
        "lead  name   crps  cases",
        " 24h  [b]   1.500  1,200",
        "120h  x         -      3",
    ]


def test_json_is_strict(capsys):
    times = np.array(["2019-01-01T12", "NaT"], "M8[ns]")
    output.as_json({"a": np.array([1, np.nan]), np.timedelta64(2, "D"): times, "c": (Path("p"), np.int8(3))})
    assert json.loads(capsys.readouterr().out) == {
        "a": [1, None],
        "48h": ["2019-01-01T12:00", None],
        "c": ["p", 3],
    }
