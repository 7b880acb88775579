import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridcal as gc

HOUR = np.timedelta64(1, "h")
BOX = {"box": (45, 55, -5, 5)}
INSIDE = {"latitude": slice(45, 55), "longitude": slice(-5, 5)}


@pytest.fixture(scope="module")
def members():
    """Random ones, every 6 h to 48 h."""
    rng = np.random.default_rng(0)
    coords = {
        "time": pd.date_range("2020-01-01", periods=2),
        "step": (np.arange(6, 49, 6) * HOUR).astype("m8[ns]"),
        "number": np.arange(7),
        "latitude": np.arange(40.0, 61, 5),
        "longitude": np.arange(-10.0, 11, 5),
    }

    def field(mean, sd, **attrs):
        return tuple(coords), rng.normal(mean, sd, (2, 8, 7, 5, 5)).astype(np.float32), attrs

    data = xr.Dataset(
        {
            "t2m": field(276, 3, units="K"),
            "tp": field(4, 1, units="kg m**-2", cell_methods="time: sum"),
            "u10": field(0, 6, units="m s**-1"),
            "v10": field(0, 6, units="m s**-1"),
        },
        coords,
    )
    return data.assign_coords(tp_interval=("step", np.full(8, 6 * HOUR, "m8[ns]")))


def same(found, expected):
    expected = expected.sel(step=found["step"])
    np.testing.assert_allclose(found.squeeze(drop=True), expected.squeeze(drop=True), rtol=1e-5)


def test_frost_at_any_time(members, no_compute):
    with no_compute():
        found = gc.probability(members, "min(t2m, 12h) < 0degC")
    assert list(found["step"] / HOUR) == list(range(12, 49, 6))
    same(found, (members.t2m.rolling(step=2).min() < 273.15).mean("number"))
    same(gc.probability(members, "any(t2m<32 degF,12h)"), found)


def test_rain_in_a_catchment_over_days(members):
    near = members.tp.sel(INSIDE)
    mean = near.weighted(np.cos(np.radians(near.latitude))).mean(["latitude", "longitude"])
    total = mean.rolling(step=4).sum()
    for question in ("mean(sum(tp, 1d), area)", "sum(mean(tp, area), 24h)"):
        same(gc.derive(members, question, areas=BOX), total)
    same(gc.probability(members, "mean(sum(tp, 1d), area) ≥ 1.6 cm", areas=BOX), (total >= 16).mean("number"))


def test_wind_anywhere_comes_from_u_and_v(members):
    speed = np.hypot(members.u10, members.v10).sel(INSIDE).max(["latitude", "longitude"])
    same(gc.probability(members, "any(si10 > 54 km/h, area)", areas=BOX), (speed > 15).mean("number"))


def test_rain_while_it_freezes_from_two_sources(members):
    both = ((members.tp > 4) & (members.t2m < 273.15)) | (members.t2m > 283)
    event = "any(tp > 4mm and t2m < 0degC or (t2m > 283K), 18h)"
    found = gc.probability([members[["tp"]], members.t2m.drop_vars("tp_interval")], event)
    same(found, both.astype(float).rolling(step=3).max().mean("number"))


def test_running_totals_are_each_looked_at(members):
    found = gc.derive(members, "max(sum(tp, 12h), 24h)")
    assert found["step"][0] == 30 * HOUR
    same(found, members.tp.rolling(step=2).sum().rolling(step=4).max())


@pytest.mark.parametrize("event", ["min(t2m, 12h) < 0degC", "sum(tp, 12h) > 8mm", "any(t2m > 0K, 12h)"])
@pytest.mark.parametrize("gap", ["lead", "values", "one member"])
def test_a_window_with_a_gap_gives_no_number(members, event, gap):
    there = members["step"] != 24 * HOUR
    broken = {
        "lead": members.isel(step=there),
        "values": members.where(there),
        "one member": members.where(there | (members["number"] > 0)),
    }[gap]
    found = gc.probability(broken, event).dropna("step", how="all")
    assert list(found["step"] / HOUR) == [12, 18, 36, 42, 48]
    same(found, gc.probability(members, event))


def test_a_member_that_is_wholly_absent_is_skipped(members):
    event = "mean(sum(tp, 12h), area) > 8mm"
    found = gc.probability(members.where(members["number"] > 0), event, areas=BOX)
    same(found, gc.probability(members.isel(number=slice(1, None)), event, areas=BOX))


