import subprocess
import sys

import cloudpickle
import pytest

import gridcal as gc
from gridcal.model.method import METHODS
from tests.distributions.builders import KINDS, STATIONS, ensemble

HOSTILE = "<script>x</script>"


@pytest.mark.parametrize("name", METHODS)
def test_a_method_lists_all_its_settings(name):
    method = gc.method(f"{name}:truth_delay=6h" + (",thresholds=[0,1]" if name == "reep" else ""))
    html = method._repr_html_()
    assert all(f">{key}</th>" in html for key in type(method).model_fields)
    assert ">6h</td>" in html


def test_a_stored_model_and_its_forecast_compute_nothing_and_keep_names_text(tmp_path, no_compute):
    sim = gc.simulate(
        start="2019-01", end="2019-03", leads=["24h"], region=(40, 50, 0, 10), members={"gefs": 3}
    )
    forecast, truth = {HOSTILE: sim.forecast["t2m"].drop_vars("system")}, sim.truth.sel(time="2019-01")
    truth["t2m"].attrs["long_name"] = HOSTILE
    gc.method("decaying+mos:seasons=none").fit(
        {k: v.assign_attrs(long_name=HOSTILE) for k, v in forecast.items()}, truth
    ).save(tmp_path / "m.zarr")
    model = gc.load(tmp_path / "m.zarr")
    dist = model.predict({key: value.sel(time="2019-02-01") for key, value in forecast.items()})
    with no_compute():
        pages, texts = (model._repr_html_(), dist._repr_html_()), (repr(model), repr(dist))
    assert all(
        "<script" not in page and "&lt;script&gt;" in page and "decaying+mos:seasons=none" in page
        for page in pages
    )
    assert "decaying_bias" in pages[0]
    assert "2019-02-01" in pages[1]
    assert all(len(text) < 120 for text in texts)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", [{}, {"time": 0, "step": 0, "station": 0}, {"time": []}])
def test_any_selection_of_any_kind_has_a_form(kind, case, no_compute):
    dist = KINDS[kind](ensemble(STATIONS).chunk()).isel(case)
    with no_compute():
        assert f">{dist.mean().size}, computed when asked for<" in dist._repr_html_()


def test_an_unpickled_object_has_its_forms_and_loads_matplotlib_only_for_a_figure():
    script = """
import pickle, sys
ideal = pickle.load(sys.stdin.buffer)
assert "gridcal.Distribution" in ideal._repr_html_() and "matplotlib" not in sys.modules
assert ideal.plot.map and "matplotlib" in sys.modules
"""
    ideal = gc.simulate(start="2019-01-01", end="2019-01-02", leads=["48h"], region=(40, 50, 0, 10)).ideal
    subprocess.run([sys.executable, "-c", script], input=cloudpickle.dumps(ideal), check=True)
