"""A record too long for memory takes other paths, which a small `array.chunk-size` makes these tests take."""

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import gridcal as gc

pytestmark = pytest.mark.filterwarnings("ignore::gridcal.GridcalWarning")

OPTIONS = {"members": {"gefs": 3, "cmc": 3}, "variables": ["t2m", "t850"], "chunks": {"time": 60}}
SIM = gc.simulate(start="2018", end="2019-03", leads=["24h", "72h"], region=(30, 60, 0, 10), **OPTIONS)
FORECAST, TRUTH = SIM.forecast.compute(), SIM.truth.compute()
TRUTH["t2m"].values[np.random.default_rng(0).random(TRUTH["t2m"].shape) < 0.1] = np.nan
TRUTH["t2m"].loc["2018-05":"2018-09", 30] = np.nan  # a gap that ends the blend's run
TRUTH["t2m"].loc["2018-04":, 40] = np.nan  # a station that closed
ONE = FORECAST[["t2m"]].isel(number=slice(3))


class Watch(Callback):
    """Counts tasks, and notes whether a folder ever held files."""

    def __init__(self, folder=None):
        super().__init__()
        self.tasks, self.folder, self.saw_files = 0, folder, False

    def _posttask(self, *arguments):
        self.tasks += 1
        self.saw_files |= self.folder is not None and any(self.folder.glob("*scratch*/*"))


def counted(array, reads):
    return array.copy(data=array.data.map_blocks(lambda x: reads.append(x.size) or x, meta=array.data._meta))


@pytest.mark.parametrize(
    ("text", "forecast", "uses_files"),
    [
        ("blend:window=61", FORECAST, False),
        ("decaying", FORECAST, False),
        ("mos", ONE, False),
        ("decaying:gain=kalman", FORECAST, True),
        ("reforecast:window=61+decaying+ekdmos", FORECAST, True),
        ("blend:window=61+emos:rolling=20", FORECAST, True),
        ("analog:size=10", FORECAST, True),
    ],
)
def test_many_runs_and_bands_change_nothing(text, forecast, uses_files, tmp_path, shrink):
    def fitted(**options):
        past = slice("2018")
        return gc.method(text).fit(forecast.sel(time=past), TRUTH.sel(time=past), variable="t2m", **options)

    def calibrated(model):
        return model.predict(forecast.sel(time="2019"), TRUTH).quantile(0.3).compute()

    whole = fitted()
    expected = calibrated(whole)
    shrink("2kB" if uses_files else "8kB")
    with Watch(tmp_path) as watch, dask.config.set(num_workers=5):
        model = fitted(store=tmp_path / "model.zarr")
    xr.testing.assert_allclose(model.parameters.compute(), whole.parameters, rtol=1e-4, atol=2e-3)
    xr.testing.assert_allclose(calibrated(model), expected, atol=2e-3)
    assert watch.saw_files == uses_files and [path.name for path in tmp_path.iterdir()] == ["model.zarr"]


@pytest.mark.parametrize("text", ["blend", "ekdmos", "auto:network=false"])
def test_a_fit_reads_its_members_once(text):
    reads, members = [], SIM.forecast["t2m"]
    gc.method(text).fit(counted(members, reads), SIM.truth[["t2m"]], checks=False)
    assert sum(reads) == members.size


@pytest.mark.parametrize("text", ["blend", "emos"])
def test_tasks_follow_the_workers_and_not_the_years(text, shrink):
    def tasks(first):
        options = {
            "leads": ["24h"],
            "region": (40, 50, 0, 0),
            "members": {"gefs": 2},
            "chunks": {"time": 100},
        }
        sim = gc.simulate(start=first, end="2019", **options)
        truth = sim.truth.compute()
        with Watch() as watch:
            gc.method(text).fit(sim.forecast, truth, checks=False)  # whose sample would be all of so little
        return watch.tasks

    shrink("10kB")
    assert tasks("1994") <= tasks("2010") < 300


def test_blocks_that_share_work_do_not_repeat_it():
    reads, members = [], SIM.forecast["t2m"].isel(step=[0])
    source = counted(members, reads)
    gc.DecayingAverage().fit(source - source.mean("time") + 270, SIM.truth[["t2m"]], checks=False)
    assert sum(reads) == members.size


@pytest.mark.parametrize("text", ["mos", "reforecast:window=61", "mos:seasons=none,truth_delay=30d"])
def test_folds_from_sums_equal_separate_fits(text):
    sim = gc.simulate(
        start="2016-03", end="2019", leads=["960h"], region=(40, 50, 0, 10), members={"gefs": 3}
    )
    forecast, truth, method = sim.forecast.compute(), sim.truth.compute(), gc.method(text)
    truth["t2m"][::7] = np.nan
    truth["t2m"].loc[:"2017", 50, 0] = np.nan  # harmonics in some folds only
    found = gc.cross_validate(method, forecast, truth).quantile(0.8).compute()
    for year in (2016, 2018):
        known = forecast["time"] + forecast["step"][0] + np.timedelta64(30 * ("delay" in text), "D")
        allowed = (known.dt.year < year) | (forecast["time"].dt.year > year)
        model = method.fit(forecast.isel(time=allowed.values), truth)
        expected = model.predict(forecast.sel(time=str(year))).quantile(0.8)
        np.testing.assert_allclose(found.sel(time=str(year)), expected, atol=2e-3)


@pytest.mark.parametrize(
    "text", ["blend", "mos", "ekdmos", "emos", "auto", "analog:size=10", "reep:thresholds=[260,290]"]
)
def test_summaries_train_what_members_do(text, tmp_path):
    gc.ingest(ONE.sel(time="2018"), tmp_path / "summaries.zarr", summarise=True)
    sources = ONE.sel(time="2018"), {"gefs": tmp_path / "summaries.zarr"}
    models = (gc.method(text).fit(own, TRUTH[["t2m"]]) for own in sources)
    xr.testing.assert_allclose(*(own.predict(ONE.sel(time="2019")).quantile(0.9).compute() for own in models))


def test_an_unusable_scratch_folder_is_named(tmp_path, shrink):
    shrink()
    (tmp_path / "file").write_text("kept")
    with pytest.raises(gc.GridcalError, match=r"scratch folder .*file.*scratch="):
        gc.MOS().fit(FORECAST, TRUTH, variable="t2m", scratch=tmp_path / "file")
    assert (tmp_path / "file").read_text() == "kept"
