import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator

import gridcal as gc
from gridcal import GridcalError, GridcalWarning
from gridcal.regridding import regrid as regridding

RANDOM = np.random.default_rng


def smooth(latitude, longitude):
    """A field without a seam or a kink at the poles."""
    lat, lon = np.deg2rad(latitude), np.deg2rad(longitude)
    return np.cos(lat) * (np.cos(lon) + 0.5 * np.sin(lon)) + 2 * np.sin(lat)


def field(points, function=smooth):
    return function(points.latitude, points.longitude).rename("t2m").assign_attrs(units="K")


def grid(latitude, longitude):
    return xr.Dataset(coords={"latitude": np.array(latitude, float), "longitude": np.array(longitude, float)})


def stations(latitude, longitude, dim="station", **more):
    along = {"latitude": latitude, "longitude": longitude, **more}
    return xr.Dataset(coords={name: (dim, np.array(values, float)) for name, values in along.items()})


def noise(points, seed=0):
    return field(points).copy(data=RANDOM(seed).normal(size=field(points).shape))


def reduced(rows=40):
    latitudes = np.rad2deg(np.arcsin(np.polynomial.legendre.leggauss(rows)[0]))[::-1]
    counts = 20 + 4 * np.minimum(np.arange(rows), np.arange(rows)[::-1])
    return stations(
        np.repeat(latitudes, counts), np.concatenate([np.arange(n) * 360 / n for n in counts]), "point"
    )


def polar(half=15):
    """A stereographic grid with the north pole in its middle, and so with the date line."""
    y, x = np.mgrid[-half : half + 1, -half : half + 1] * 0.02 + 0.003
    latitude, longitude = 90 - 2 * np.rad2deg(np.arctan(np.hypot(x, y) / 2)), np.rad2deg(np.arctan2(y, x))
    return xr.Dataset(coords={"latitude": (("y", "x"), latitude), "longitude": (("y", "x"), longitude)})


def global_mean(array):
    edges = np.r_[-90, (array.latitude.values[1:] + array.latitude.values[:-1]) / 2, 90]
    return float(array.mean("longitude", skipna=False).values @ np.diff(np.sin(np.deg2rad(edges))) / 2)


GLOBAL = grid(np.arange(-90, 91, 3), np.arange(0, 360, 3))
GAUSSIAN = grid(np.rad2deg(np.arcsin(np.polynomial.legendre.leggauss(48)[0])), np.arange(-180, 180, 3.75))
ANYWHERE = stations([90, -90, 89.5, -89.7, 10, 10, 10, *RANDOM(0).uniform(-90, 90, 200)],
                    [17, 200, 180, 0, 359.5, -179.9, 180, *RANDOM(1).uniform(-360, 360, 200)])  # fmt: skip


@pytest.mark.parametrize(("method", "theirs"), [("bilinear", "linear"), ("nearest", "nearest")])
@given(seed=st.integers(0, 1000), southward=st.booleans())
def test_agrees_with_xarray(method, theirs, seed, southward):
    chance = RANDOM(seed)
    source = noise(grid(30 + chance.uniform(1, 2, 7).cumsum(), -5 + chance.uniform(1, 2, 9).cumsum()), seed)
    target = grid(np.arange(28.1, 46, 0.7), np.arange(-6.1, 15, 0.9))
    ours = gc.regrid(source[::-1] if southward else source, target, method=method)
    xr.testing.assert_allclose(ours, source.interp(target.coords, method=theirs), atol=1e-4)


