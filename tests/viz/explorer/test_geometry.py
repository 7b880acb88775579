import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from gridcal import GridcalError
from gridcal.data.grids import blank
from gridcal.viz.coastlines import coastlines
from gridcal.viz.explorer import measures
from gridcal.viz.explorer.geometry import Box, geometry_of
from gridcal.viz.explorer.map_figure import MapFigure
from gridcal.viz.explorer.scales import Look, scale_for


def regular(latitude, longitude):
    axes = {"longitude": longitude, "latitude": latitude}
    return geometry_of(
        blank({k: len(v) for k, v in axes.items()}, {k: xr.Variable(k, v) for k, v in axes.items()})
    )


def stereographic(x, y):
    """Latitude and longitude on a polar plane with Greenwich pointing down."""
    return 90 - 2 * np.degrees(np.arctan(np.hypot(x, y))), np.degrees(np.arctan2(x, -y)) % 360


@given(st.floats(-84, 84), st.floats(-179, 178))
@pytest.mark.parametrize(
    "latitudes",
    [np.arange(90, -91, -2.0), np.degrees(np.arcsin(np.linspace(-0.999, 0.999, 200)))],
    ids=["even", "uneven"],
)
def test_a_click_and_a_search_find_the_nearest_point(latitudes, north, east):
    geometry = regular(latitudes, np.arange(0, 360, 2.0))
    for point in (geometry.locate(east, north), geometry.find(f"{north:.4f} {east:.4f}")[0]):
        assert abs(geometry.latitude[point] - north) <= abs(latitudes - north).min() + 0.25
        assert abs((geometry.longitude[point] - east + 180) % 360 - 180) <= 1.001


@pytest.mark.parametrize(
    ("longitudes", "edges"),
    [([0, 10, 350], (-15, 15)), ([-170, 170, 180], (165, 195)), ([250, 260], (-115, -95))],
)
def test_a_region_is_in_one_piece(longitudes, edges):
    assert regular([40, 50], longitudes).box[:2] == edges


@pytest.mark.parametrize("store", [np.asarray, np.flipud, np.fliplr, np.transpose])
def test_a_projected_grid_is_upright_with_its_coast_in_place(store):
    x, y = np.meshgrid(np.linspace(-0.2, 0.2, 41), np.linspace(-0.5, -0.2, 61))
    coords = {
        k: xr.Variable(("y", "x"), store(v))
        for k, v in zip(("latitude", "longitude"), stereographic(x, y), strict=True)
    }
    geometry = geometry_of(blank(dict(coords["latitude"].sizes), coords))
    np.testing.assert_array_equal(geometry.longitude[geometry.raster], stereographic(x, y)[1])
    assert geometry.aspect == pytest.approx(2, rel=0.02)

    assert geometry.find("{:.3f} {:.3f}".format(*stereographic(0.101, -0.301)))[0] == geometry.raster[40, 30]
    with pytest.raises(GridcalError, match="outside the grid"):
        geometry.find("10N 0E")

    coast = geometry.coast(geometry.box)
    column, row = coast[np.isfinite(coast[:, 0])][::40].T
    north, east = stereographic(-0.2 + column * 0.01, -0.5 + row * 0.005)
    real = np.concatenate(
        [line for west in range(-50, 50, 25) for line in coastlines(25, 75, west, west + 25)]
    )
    apart = np.hypot(real[:, 1] - north[:, None], (real[:, 0] - east[:, None] + 180) % 360 - 180).min(axis=1)
    assert apart.size > 50
    assert apart.max() < 0.03


def test_a_long_list_of_points_becomes_an_image():
    rng = np.random.default_rng(0)
    coords = {"latitude": rng.uniform(40, 50, 25_000), "longitude": rng.uniform(0, 10, 25_000)}
    geometry = geometry_of(blank({"point": 25_000}, {k: xr.Variable("point", v) for k, v in coords.items()}))
    assert (geometry.raster >= 0).mean() > 0.8
    point = geometry.locate(coords["longitude"][7], coords["latitude"][7])
    assert np.hypot(*(axis[point] - axis[7] for axis in coords.values())) < 0.04


def test_a_fine_grid_is_thinned_until_the_reader_zooms_in():
    geometry = regular(np.arange(-90, 90.1, 0.25), np.arange(0, 360, 0.25))
    figure = MapFigure(geometry, wheel=True)
    figure.show(geometry.x, scale_for(Look(None), geometry.x), "")
    for view, spacing in ((geometry.box, 0.5), (Box(-10, 20, 40, 60), 0.25)):
        figure.look_at(view)
        drawn = {key: column[0] for key, column in figure.plot.select_one({"name": "field"}).data.items()}
        centres = drawn["x"] + spacing * (np.arange(drawn["value"].shape[1]) + 0.5)
        assert drawn["value"].size <= 300_000
        assert drawn["dw"] == pytest.approx(spacing * centres.size)
        np.testing.assert_allclose(drawn["value"][0], centres)
        assert centres[0] <= view.west + spacing and centres[-1] >= view.east - spacing


@pytest.mark.parametrize(
    ("name", "own", "value", "shown"),
    [
        ("t2m", "K", 283.15, {"degC": 10, "K": 283.15, "degF": 50}),
        ("tp", "m", 0.0254, {"mm": 25.4, "cm": 2.54, "in": 1, "m": 0.0254}),
        ("tp", "kg m**-2", 25.4, {"mm": 25.4, "cm": 2.54, "in": 1}),
        ("si10", "m s**-1", 10, {"m/s": 10, "kt": 19.43844, "km/h": 36, "mph": 22.36936}),
        ("prate", "kg m-2 s-1", 0.001, {"mm/h": 3.6, "mm/day": 86.4, "kg m-2 s-1": 0.001}),
        ("msl", "Pa", 101_300, {"hPa": 1013, "Pa": 101_300}),
        ("gh500", "gpm", 5520, {"gpm": 5520, "dam": 552}),
        ("z500", "m**2 s**-2", 9806.65, {"gpm": 1000, "m**2 s**-2": 9806.65}),
        ("t2m_anomaly", "K", 2, {"K": 2}),
        ("tpi", "m", 3000, {"m": 3000, "km": 3, "ft": 9842.52}),
        ("index", None, 3, {"": 3}),
    ],
)
def test_units(name, own, value, shown):
    assert measures.choices(name, {"units": own}) == list(shown)
    for unit, expected in shown.items():
        measure = measures.Measure(own, unit)
        assert measure.value(np.array(value)) == pytest.approx(expected)
        assert measure.in_own(expected) == pytest.approx(value)


def test_only_rain_and_snow_get_the_look_of_rain():
    wet = {"tp": "m", "prate": "kg m-2 s-1", "sde": "cm", "gauge": "mm"}
    others = {"pwat": "kg m-2", "cape": "J kg-1", "tp_anomaly": "mm", "si10": "m/s"}
    assert [name for name, own in (wet | others).items() if measures.is_rain(name, {"units": own})] == [*wet]


@given(st.lists(st.floats(-1e6, 1e6, width=32) | st.just(np.nan), min_size=1, max_size=20))
@pytest.mark.parametrize("span", ["range", "zero", "signed", "rain", "any"])
def test_any_values_get_a_scale(span, values):
    scale = scale_for(Look(None, span=span), np.array(values, np.float32))
    assert (np.diff(scale.edges) > 0).all()
    assert 2 <= len(scale.colours) == scale.edges.size + 1 <= 25