def test_only_a_gap_inside_an_area_counts(members):
    broken = members.where((members.latitude != 45) | (members.longitude != 0))
    mask = (members.latitude + members.longitude > 45) & (members.latitude < 55)
    found = gc.probability(broken, "any(t2m < 0degC, area)", areas=BOX | {"mask": mask})
    assert found.sel(area="box").isnull().all()
    assert found.sel(area="mask").notnull().all()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_outlines_with_holes_on_any_longitudes(members, tmp_path, encoding):
    rings = [[[x * r, 50 + y * r] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))] for r in (7, 2)]
    feature = {"properties": {"NAME": "Rhône"}, "geometry": {"type": "Polygon", "coordinates": rings}}
    (path := tmp_path / "a.geojson").write_text(
        json.dumps({"features": [feature]}, ensure_ascii=False), encoding
    )
    turned = members.assign_coords(longitude=members.longitude % 360).sortby("longitude")
    found = gc.derive(turned, "max(t2m, area)", areas=path).sel(area="Rhône")
    ring = members.t2m.where((members.latitude != 50) | (members.longitude != 0)).sel(INSIDE)
    same(found, ring.max(["latitude", "longitude"]))


OUTLINE = '{"type": "Polygon", "coordinates": [[[-1, 49], [6, 49], [6, 56], [-1, 49]]]}'


def geojson(path, name, geometry=OUTLINE):
    path.write_text(f'{{"properties": {{"name": "{name}"}},\n"geometry": {geometry}}}', "utf-8")
    return path


def test_a_name_is_found_however_its_accents_were_saved(members, tmp_path):
    found = gc.derive(members, "max(t2m, area)", areas=geojson(tmp_path / "a.geojson", "Rho\u0302ne "))
    assert found["area"].item() == "Rhône"


@pytest.mark.parametrize(
    ("name", "geometry", "message"),
    [
        ("", OUTLINE, "has no property 'name'"),
        ("Rhine", OUTLINE + ",", "at line 2, column"),
        ("Rhine", '{"type": "Point", "coordinates": [0, 50]}', "has a Point for Rhine"),
        ("Rhine", "null", "has no outline for Rhine"),
    ],
)
def test_a_fault_in_geojson_is_named(members, tmp_path, name, geometry, message):
    with pytest.raises(gc.GridcalError, match=message):
        gc.derive(members, "max(t2m, area)", areas=geojson(tmp_path / "a.geojson", name, geometry))


def test_stations_in_a_box(members):
    places = {"latitude": ("station", [50.0, 55, 60]), "longitude": ("station", [0.0, 5, 0])}
    stations = members.sel(xr.Dataset(places).data_vars).assign_coords(station=list("abc"))
    same(gc.derive(stations, "mean(t2m, area)", areas=BOX), stations.t2m[..., :2].mean("station"))


@pytest.mark.parametrize(
    ("event", "areas", "message"),
    [
        ("__import__('os').system('x')", None, "no reduction"),
        ("t2m < 0degC; 1", None, "Expected 'and', 'or' or the end"),
        ("t2m < 9**9**9 K", None, "Expected"),
        ("tp > 0,5mm", None, "Expected"),
        ("(" * 99, None, "at most"),
        ("min(t2m) < 0degC", None, "24h"),
        ("min(t2m, 12h)", None, "no probability"),
        ("t2m < 0", None, "its units"),
        ("t2m < 3 m/s", None, "Cannot convert"),
        ("t2 < 0degC", None, "Did you mean 't2m'"),
        ("t2m and tp > 0", None, "joins conditions"),
        ("any(t2m, 12h)", None, "not for a number"),
        ("sum(t2m, 12h) > 1K", None, "cannot be added"),
        ("sum(tp, 9h) > 1mm", None, "No whole window of 9h"),
        ("min(t2m, 3d) > 1K", None, "No whole window of 72h"),
        ("min(t2m, 15h) > 1K", None, "No whole window of 15h"),
        ("any(tp > 0, area)", None, "about areas"),
        ("tp > 0", BOX, "what to make of an area"),
        ("any(tp > 0, area) and tp > 0", BOX, "for points"),
        ("any(tp > 0, area)", {"a": "45,75,0,5"}, "beyond the grid"),
        ("any(tp > 0, area)", {"a": "45,55,-30,5"}, "beyond the grid"),
        ("any(tp > 0, area)", {"a": "46,47,1,2"}, "No point"),
        ("any(tp > 0, area)", {"a": "absent.geojson"}, "neither"),
        ("any(tp > 0, area)", {"a": __file__}, "not GeoJSON"),
    ],
)
def test_bad_questions_are_explained(members, event, areas, message):
    with pytest.raises(gc.GridcalError, match=message):
        gc.probability(members, event, areas=areas)