@pytest.mark.parametrize("kind", ["regular", "gaussian", "reduced", "scattered", "curved"])
def test_a_global_source_reaches_poles_and_date_line(kind):
    at = np.arange(4000) + 0.5
    source = {
        "regular": GLOBAL,
        "gaussian": GAUSSIAN,
        "reduced": reduced(),
        "scattered": stations(np.rad2deg(np.arcsin(at / 2000 - 1)), at * 137.50776 % 360, "point"),
        "curved": xr.Dataset(coords={
            "latitude": (("y", "x"), GLOBAL.latitude.values[:, None] + np.zeros(120)),
            "longitude": (("y", "x"), GLOBAL.latitude.values[:, None] / 9 + GLOBAL.longitude.values),
        }),
    }[kind]  # fmt: skip
    np.testing.assert_allclose(gc.regrid(field(source), ANYWHERE), field(ANYWHERE), atol=0.006)
    np.testing.assert_allclose(
        gc.regrid(field(source), ANYWHERE, method="nearest"), field(ANYWHERE), atol=0.13
    )
    assert gc.regrid(field(source), 30).sizes["longitude"] == 12


@pytest.mark.parametrize("method", ["bilinear", "nearest", "mean"])
@pytest.mark.parametrize("points", [GLOBAL, GAUSSIAN, polar(5)], ids=["regular", "gaussian", "polar"])
def test_the_same_points_keep_their_values(points, method):
    xr.testing.assert_allclose(gc.regrid(noise(points), points, method=method), noise(points))


@pytest.mark.parametrize("longitudes", [[170, 175, 180, -175, -170], [-175, -170, 170, 175, 180]])
def test_a_region_across_the_date_line_has_an_outside(longitudes):
    source = field(grid([0, 5], longitudes), lambda lat, lon: 0 * lat + lon % 360)
    with pytest.warns(GridcalWarning, match="3 of 5 points lie outside"):
        found = gc.regrid(source, stations([1, 1, 1, 1, 5.1], [-178, 172, 0, 169.9, 180]))
    np.testing.assert_allclose(found, [182, 172, np.nan, np.nan, np.nan])
    assert list(gc.regrid(source, 2.5).longitude) == list(np.arange(170, 191, 2.5))


def test_a_projection_around_the_pole():
    target = grid([60, 75, 80, 89, 90], np.arange(0, 360, 20))
    for method, tolerance in (("bilinear", 3e-4), ("nearest", 0.02)):
        found = gc.regrid(field(polar()), target, method=method)
        assert found[0].isnull().all()
        np.testing.assert_allclose(found[1:], field(target)[1:], atol=tolerance)
    np.testing.assert_allclose(gc.regrid(field(GLOBAL), polar()), field(polar()), atol=0.002)


def test_missing_neighbours_are_left_out_up_to_half_the_weight():
    source = field(grid([0, 1], [0, 1])).copy(data=[[1, np.nan], [3, 5]])
    found = gc.regrid(source, stations([0.5, 0, 0, 0.1], [0.5, 0, 0.4, 0.9]))
    np.testing.assert_allclose(found, [3, 1, 1, np.nan])


@pytest.mark.parametrize("target", [GAUSSIAN, grid(np.arange(-85, 90, 10), np.arange(-177, 183, 12)), 1.25])
def test_the_area_mean_conserves(target):
    source = noise(GLOBAL) + 5 * field(GLOBAL) ** 2
    assert global_mean(gc.regrid(source, target, method="mean")) == pytest.approx(
        global_mean(source), rel=1e-9
    )


def test_area_means_from_and_to_other_grids():
    coarse = grid(np.arange(-80, 81, 20), np.arange(0, 361, 30))
    exact = gc.regrid(field(GLOBAL), coarse, method="mean")
    np.testing.assert_allclose(gc.regrid(field(reduced(80)), coarse, method="mean"), exact, atol=0.005)
    cap = grid([55, 60, 65, 70, 75, 80, 85], np.arange(0, 360, 30))
    found = gc.regrid(field(polar()), cap, method="mean")
    assert found[:2].isnull().all()
    fine = field(grid(np.arange(70.25, 90, 0.5), np.arange(0.5, 360)))
    np.testing.assert_allclose(found[-2:], gc.regrid(fine, cap, method="mean")[-2:], atol=0.002)
    cells = polar().isel(y=slice(None, None, 5), x=slice(None, None, 5))
    np.testing.assert_allclose(gc.regrid(field(GLOBAL), cells, method="mean"), field(cells), atol=0.01)


