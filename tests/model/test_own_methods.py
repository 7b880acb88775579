"""Methods as a user writes them, through public names alone."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gridcal as gc
from tests.cli.running import run

SIM = gc.simulate(
    start="2017", end="2019-02", leads=["24h", "72h"], region=(40, 60, 0, 20), members={"gefs": 5}
)
FORECAST, TRUTH = SIM.forecast.compute(), SIM.truth.compute()
PAST, KNOWN, FUTURE = (
    FORECAST.sel(time=slice("2018")),
    TRUTH.sel(time=slice("2018")),
    FORECAST.sel(time="2019"),
)
ERROR = (lambda members, observed: members.mean("number") - observed)(*gc.pair(PAST, KNOWN)).compute()

PLUGIN = """
import gridcal as gc

class Nudge(gc.Method):
    inflate: float = 1.0

    def train(self, cases):
        error = cases.ensemble_mean - cases.truth
        return {"bias": error.mean("time"), "sd": error.std("time")}

    def calibrate(self, parameters, cases):
        return gc.Normal(cases.ensemble_mean - parameters.bias, self.inflate * parameters.sd)
"""


class Shift(gc.Method):
    inflate: float = 1.0

    def train(self, cases):
        error = cases.ensemble_mean - cases.truth
        return {"bias": error.mean("time"), "sd": error.std("time")}

    def calibrate(self, parameters, cases):
        return gc.Normal(cases.ensemble_mean - parameters.bias, self.inflate * parameters.sd)


class Moved(gc.Method):
    uses_members = True

    def train(self, cases):
        return {"bias": (cases.members.mean("number") - cases.truth).mean("time").values}

    def calibrate(self, parameters, cases):
        return gc.Members(cases.members - parameters.bias)


class ByLead(gc.Method):
    scope = "lead"

    def train(self, cases):
        error = cases.truth - cases.ensemble_mean
        return {"errors": error.quantile([0.1, 0.5, 0.9]).rename(quantile="level"), "note": "three levels"}

    def calibrate(self, parameters, cases):
        assert parameters.note.item() == "three levels"
        return gc.Quantiles(cases.ensemble_mean.values[:, None] + parameters.errors.values, parameters.level)


class Everywhere(gc.Method):
    scope, uses_members = "all", True

    def train(self, cases):
        assert set(cases.dims) == {"case", "number"} and np.unique(cases.step).size == 2
        return {"bias": float((cases.ensemble_mean - cases.truth).mean()), "size": cases.sizes["case"]}

    def calibrate(self, parameters, cases):
        return gc.Mixture(cases.members - parameters.bias, 1.5)


@pytest.mark.parametrize("text", ["shift", "moved", "bylead", "everywhere", "moved+shift", "decaying+bylead"])
def test_they_keep_the_contract(text):
    gc.check_method(text)


def test_the_guide_s_method_gives_its_formula():
    model = gc.method("shift:inflate=1.5").fit(PAST, KNOWN)
    expected = FUTURE.t2m.mean("number") - ERROR.mean("time") + 1.5 * ERROR.std("time") * stats.norm.ppf(0.9)
    np.testing.assert_allclose(model.predict(FUTURE).quantile(0.9), expected, atol=1e-3)
    np.testing.assert_array_equal(model.parameters["cases"].isel(cycle=0), ERROR.count("time"))


def test_wider_scopes_see_every_case_of_a_small_archive():
    by_lead, everywhere = (method.fit(PAST, KNOWN).parameters for method in (ByLead(), Everywhere()))
    expected = (-ERROR).quantile([0.1, 0.5, 0.9], ["time", "latitude", "longitude"]).T
    np.testing.assert_allclose(by_lead["errors"], expected, atol=1e-3)
    assert everywhere["size"] == ERROR.count() and everywhere["bias"] == pytest.approx(
        float(ERROR.mean()), abs=1e-3
    )


def test_a_large_archive_gives_the_same_bounded_sample_in_any_chunks():
    options = {"start": "2018", "end": "2018-06", "leads": ["24h", "72h"], "members": {"gefs": 2}}
    sims = [gc.simulate(**options, chunks={"time": size}) for size in (200, 37)]
    one, other = (Everywhere().fit(sim.forecast, sim.truth).parameters for sim in sims)
    assert one["size"] == 200_000 and one["bias"] == other["bias"]


def test_cases_have_their_place_time_and_further_predictors():
    sim, seen = (
        gc.simulate(start="2018-01", end="2018-01", region=(40, 50, 0, 0), variables=["t2m", "t850"]),
        [],
    )

    class Looking(Shift):
        def train(self, cases):
            seen.append(cases)
            return super().train(cases)

    truth = sim.truth.assign_coords(elevation=(("latitude", "longitude"), [[5.0], [900.0]]))
    Looking().fit(sim.forecast.sel(step=["72h"]), truth, variable="t2m")
    (cases,), raw = seen, sim.forecast.sel(step="72h").squeeze("longitude")
    assert set(cases) == {"ensemble_mean", "ensemble_sd", "member_count", "t850", "truth"}
    assert (cases.valid_time == cases.time + cases.step).all() and (cases.member_count == 42).all()
    assert (cases.latitude.values.tolist(), cases.elevation.values.tolist()) == ([40, 50], [5, 900])
    np.testing.assert_allclose(cases.ensemble_sd, raw.t2m.std("number", ddof=1), rtol=1e-3)
    np.testing.assert_allclose(cases.t850, raw.t850.mean("number"), atol=1e-3)


@pytest.mark.parametrize(
    ("train", "calibrate", "message"),
    [
        (lambda c: {"bias": c.truth}, None, r"train gave 'bias', which still has the dimension time"),
        (lambda c: {"bias": c.truth.mean()}, None, r"train gave 'bias'.*each of the 9 points.*scope"),
        (lambda c: {"bias": np.zeros(4)}, None, r"train gave 'bias'.*each of the 9 points"),
        (lambda c: {"model": object()}, None, r"train gave 'model', which is neither numbers nor text"),
        (lambda c: {"status": c.truth.mean("time")}, None, r"train gave 'status'.*has for itself"),
        (lambda c: c.truth.mean("time"), None, r"train must return a mapping or a Dataset, not DataArray"),
        (
            lambda c: c.members,
            None,
            r"train failed at .*test_own_methods.py, line \d+: AttributeError.*members",
        ),
        (None, lambda p, c: c.ensemble_mean, r"calibrate must return a gc.Normal.*not DataArray"),
        (None, lambda p, c: gc.Normal(c.ensemble_mean, -p.sd), r"calibrate gave a negative sd"),
        (
            None,
            lambda p, c: gc.Normal(c.ensemble_mean.rename(time="day"), 1),
            r"calibrate gave its mean.*'day'",
        ),
        (None, lambda p, c: gc.Normal(c.truth, 1), r"calibrate failed.*truth"),
    ],
)
def test_a_mistake_is_named_with_its_hook(train, calibrate, message):
    class Wrong(Shift):
        def train(self, cases):
            return (train or super().train)(cases)

        def calibrate(self, parameters, cases):
            return (calibrate or super().calibrate)(parameters, cases)

    with pytest.raises(gc.GridcalError, match=rf"Wrong\.{message}"):
        Wrong().fit(PAST.isel(step=[0]), KNOWN).predict(FUTURE.isel(step=[0])).mean().compute()


@pytest.mark.parametrize(("units", "metres"), [("ft", 304.8), ("m a.s.l.", 1000), ("feet MSL", 304.8)])
def test_the_elevation_is_in_metres_also_when_only_the_model_knows_it(units, metres, tmp_path):
    class Height(gc.Method):
        def train(self, cases):
            return {"height": cases.elevation}

        def calibrate(self, parameters, cases):
            return gc.Normal(0 * cases.ensemble_mean + cases.elevation, 1)

    truth = KNOWN.assign_coords(elevation=("latitude", [1000, 0, -9999], {"units": units}))
    with pytest.warns(gc.GridcalWarning, match="too few cases"):
        model = Height().fit(PAST.isel(step=[0]), truth, store=tmp_path / "model.zarr")
    for heights in (model.parameters["height"], model.predict(FUTURE.isel(time=[0], step=[0])).mean()):
        np.testing.assert_allclose(heights.values[0, 0, :, 0], [metres, 0, np.nan], rtol=1e-6)


def test_the_name_of_a_built_in_method_is_refused():
    with pytest.raises(gc.GridcalError, match="has a method 'raw' already"):

        class Raw(Shift):
            pass


def test_the_check_finds_a_method_that_looks_at_other_cases():
    class Peeking(Shift):
        def calibrate(self, parameters, cases):
            return gc.Normal(cases.ensemble_mean + 0.1 * cases.ensemble_sd.mean(), parameters.sd)

    with pytest.raises(gc.GridcalError, match="peeking does not give"):
        gc.check_method(Peeking())


def test_they_are_compared_beside_finished_forecasts(tmp_path):
    finished = gc.cross_validate("shift", FORECAST, TRUTH)
    finished.to_zarr(tmp_path / "shift.zarr", quantiles=np.arange(1, 100) / 100)
    entries = {"fitted": Shift(), "pooled": "bylead", "done": finished, "stored": tmp_path / "shift.zarr"}
    crps = gc.compare(entries, FORECAST, TRUTH).scorecard["crps_quantiles"].to_series()
    assert crps["done"] == pytest.approx(crps["fitted"]) and crps["stored"] == pytest.approx(
        crps["fitted"], rel=0.02
    )
    assert crps["fitted"] < crps["pooled"] < crps["raw"]


def test_quantiles_keep_their_levels_and_have_exponential_means_beyond():
    forecast = gc.Quantiles(xr.DataArray([3.0, 0.0, 1.0], {"quantile": [0.8, 0.2, 0.5]}))
    np.testing.assert_allclose(forecast.quantile([0.2, 0.35, 0.5, 0.8]), [0, 0.5, 1, 3], atol=1e-6)
    # The density at the last level is 0.15, so an exponential tail of 0.2 has a mean excess of 4/3.
    assert float(forecast.quantile(0.9)) == pytest.approx(3 + 4 / 3)
    with pytest.raises(gc.GridcalError, match="level for each"):
        gc.Quantiles([1.0, 2.0], [0.5])


def test_a_plug_in_serves_commands_and_recipes_in_other_processes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("nudge.py").write_text(PLUGIN)
    gc.ingest(FORECAST, "gefs.zarr")
    gc.ingest(TRUTH, "truth.zarr", kind="truth")
    Path("job.toml").write_text(
        'format = 1\nplugins = ["nudge.py"]\n[forecast.gefs]\narchive = "gefs.zarr"\n[truth]\narchive = "truth.zarr"\n'
        '[fit]\nmethod = "nudge:inflate=2"\nperiod = "2017/2018"\nmodel = "model.zarr"\n[apply]\noutput = "out.zarr"\n'
    )

    def command(line):
        return subprocess.run(
            [sys.executable, "-m", "gridcal", *line.split()], capture_output=True, text=True
        )

    assert (ran := command("run job.toml")).returncode == 0, ran.stderr
    apply = "apply model.zarr --forecast gefs=gefs.zarr --period latest -o again.zarr"
    assert "no method 'nudge'" in (refused := command(apply)).stderr and "--plugin" in refused.stderr
    assert run(*apply.split(), "--plugin", "nudge.py").code == 0 and run("info", "model.zarr").code == 0
    expected = Shift(inflate=2).fit(PAST, KNOWN).predict(FUTURE.isel(time=[-1])).quantile()
    for store in ("out.zarr", "again.zarr"):
        np.testing.assert_allclose(gc.open_calibrated(store).quantile()[-1:], expected, atol=1e-3)
    Path("broken.py").write_text("import gridcal\n1 / 0\n")
    assert (
        "broken.py failed at line 2: ZeroDivisionError"
        in run("info", "model.zarr", "--plugin", "broken.py").err
    )


def test_an_installed_package_offers_its_method(tmp_path, monkeypatch):
    (tmp_path / "pushing.py").write_text(PLUGIN.replace("Nudge", "Push"))
    (about := tmp_path / "pushing-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Name: pushing\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("[gridcal.methods]\npush = pushing:Push\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert repr(gc.method("push:inflate=3")) == "Push(inflate=3.0)"
