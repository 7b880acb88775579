import socket
import sys

import pytest

import gridcal as gc


def test_opening_computes_nothing(stores, no_compute):
    dist = gc.load(stores.model).predict(stores.forecast)
    with no_compute():
        text = repr(gc.explore(dist, stores.forecast, stores.truth, stores.model))
    assert "t2m (time: 11, step: 3, points: 35)" in text


def test_a_missing_extra_names_its_cure(stores, monkeypatch):
    monkeypatch.setitem(sys.modules, "panel", None)
    with pytest.raises(gc.GridcalError, match=r"needs panel.*pip install '\.\[explore\]'"):
        gc.explore(stores.calibrated)


def test_bad_input(stores):
    dist, moved = gc.open_calibrated(stores.calibrated), {"latitude": stores.recent["latitude"] + 1}
    bare = (stores.observed - 273.15).drop_attrs()
    for arguments, keywords, message in [
        ([dist.sel(time=slice("1990", "1991"))], {}, "selection is empty along 'time'"),
        ([stores.model], {}, "model"),
        ([gc.load(stores.model)], {}, "A model goes in model="),
        ([dist], {"model": gc.Raw()}, "fitted model"),
        ([dist], {"forecast": stores.recent.assign_coords(moved)}, "grids differ"),
        ([dist], {"forecast": stores.recent, "forecast_variable": "t2"}, "Did you mean 't2m'"),
        ([dist], {"forecast": stores.recent["t2m"].assign_attrs(units="mm")}, "Cannot convert"),
        ([dist], {"truth": stores.observed.rename(t2m="tp")}, "no variable 't2m'"),
        ([dist], {"truth": bare}, "as if one were in K"),
    ]:
        with pytest.raises(gc.GridcalError, match=message):
            gc.explore(*arguments, **keywords)


def test_a_port_in_use(stores):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(gc.GridcalError, match="is in use"):
        gc.explore(stores.calibrated).show(port=taken.getsockname()[1], browser=False)


def test_it_is_a_panel_component(stores):
    import panel as pn

    assert (
        pn.Column(gc.explore(stores.calibrated)).get_root().select_one({"name": "map"}).title.text
        == "Median (°C)"
    )