def test_lazy_and_alike_in_any_chunks(no_compute, monkeypatch):
    monkeypatch.setattr(regridding, "_BLOCK_VALUES", 200)
    source = xr.concat([noise(grid([0, 2, 4], [0, 2, 4, 6]), seed) for seed in range(6)], "time").astype("f4")
    data = xr.Dataset(
        {"t2m": source.transpose("longitude", "time", "latitude"), "runs": ("time", np.arange(6))}
    )
    with no_compute():
        lazy = gc.regrid(data.chunk(time=4, longitude=2), 0.5)
    assert (lazy.t2m.dtype, lazy.t2m.attrs, lazy.t2m.chunksizes["time"]) == ("f4", {"units": "K"}, (1,) * 6)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).compute(), gc.regrid(data, 0.5))


def test_a_single_point_and_other_names():
    source = field(GLOBAL).rename(latitude="lat", longitude="lon").chunk()
    assert float(gc.regrid(source, ANYWHERE.isel(station=4))) == pytest.approx(smooth(10, 359.5), abs=0.002)


def test_lapse_rate():
    points = grid([0, 1], [0, 1])
    height = field(points).copy(data=[[0, 1000], [2000, 500.0]]).assign_attrs(units="m")
    kelvin = (290 - 0.0065 * height).where(height != 500).assign_attrs(units="K")
    fahrenheit = (1.8 * kelvin - 459.67).assign_attrs(units="degF")
    source = xr.Dataset({"t2m": kelvin, "f": fahrenheit, "t850": kelvin, "t2m_sd": kelvin, "orog": height})
    target = stations([0.5, 0.2, 0.2], [0.5, 0.3, 0.3], elevation=[3000, 0, -9999])
    with pytest.warns(GridcalWarning, match="1 points of the target have no elevation"):
        found = gc.regrid(source, target, lapse_rate=0.0065)
    plain = gc.regrid(source, target)
    np.testing.assert_allclose(found.t2m, [270.5, 290, plain.t2m[2]])
    np.testing.assert_allclose(found.f, 1.8 * found.t2m - 459.67)
    xr.testing.assert_identical(found[["t850", "t2m_sd", "orog"]], plain[["t850", "t2m_sd", "orog"]])


@pytest.mark.parametrize(
    ("to", "options", "words"),
    [
        (1, {"method": "linear"}, "Did you mean 'bilinear'"),
        (0, {}, "no spacing"),
        (1e-5, {}, "over 30,000,000 points"),
        ("1", {}, "spacing in degrees"),
        (xr.Dataset(), {}, "target has no latitude"),
        (stations([95], [0]), {}, "not in degrees"),
        (stations([50], [50]), {}, "No point of the target"),
        (stations([1], [1]), {"method": "mean"}, "needs a grid"),
        (1, {"method": "analysis"}, "needs three stations"),
        (1, {"lapse_rate": 6.5}, "kelvin per metre"),
        (1, {"lapse_rate": 0.0065}, "height of the source's points"),
    ],
)
def test_refusals(to, options, words):
    with pytest.raises(GridcalError, match=words):
        gc.regrid(field(grid([0, 2], [0, 2])), to, **options)


def network(seed=0, count=300):
    chance = RANDOM(seed)
    return stations(
        chance.uniform(40, 50, count),
        chance.uniform(175, 190, count),
        elevation=chance.uniform(0, 2000, count),
    )


def test_an_analysis_recovers_a_smooth_field_over_mountains():
    def temperature(points):
        return (
            280 + 4 * np.sin(points.latitude / 2) + np.cos(points.longitude / 3) - 0.0065 * points.elevation
        ).assign_attrs(units="K")

    target = grid(np.arange(41, 50), np.arange(176, 190))
    target.coords["elevation"] = 1000 + 300 * noise(target).drop_attrs()
    found = gc.regrid(temperature(network()), target, method="analysis", lapse_rate=0.0065)
    assert abs(found - temperature(target)).mean() < 0.15
    far = gc.regrid(temperature(network()), grid([45, 60], [180]), method="analysis")
    assert far.isnull().values.ravel().tolist() == [False, True]


