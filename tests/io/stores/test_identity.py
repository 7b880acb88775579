import json
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from gridcal import GridcalError
from gridcal.io.stores.archive import append
from gridcal.io.stores.calibrated import write_calibrated
from gridcal.io.stores.identity import kind_of, open_store
from gridcal.io.stores.layout import Layout
from tests.io.stores.builders import forecast, products


@pytest.fixture
def archive(path, small_chunks):
    append(forecast(range(7), [6, 24], range(5)), path, kind="forecast")
    return path


def indexers(n):
    place = st.integers(0, n - 1)
    return (
        place | st.lists(place, max_size=6) | st.builds(slice, place, st.none(), st.sampled_from([1, 2, -1]))
    )


@given(
    st.fixed_dictionaries(
        {"time": indexers(7), "step": indexers(2), "number": indexers(5), "longitude": indexers(3)}
    )
)
def test_any_selection_reads_what_numpy_would(archive, selection):
    stored = pickle.loads(pickle.dumps(open_store(archive, kind="forecast")))
    xr.testing.assert_equal(stored.isel(selection), forecast(range(7), [6, 24], range(5)).isel(selection))


def test_dask_chunks(archive, no_compute):
    with no_compute():
        assert open_store(archive, kind="forecast").t2m.chunks is None
        stored = open_store(archive, kind="forecast", chunks={"time": "auto", "number": -1})
    assert stored.t2m.chunks[:3] == ((7,), (1, 1), (5,))
    assert open_store(archive, kind="forecast", chunks={}).t2m.chunks[0] == (2, 2, 2, 1)


def test_dask_names_change_with_the_values(archive):
    def name():
        return open_store(archive, kind="forecast", chunks={}).t2m.data.name

    before = name()
    assert name() == before
    append(forecast(shift=1), archive, kind="forecast", replace=True)
    assert name() != before


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[30] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.unlink(),
        lambda file: file.write_bytes(b""),
        lambda file: file.write_bytes(file.read_bytes()[:-5]),
        lambda file: shutil.copy(file.with_name("c.1.0.0.0.0"), file),
        flip_a_bit,
    ],
)
def test_a_lost_chunk_is_an_error_and_can_be_replaced(archive, damage):
    whole = forecast(range(7), [6, 24], range(5))
    damage(archive / "t2m" / "c.0.0.0.0.0")
    stored = open_store(archive, kind="forecast", chunks={})
    with pytest.raises(GridcalError, match=r"store\.zarr is damaged.*t2m/c\.0\.0\.0\.0\.0"):
        stored.compute()
    xr.testing.assert_equal(stored.isel(step=1), whole.isel(step=1))
    with pytest.raises(GridcalError, match="damaged"):
        append(whole, archive, kind="forecast")
    append(whole, archive, kind="forecast", replace=True)
    xr.testing.assert_equal(open_store(archive, kind="forecast"), whole)


def test_lost_labels_and_a_vanished_store_are_errors(archive):
    stored = open_store(archive, kind="forecast")
    (archive / "time" / "c.0").unlink()
    with pytest.raises(GridcalError, match=r"time/c\.0 is missing"):
        open_store(archive, kind="forecast")
    shutil.rmtree(archive)
    with pytest.raises(GridcalError, match="vanished"):
        stored.load()


def test_a_reader_keeps_its_view_while_the_store_grows(anywhere):
    append(forecast([0], members=[0]), anywhere, kind="forecast")
    append(forecast([1], members=[1]), anywhere, kind="forecast")
    before, early = xr.open_zarr(anywhere).load(), open_store(anywhere, kind="forecast")
    append(forecast([-1, 0, 1], [6, 24], range(3)), anywhere, kind="forecast")
    xr.testing.assert_equal(early, before)


def test_what_is_not_the_store_asked_for(archive, tmp_path):
    (tmp_path / "file.nc").write_text("x")
    assert [kind_of(tmp_path / name) for name in ("", "file.nc", "nothing", "*.nc")] == [None] * 4
    for where, message in [(tmp_path / "nothing", "does not exist"), (tmp_path, "not a model written by")]:
        with pytest.raises(GridcalError, match=message):
            open_store(where, kind="model")
    with pytest.raises(GridcalError, match="is a forecast archive, not a model"):
        open_store(archive, kind="model")
    with pytest.raises(GridcalError, match="is a forecast archive, not a calibrated store"):
        write_calibrated(products(), archive, overwrite=True)


def test_a_newer_format_is_neither_read_nor_written(archive):
    root = json.loads((archive / "zarr.json").read_text())
    root["attributes"]["gridcal_format"] = 2
    (archive / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(GridcalError, match=r"format 2.*Upgrade"):
        kind_of(archive)
    with pytest.raises(GridcalError, match="format 2"):
        append(forecast(), archive, kind="forecast")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_copies_made_by_xarray_are_read_but_not_extended(archive, tmp_path):
    xr.open_zarr(archive).isel(time=[0]).drop_encoding().to_zarr(tmp_path / "part")
    assert kind_of(tmp_path / "part") is None
    with pytest.raises(GridcalError, match="another program"):
        append(forecast(), tmp_path / "part", kind="forecast")
    write_calibrated(products(), tmp_path / "calibrated")
    open_store(tmp_path / "calibrated", kind="calibrated").to_zarr(tmp_path / "copy")
    xr.testing.assert_equal(open_store(tmp_path / "copy", kind="calibrated", chunks={}), products())


def test_messages_and_sources_hold_no_credentials():
    url = "memory://user:sec/ret@bucket/store.zarr?signature=secret"
    with pytest.raises(GridcalError, match=r"^memory://bucket/store\.zarr does not exist"):
        open_store(url, kind="forecast")
    append(forecast(), url, kind="forecast")
    assert open_store(url, kind="forecast").encoding["source"] == "memory://bucket/store.zarr"


def test_the_record_of_a_long_reforecast_is_small():
    complete = np.zeros((26 * 365, 64, 31), bool)
    complete[:, :, :5] = complete[::7, :, :11] = complete[-1500:] = True
    dims = ("time", "step", "number")
    layout = Layout(
        name="t2m", dims=dims, shape=complete.shape, dtype=np.dtype("f4"), chunks=(1, 1, 1), field_dims=dims
    )
    layout = layout.with_complete(complete)
    assert len(layout.record) < 30_000
    assert np.array_equal(layout.complete, complete)
