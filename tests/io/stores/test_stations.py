import numpy as np
import pytest
import xarray as xr

from gridcal import GridcalError, GridcalWarning
from gridcal.io.stores import lock
from gridcal.io.stores.folder import Folder
from gridcal.io.stores.identity import fingerprint, open_store
from gridcal.io.stores.stations import append
from tests.labelled import hours

DAYS = np.arange("2020-01-01", "2020-01-05", dtype="M8[D]").astype("M8[ns]")


def reports(day, units="degC", **values):
    latitude = [float(ord(name[0]) - 64) for name in values]
    return xr.Dataset(
        {"t2m": (("time", "station"), np.float32([list(values.values())]), {"units": units})},
        {"time": DAYS[[day]], "station": list(values), "latitude": ("station", latitude)},
    ).assign_coords(longitude=("station", latitude))


@pytest.fixture
def store(tmp_path):
    append(reports(0, A=1, B=2), tmp_path / "truth.zarr", kind="truth")
    return tmp_path / "truth.zarr"


def test_stations_come_and_go(store):
    append(reports(1, B=3).isel(station=0), store, kind="truth")
    with pytest.warns(GridcalWarning, match="stations of .*: Cologne"):
        append(reports(2, Cologne=4, A=5), store, kind="truth")
    stored = xr.open_zarr(store)
    assert stored["station"].values.tolist() == ["A", "B", "Cologne"]
    assert stored["latitude"].values.tolist() == [1, 2, 3]
    np.testing.assert_equal(stored["t2m"].values, [[1, 2, np.nan], [np.nan, 3, np.nan], [5, np.nan, 4]])


def test_a_late_report_fills_its_gap_and_a_correction_erases_no_other(store):
    append(reports(1, A=3.1), store, kind="truth")
    late = append(reports(1, "K", A=276.25, B=277.15), store, kind="truth")
    again = append(reports(1, A=3.1), store, kind="truth")
    corrected = append(reports(0, B=9), store, kind="truth", replace=True)
    counts = [(done.added, done.skipped, done.replaced) for done in (late, again, corrected)]
    assert counts == [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
    np.testing.assert_allclose(xr.open_zarr(store)["t2m"], [[1, 9], [3.1, 4]], atol=1e-4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (reports(0, B=7, C=1), "time 2020-01-01, station B: 2, not 7"),
        (reports(1, "mm", C=1), "Cannot convert"),
        (reports(1, B=7, C=1).assign_coords(station=["C", "C"]), "more than once: C"),
    ],
)
def test_a_refusal_adds_no_station(store, data, message):
    before = fingerprint(store)
    with pytest.raises(GridcalError, match=message):
        append(data, store, kind="truth")
    assert fingerprint(store) == before


@pytest.mark.filterwarnings("ignore:Added to the stations")
def test_pieces_of_a_forecast_in_any_order_make_the_whole(tmp_path):
    random = np.random.default_rng(0)
    labels = {"time": DAYS, "step": hours(24, 48), "number": [0, 1, 2], "station": [10361, 1001, 7, 99]}
    values = random.normal(size=(4, 2, 3, 4)).astype("f4")
    whole = xr.Dataset({"t2m": (list(labels), values)}, labels)
    expected = xr.full_like(whole, np.nan)
    for _ in range(5):
        part = {dim: random.choice(own, 2, replace=False) for dim, own in labels.items()}
        append(whole.sel(part), tmp_path / "f.zarr", kind="forecast")
        expected["t2m"].loc[part] = whole["t2m"].sel(part)
    stored = open_store(tmp_path / "f.zarr", kind="forecast")
    np.testing.assert_equal(stored["t2m"].reindex(labels).values, expected["t2m"].values)


def test_no_other_writer_comes_between_the_steps(store):
    with lock.held(Folder(store), throughout=True):
        append(reports(1, A=3), store, kind="truth")
        with pytest.raises(lock.Busy):
            lock.acquire(Folder(store))
    lock.acquire(Folder(store)).release()
