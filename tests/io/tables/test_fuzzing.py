"""The parser is called directly: opening would turn any crash into a GridcalError."""

import csv
import io
import warnings
from collections import Counter
from functools import cache
from random import Random

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from gridcal import GridcalError, GridcalWarning
from gridcal.io.tables.dataset import open_table
from gridcal.io.tables.settings import settings_for

SAMPLES = [
    (
        "truth",
        b"station,time,lat,lon,t2m (K)\n01,2020-01-02 12:00,50,8,1.5\n02,2020-01-13T00:00+01:00,51,9,-999\n",
    ),
    ("truth", b"Title\n\ndate;hour;01;02\n02.01.2020;6;1,5;NA\n13.01.2020;18;2;3\n"),
    ("forecast", b'id,start,lead_h,m0,m1\n"a",20200102,24,1,2\n"b",20200113,48,3,4\n'),
    (
        "forecast",
        b"year\tmonth\tday\tstep\tmember\tvariable\tvalue\tunit\n2020\t1\t2\t6h\t1\ttp\t3\tmm\n2020\t1\t3\tf006\t2\ttp\t4\tmm\n",
    ),
    ("truth", b"id,2020-01-01,2020-01-02\na,1,2\nb,3,4\n"),
]
SAMPLES += [
    (
        "truth",
        b"lat,lon,utc_offset_seconds\n4,5,3600\n\ntime,rain\n2020-01-02,1\n2020-01-03,2\n2020-01-04,0\n",
    ),
    ("forecast", b"# Title\nstart  lead_h id  e0 e1\n20200102 24 7  1 2\n20200103 24 7  3 4\n"),
]
SPLINTERS = [
    *(bytes([c]) for c in b',;\t"\n\r#.-:/( 09e\0\xff'),
    b"",
    b"time",
    b"nan",
    b"9" * 30,
    "²٣−".encode(),
]
SETTINGS = [
    {},
    {"decimal": ","},
    {"dates": "excel"},
    {"zone": "Europe/Berlin"},
    {"duplicates": "drop"},
    {"header": 2},
    {"header": "id,date,a,b"},
    {"round": "1h", "trace": "T,-1"},
    {"flags": "s,2"},
    {"stamp": "start", "interval": "6h", "statistic": "sum"},
]


def read(content, kind="truth", **table):
    return open_table(
        io.BytesIO(content), kind=kind, variables=None, settings=settings_for(kind, table), origin=""
    )


def test_damage_is_refused_or_changes_no_other_row():
    random, outcomes = Random(0), Counter()
    undamaged = cache(lambda content, kind: values_of(read(content, kind)))
    for _ in range(400):
        (kind, content), table = random.choice(SAMPLES), random.choice(SETTINGS)
        *above, last = content.splitlines(keepends=True)
        at, in_last_row = random.randrange(len(content)), random.random() < 0.5
        at = len(content) - len(last) + at % len(last) if in_last_row else at
        damaged = content[:at] + random.choice(SPLINTERS) + content[at + random.choice([0, 1, 1, 9]) :]
        try:
            with warnings.catch_warnings(action="ignore", category=GridcalWarning):
                data = read(damaged, kind, **({} if in_last_row else table))
        except GridcalError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        assert not any(np.isinf(field).any() or field.time.isnull().any() for field in data.values())
        if in_last_row:
            assert undamaged(b"".join(above), kind) <= values_of(data), damaged
    assert min(outcomes["read"], outcomes["refused"]) > 50


def values_of(data):
    return {(name, *item) for name in data for item in data[name].to_series().dropna().items()}


@settings(max_examples=3 * settings().max_examples)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from(["007", "7", "NA", "#1", "a;b", "Å, x", "1e3"]), st.integers(0, 20000)),
        st.integers(-80_000, 80_000).map(lambda n: n / 1000),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%MZ",
            "%d/%m/%Y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%d.%m.%Y %H",
            "%d-%b-%y %H:%M",
            "%Y%m%d%H",
        ]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "A title\n\n", "Made,2024-01-31\n"]),
    st.permutations(range(3)),
)
def test_a_table_is_read_right_or_asks_for_a_setting(values, separator, mark, dates, encoding, title, order):
    values = {
        (name, pd.Timestamp("2019") + pd.Timedelta(hours=hour)): v for (name, hour), v in values.items()
    }
    rows = [(name, time.strftime(dates), f"{v:g}".replace(".", mark)) for (name, time), v in values.items()]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(
        [row[i] for i in order] for row in [("ID", "Date", "T2M"), *rows]
    )
    content = (title + text.getvalue()).encode(encoding)
    try:
        data = read(content)
    except GridcalError as error:
        asked = str(error)
        assert "'dates'" in asked or "'decimal'" in asked
        data = read(content, dates="month-first" if dates[1] == "m" else "day-first", decimal=mark)
    assert data.t2m.to_series().dropna().swaplevel().to_dict() == {
        key: np.float32(v) for key, v in values.items()
    }