@given(st.integers(0, 1000))
def test_analysed_quantiles_keep_their_order_and_their_bounds(seed):
    chance, points = RANDOM(seed), network(seed, 30)
    values = (chance.gamma(0.3, 5, (2, 5, 30)).cumsum(axis=1) - 2).clip(min=0).astype("f4")
    values[0, :, :10] = np.nan
    rain = xr.DataArray(
        values, {"quantile": [0.1, 0.3, 0.5, 0.7, 0.9], **points.coords}, ("time", "quantile", "station")
    )
    found = gc.regrid(rain, 1, method="analysis")
    assert found[1].notnull().mean() > 0.9
    assert not (found.diff("quantile") < 0).any()
    assert found.min() >= 0
    median = gc.regrid(rain.sel(quantile=0.5, drop=True), 1, method="analysis")
    np.testing.assert_allclose(found.sel(quantile=0.5), median, atol=1e-5)


def test_a_real_fine_grid_averages_to_its_published_coarse_one(real_data):
    folder = real_data / "pairs" / "iberia_cfs_grid_rain"
    fine, coarse = (gc.open_truth(folder / name).tp[:200] for name in ("truth_native.nc", "truth.nc"))
    np.testing.assert_allclose(gc.regrid(fine, coarse, method="mean"), coarse, rtol=0.005, atol=0.05)


def test_a_real_irregular_grid_against_scipy(real_data):
    folder = real_data / "pairs" / "uwme_t2m"
    source, target = (
        gc.open_forecast(folder / "grid_forecast.nc").t2m[0, 0, 0],
        gc.open_truth(folder / "truth.nc"),
    )
    with pytest.warns(GridcalWarning, match="of 969 points lie outside"):
        ours = gc.regrid(source, target).values

    def gnomonic(points):
        """From the earth's centre onto the plane at the pole, where great circles are straight."""
        radius, angle = 1 / np.tan(np.deg2rad(points.latitude)), np.deg2rad(points.longitude)
        return np.transpose([radius * np.cos(angle), radius * np.sin(angle)])

    theirs = LinearNDInterpolator(gnomonic(source), source.values)(gnomonic(target))
    assert np.isnan(ours[np.isnan(theirs)]).all()
    assert np.isfinite(ours).sum() > 0.99 * np.isfinite(theirs).sum()  # SciPy also fills bays in the edge
    assert np.nanmean(abs(ours - theirs)) < 0.1  # a square has two diagonals to be cut along


def test_an_analysis_of_real_stations_predicts_those_held_out(real_data):
    truth = gc.open_truth(real_data / "pairs" / "uwme_t2m" / "truth.nc").t2m.load()
    truth = truth.isel(station=(truth.elevation.notnull() & (abs(truth.longitude + 120) < 4)).values)
    held = np.arange(truth.sizes["station"]) % 10 == 0
    known, unknown = truth[:, ~held], truth[:, held]
    flat, lapsed = (
        abs(gc.regrid(known, unknown, method="analysis", lapse_rate=rate) - unknown).mean()
        for rate in (None, 0.005)
    )
    assert lapsed < flat < 0.7 * abs(known.mean("station") - unknown).mean()


@pytest.mark.parametrize("method", ["bilinear", "mean"])
def test_a_direction_is_not_averaged_across_north(method):
    source = grid([0, 1, 2, 3], [0, 1, 2, 3])
    wind = field(source).copy(data=np.tile([350.0, 10.0], (4, 2))).rename("wdir10")
    moved = gc.regrid(wind.assign_attrs(units="degree"), grid([0.6, 2.4], [0.6, 2.4]), method=method)
    assert moved.values.tolist() == [[10, 350]] * 2
