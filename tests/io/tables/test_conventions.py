"""The conventions of station networks: traces, flags, odd minutes, days, and what stands above the header."""

import numpy as np
import pytest

import gridcal as gc

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def opened(text, opener=gc.open_truth, variables=None, **table):
        (tmp_path / "table.csv").write_text(text)
        return opener(tmp_path / "table.csv", variables=variables, table=table)

    return opened


def hourly(header, *rows):
    return f"time,{header}\n" + "".join(f"2024-05-01 {hour:02}:00,{row}\n" for hour, row in enumerate(rows))


def assert_values(array, expected):
    np.testing.assert_allclose(array.values.ravel(), expected, rtol=1e-6)


def assert_hours(data, expected):
    assert data["time"].dt.strftime("%H:%M").values.tolist() == [f"{hour:02}:00" for hour in expected]


@pytest.mark.parametrize("code", ["T", "tr", "<0.1", "-1", "-0.1"])
def test_a_trace_is_zero_in_amounts_alone(read, code):
    text = hourly("t2m,rain", f"-1,{code}", f"-0.1,{code}", "2,0.4")
    if code != "-0.1":  # which may be the difference of two totals
        with pytest.raises(gc.GridcalError, match=f"'trace': '{code}'"):
            read(text)
    found = read(text, trace=code)
    assert_values(found["rain"], [0, 0, 0.4])
    assert_values(found["t2m"], [-1, -0.1, 2])


def test_a_numeric_trace_in_an_unknown_variable_needs_it_read_alone(read):
    text = hourly("t2m,sq", "1,-1", "2,3")
    with pytest.warns(gc.GridcalWarning, match="sq keeps its values of -1"):
        assert_values(read(text, trace=-1)["sq"], [-1, 3])
    assert_values(read(text, variables="sq", trace=-1)["sq"], [0, 3])


@pytest.mark.parametrize(
    "text",
    [
        hourly("tmp", '"+0052,1"', '"-0013,3"', '"+0007,A"'),
        hourly("lat,tmp", '6.5,"52,1"', '6.5,"-13,3"', '6.5,"7,A"'),
    ],
)
def test_a_flag_after_a_comma_is_no_decimal(read, text):
    with pytest.raises(gc.GridcalError, match="quality flag"):
        read(text)
    assert_values(read(text, flags="2,3")["tmp"], [52, NAN, 7])
    assert_values(read(text, flags="none")["tmp"], [52, -13, 7])


def test_letters_as_flags_leave_decimal_commas_alone(read):
    assert_values(read(hourly("t2m", "1.5s", "2 E", "3e1"), flags="s")["t2m"], [NAN, 2, 30])
    assert_values(read(hourly("t2m", '"1,5"', '"2,5*"', '"3,5E"'), flags="*")["t2m"], [1.5, NAN, 3.5])


def test_rounding_takes_the_nearest_instant_but_no_part_of_an_amount(read):
    minutes = ["00:30", "00:54", "01:06", "01:50", "01:58", "02:31"]
    text = "time,t2m,rain\n" + "".join(f"2024-05-01 {at},{i},{i}\n" for i, at in enumerate(minutes))
    assert_hours(found := read(text, variables="t2m", round="1h"), [1, 2, 3])
    assert_values(found["t2m"], [1, 4, 5])
    assert_values(read(text, round="1h", duplicates="last")["rain"], [2, 4, 5])
    with pytest.raises(gc.GridcalError, match="two values of rain"):
        read(text, round="1h")
    assert_values(read("id,2024-05-01 00:40,2024-05-01 00:55\na,1,2\n", round="1h")["value"], [2])
    for length in ("0h", "7h"):
        with pytest.raises(gc.GridcalError, match="must divide a day"):
            read(text, round=length)


def test_a_time_at_the_start_of_its_interval(read):
    text = hourly("rain,t2m", "1,10", "2,20")
    with pytest.raises(gc.GridcalError, match="'interval'"):
        read(text, stamp="start")
    with pytest.warns(gc.GridcalWarning, match="Took t2m for instants"):
        found = read(text, stamp="start", interval="1h")
    assert_hours(found, [0, 1, 2])
    assert_values(found["rain"], [NAN, 1, 2])
    assert_values(found["t2m"], [10, 20, NAN])
    days = read("start,lead,rain\n2024-05-01,0h,1\n2024-05-01,24h,2\n", gc.open_forecast, stamp="start")
    assert days["rain"].sel(step="48h").values.ravel() == 2


