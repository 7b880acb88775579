import numpy as np
import pytest
import xarray as xr

from gridcal import GridcalError, GridcalWarning
from gridcal.data.grids import area_weights, match_points
from tests.labelled import GRID, STATIONS, curved, numbered, truth

NAMES = ("model", "forecast")
PLACES = {"latitude": ("station", [1.1, 2.2, 3.3, 4.4]), "longitude": ("station", [-5.0, 6, 7, 8])}
LAYOUTS = {
    "grid": truth(),
    "curved": curved(truth()),
    "stations": truth(STATIONS).assign_coords(PLACES),
    "points": truth(STATIONS).assign_coords(PLACES).drop_vars("station").rename(station="point"),
    "sites": truth({"place": ["a", "b", "c"]}),
}


def with_seasons(data):
    return data.rename(time="season").assign_coords(season=list("abcdefgh"))


@pytest.mark.parametrize("data", LAYOUTS.values(), ids=LAYOUTS)
def test_any_order_of_points_is_matched(data):
    space = data.t2m.dims[1:]
    shuffled = data.isel({dim: np.roll(np.arange(data.sizes[dim])[::-1], 1) for dim in space}).transpose()
    xr.testing.assert_identical(match_points(with_seasons(shuffled), data, names=NAMES), with_seasons(data))


@pytest.mark.parametrize("data", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("at", [1, [2, 0], [1]])
def test_subsets_only_where_allowed(data, at):
    part = data.isel(dict.fromkeys(data.t2m.dims[1:], at))
    found = match_points(with_seasons(data), part, names=NAMES, subset=True)
    xr.testing.assert_identical(found, with_seasons(part))
    with pytest.raises(GridcalError, match="grids differ"):
        match_points(data, part, names=NAMES)
    with pytest.raises(GridcalError, match="model"):
        match_points(part, data, names=NAMES, subset=True)


def test_precision_and_longitude_convention_do_not_matter():
    data = truth({"latitude": [0.1, 0.2], "longitude": [0.0, 120.1, 359.9]})
    other = data.assign_coords(latitude=np.float32([0.1, 0.2]), longitude=np.float32([-1e-5, 120.1, -0.1]))
    xr.testing.assert_identical(match_points(other.sortby("longitude"), data, names=NAMES), data)


def test_the_difference_is_named():
    shifted = truth(latitude=[-9.5, 0.5, 10.5])
    with pytest.raises(
        GridcalError, match=r"model has 3 latitude \(-9.5 to 10.5 by 10\).*\(-10 to 10 by 10\)"
    ):
        match_points(shifted, truth(), names=NAMES)
    with pytest.raises(GridcalError, match=r"4 station.*3 latitude"):
        match_points(LAYOUTS["stations"], truth(), names=NAMES)


@pytest.mark.parametrize("data", LAYOUTS.values(), ids=LAYOUTS)
def test_another_single_point_is_refused(data):
    one, other = (data.isel(dict.fromkeys(data.t2m.dims[1:], at)) for at in (0, 1))
    with pytest.raises(GridcalError, match="differ"):
        match_points(one, other, names=NAMES, subset=True)


def test_stations_go_by_identifier_but_running_numbers_by_place():
    data = truth({"station": [10361, 10020]})
    as_text = data.assign_coords(station=["10361", "10020"]).isel(station=[1, 0])
    xr.testing.assert_identical(match_points(as_text, data, names=NAMES), data)
    counted = LAYOUTS["points"].assign_coords(point=range(4))
    recounted = counted.isel(point=[3, 1, 0, 2]).assign_coords(point=range(4))
    xr.testing.assert_identical(match_points(recounted, counted, names=NAMES), counted)


def test_a_station_that_moved_far_is_reported():
    data = LAYOUTS["stations"]
    with pytest.warns(GridcalWarning, match="station d more than 1°"):
        match_points(data.assign_coords(latitude=data.latitude + np.array([0, 0.1, 0, 9])), data, names=NAMES)


def test_area_weights():
    np.testing.assert_allclose(
        area_weights(numbered(GRID | {"latitude": [0, 60, 90]})), [1, 0.5, 0], atol=1e-12
    )
    assert area_weights(LAYOUTS["stations"]) == 1