@pytest.mark.parametrize(
    "above", ["# Time zone: Europe/Oslo", "timezone,CET", "lat,lon,tz\n1,2,+01:00", "All times are local."]
)
def test_a_zone_above_the_header_is_not_passed_over(read, above):
    text = f"{above}\n\n{hourly('t2m', 1, 2)}"
    with pytest.raises(gc.GridcalError, match=r"Above its header.*'zone'"):
        read(text)
    assert_hours(read(text, zone="-02:00"), [2, 3])
    assert_hours(read(text.replace("time,t2m", "time (UTC),t2m")), [0, 1])
    assert_hours(read(f"Time zone: UTC\n{hourly('t2m', 1, 2)}"), [0, 1])


def test_columns_of_units_and_of_variables_beside_members(read):
    header = "start,lead,parameter,a_mbr0,a_mbr1,run_number,units\n"
    rows = "2024-05-01,6h,T2m,280,281,3,K\n", "2024-05-01,6h,S10m,4,5,3,m/s\n"
    assert read(header + rows[0], gc.open_forecast)["a"].units == "K"
    both = read(header + "".join(rows), gc.open_forecast)
    assert {name: (array.units, array.values.max()) for name, array in both.items()} == {
        "s10m": ("m/s", 5),
        "t2m": ("K", 281),
    }
    with pytest.warns(gc.GridcalWarning, match="any of t2m, rain"):
        read(hourly("t2m,rain,units", "1,2,mm"))


def test_names_for_columns_without_a_header_or_with_another(read):
    rows = "2024-05-01;6;1,5\n2024-05-01;7;2,5\n"
    for text in (rows, f"# made; by; hand\nTag;Std;Grad\n{rows}"):
        assert_hours(found := read(text, header=["date", "hour", "t2m"]), [6, 7])
        assert_values(found["t2m"], [1.5, 2.5])
    with pytest.raises(gc.GridcalError, match="has 2 names"):
        read(rows, header="date,t2m")


@pytest.mark.parametrize(
    ("file", "variable", "table", "expected"),
    [
        ("asos.csv", "p01i", {"trace": "T", "round": "1h"}, [0, 0, 0.12, NAN, 0, 0]),
        ("isd.csv", "tmp", {"flags": "2,3,6,7"}, [52, -13, 78, 31]),
        ("lcd.csv", "hourlydrybulbtemperature", {"flags": "s"}, [28, 27, NAN, 26, 25, NAN]),
        ("knmi.txt", "rh", {"trace": -1}, [0, 0, 12]),
        ("ghcnd.csv", "prcp", {"stamp": "start"}, [0, 0, 127, 5]),
        ("openmeteo.csv", "precipitation", {}, [0, 0.2, 0]),
        ("harp.csv", "t2m", {}, range(271, 277)),
        ("verif.txt", "t2m", {"start": "date", "lead_unit": "hours"}, [1, 2, 3] * 3),
        ("meteostat.csv", "temp", {"header": "date,hour,temp,a,b,c,d,e,f,g,h,i,j"}, [1.5, 1.1, 0.8]),
        ("nul_in_name.csv", "t2m", {}, [-3.5, -4.25]),
    ],
)
def test_files_in_the_layouts_of_providers(real_data, file, variable, table, expected):
    opener = gc.open_forecast if file in ("harp.csv", "verif.txt") else gc.open_truth
    assert_values(opener(real_data / "inputs" / file, variables=variable, table=table)[variable], expected)


@pytest.mark.parametrize("heading", ["elev_ft", "Elevation (in feet)", "ELEV [FT]", "altitude (ft MSL)"])
def test_an_elevation_in_feet(read, heading):
    found = read(f"station,time,{heading},t2m\nA,2024-05-01,5280,3\n")
    np.testing.assert_allclose(found.elevation, 1609.344)


def test_an_altimeter_setting_is_no_elevation(read):
    table = "station,valid,alti,tmpf\nA,2024-05-01 00:53,{},50\nB,2024-05-01 00:53,{},51\n"
    found = read(table.format("M", "30.10"))
    assert "elevation" not in found.coords and "alti" in found
    np.testing.assert_array_equal(read(table.format(29, 1030)).elevation, [29, 1030])


def test_percentiles_are_no_members(read):
    text = "station,start,lead,t2m_p1,t2m_p10,t2m_p50,t2m_p99\nA,2024-05-01,24h,1,2,3,4\n"
    with pytest.raises(gc.GridcalError, match="look like percentiles"):
        read(text, gc.open_forecast)
    assert_values(read(text, gc.open_forecast, columns="members").t2m, [1, 2, 3, 4])
