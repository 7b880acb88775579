"""Models, stores and commands for several variables."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gridcal as gc
from gridcal.data.quantities import side_of
from gridcal.io.stores import lock
from gridcal.io.stores.folder import Folder
from gridcal.model.agreement import limited
from tests.cli.running import run

pytestmark = pytest.mark.filterwarnings("ignore::gridcal.GridcalWarning")
NAMES = ["t2m", "d2m"]
PAST, NEW = slice("2019-01-01", "2019-02-15"), slice("2019-02-20", "2019-02-28")


@pytest.fixture(scope="module")
def world():
    """A humid place, where the dew point is harder to forecast than the temperature."""
    random, days = np.random.default_rng(3), xr.date_range("2019-01-01", periods=61).values
    space = {"latitude": [40.0, 50.0], "longitude": [0.0, 10.0]}
    t2m = 280 + 4 * random.normal(size=(61, 2, 2))
    observed = {"t2m": t2m, "d2m": t2m - random.exponential(0.4, t2m.shape)}
    truth = xr.Dataset(
        {k: (("time", *space), v, {"units": "K"}) for k, v in observed.items()}, {"time": days, **space}
    )
    members = {
        name: observed[name][1:, None, None]
        + size * (random.normal(size=(60, 1, 1, 2, 2)) + random.normal(size=(60, 1, 5, 2, 2)))
        for name, size in (("t2m", 1), ("d2m", 2))
    }
    labels = {"time": days[:-1], "step": [np.timedelta64(24, "h")], "number": range(5), **space}
    return xr.Dataset({k: (tuple(labels), v, {"units": "K"}) for k, v in members.items()}, labels), truth


@pytest.fixture(scope="module")
def models(world):
    return gc.EMOS().fit(world[0].sel(time=PAST), world[1].sel(time=PAST), variable=NAMES)


@pytest.fixture
def files(world, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    world[0].to_netcdf("forecast.nc")
    world[1].to_netcdf("truth.nc")


def ok(line, code=0):
    result = run(*line.split())
    assert result.code == code, result
    return result


def test_the_dew_point_gives_way_to_the_temperature(world, models):
    new = world[0].sel(time=NEW)
    together, alone = models.predict(new), {name: models[name].predict(new).quantile() for name in NAMES}
    assert (alone["d2m"] > alone["t2m"]).mean() > 0.1
    np.testing.assert_array_equal(together["t2m"].quantile(), alone["t2m"])
    np.testing.assert_array_equal(together["d2m"].quantile(), np.minimum(alone["d2m"], alone["t2m"]))
    assert (together["d2m"].mean() <= together["t2m"].mean()).all()


def test_members_agree_in_the_raw_order(world, models):
    new = world[0].sel(time=NEW)
    forecast = models.predict(new).sel(time="2019-02-21")
    members, raw = forecast.members(like=new).compute(), new.sel(time="2019-02-21")
    np.testing.assert_array_equal(members["t2m"].values.argsort(1), raw["t2m"].values.argsort(1))
    ranks = raw["d2m"].values.argsort(1).argsort(1)
    dealt = np.take_along_axis(forecast["d2m"].quantile(np.arange(1, 6) / 6).values, ranks, 1)
    np.testing.assert_array_equal(members["d2m"], np.minimum(dealt, members["t2m"].values))


@pytest.mark.parametrize(("name", "other", "sign"), [("d2m", "t2m", 1), ("i10fg", "si10", -1)])
def test_a_limited_distribution_against_integrals(name, other, sign):
    """The limit is in other units."""
    unit, limit_unit, scale, offset = ("K", "degC", 1, 273.15) if sign > 0 else ("m/s", "km/h", 1 / 3.6, 0)
    labels = {"time": [np.datetime64("2019-01-01", "ns")], "step": [np.timedelta64(0, "ns")]}

    def normal(name, mean, sd, unit):
        centre = xr.DataArray([[mean]], labels, name=name, attrs={"units": unit})
        return gc.Normal(centre, xr.full_like(centre, sd))._replace(name=name)

    found = limited(
        normal(name, 280, 3, unit), normal(other, (280.5 - offset) / scale, 1 / scale, limit_unit)
    )
    x = np.linspace(255, 305, 50_001)
    cdf = sign * np.maximum(sign * stats.norm.cdf(x, 280, 3), sign * stats.norm.cdf(x, 280.5, 1))
    mass = np.gradient(cdf)
    mean, at = mass @ x, [22_000, 25_000, 27_000]
    np.testing.assert_allclose(found.cdf(x[at]).values.ravel(), cdf[at], atol=1e-4)
    np.testing.assert_allclose(found.pdf(x[at]).values.ravel(), mass[at] * 1000, atol=1e-4)
    assert found.mean().item() == pytest.approx(mean, abs=0.02)
    assert found.std().item() == pytest.approx(np.sqrt(mass @ (x - mean) ** 2), rel=0.04)
    truth = xr.DataArray([281.0], {"time": labels["time"]}, name=name, attrs={"units": unit})
    assert found.crps(truth).values.item() == pytest.approx(((cdf - (x >= 281)) ** 2).sum() / 1000, rel=0.01)


@pytest.mark.parametrize(
    ("name", "other", "side"),
    [
        ("td", "temperature", "at_most"),
        ("mn2t6", "mx2t6", "at_most"),
        ("fg10", "ws", "at_least"),
        ("t2m", "d2m", None),
        ("d2m", "t850", None),
        ("d2m", "t2m_min", None),
        ("gust", "si100", None),
    ],
)
def test_pairs(name, other, side):
    assert side_of(name, other) == side


def test_an_instant_is_not_held_below_a_mean(world, models):
    each = {name: models[name].predict(world[0].sel(time=NEW)) for name in NAMES}
    mean = each["t2m"]._replace(attrs={"units": "K", "cell_methods": "time: mean"})
    with pytest.warns(gc.GridcalWarning, match="not the same statistic"):
        assert limited(each["d2m"], mean) is each["d2m"]


def test_stores_hold_single_ones_and_keep_agreeing(world, models, tmp_path):
    new, path = world[0].sel(time=NEW), tmp_path / "out.zarr"
    models.save(tmp_path / "model.zarr")
    loaded = gc.load(tmp_path / "model.zarr")
    # The temperature's coldest members come late, and the dew point's are all there.
    early = new.assign(t2m=new["t2m"].where(new["t2m"] > new["t2m"].min("number")))
    for given in (early, new):
        loaded.predict(given).to_zarr(path, thresholds={"t2m": "0 degC"})
    stored = {name: xr.open_zarr(path / name) for name in NAMES}
    for name, own in models.predict(new).items():
        np.testing.assert_array_equal(stored[name][name], own.quantile())
        np.testing.assert_array_equal(gc.open_calibrated(path, variable=name).mean(), own.mean())
    assert "t2m_cdf" in stored["t2m"] and "d2m_cdf" not in stored["d2m"]
    assert json.loads((path / "zarr.json").read_text())["attributes"]["gridcal_format"] == 2
    assert gc.verify(path, world[1], variable="d2m").attrs["variable"] == "d2m"
    for refused, words in (
        (lambda: gc.open_calibrated(path), "Choose one with variable="),
        (lambda: gc.open_calibrated(path, variable="tp"), "has no 'tp'"),
        (lambda: models["t2m"].predict(new).to_zarr(path, overwrite=True), "several variables"),
        (lambda: loaded.predict(new).to_zarr(path / "t2m", overwrite=True), "a single variable"),
        (lambda: loaded.predict(new).to_zarr(tmp_path), "not a gridcal store"),
        (lambda: loaded.predict(new).to_zarr(path, thresholds=[273]), "for each by name"),
        (lambda: models.save(path, overwrite=True), "not a model"),
        (lambda: models.save(tmp_path / "model.zarr"), "already holds"),
        (lambda: gc.Raw().fit(*world, variable=["t2m", ".."]), "cannot store"),
        (lambda: gc.Raw().fit(*world, variable=["t2m", "t2m"]), "twice"),
    ):
        with pytest.raises(gc.GridcalError, match=words):
            refused()
    gc.Models([models["d2m"]]).predict(new).to_zarr(path, overwrite=True)
    assert sorted(own.name for own in path.iterdir()) == ["d2m", "zarr.json"]


def test_commands(files, tmp_path):
    data = "--forecast forecast.nc --truth truth.nc"
    fit = f"fit emos --variable t2m,d2m --method d2m=decaying:weight=0.1 {data} --period /2019-02-15 -o model.zarr"
    assert "tp: " in ok(fit.replace("d2m ", "d2m,tp ", 1), 2).err and not (tmp_path / "model.zarr").exists()
    ok(fit)
    assert "already holds" in ok(fit, 2).err
    (tmp_path / "model.zarr/d2m").rename(tmp_path / "lost")
    assert "no finished model of d2m" in ok("apply model.zarr --forecast forecast.nc -o out.zarr", 2).err
    ok(fit)
    ok(
        f"apply model.zarr {data} --period 2019-02-20/ --thresholds t2m=0degC,5degC "
        "--members-to members.zarr -o out.zarr"
    )
    for arrays in (
        [xr.open_zarr(f"out.zarr/{name}")[name] for name in NAMES],
        [xr.open_zarr("members.zarr")[name] for name in NAMES],
    ):
        assert (arrays[1].values <= arrays[0].values).all()
    assert "d2m: Updated" in ok(f"update model.zarr {data}").out
    described = json.loads(ok("info model.zarr out.zarr --json --check").out)
    assert [own["method"] for own in described] == ["emos", "decaying:weight=0.1"] * 2
    assert described[2]["thresholds"] == [273.15, 278.15] and described[3]["at_most"] == "t2m"
    scores = json.loads(ok("verify out.zarr --truth truth.nc --reference forecast.nc --json").out)
    assert scores[1] == json.loads(
        ok("verify out.zarr/d2m --truth truth.nc --reference forecast.nc --json").out
    )
    found = json.loads(ok(f"compare emos --variable t2m,d2m {data} --split 2019-02-10 --json").out)
    assert [own["about"]["variable"] for own in found] == NAMES
    assert "{variable}" in ok("export out.zarr -o all.nc", 2).err
    ok("export out.zarr -o {variable}.nc")
    ok("export out.zarr -o copy.zarr")
    for copy in (xr.load_dataset("d2m.nc"), xr.open_zarr("copy.zarr/d2m")):
        np.testing.assert_array_equal(copy["d2m"], xr.open_zarr("out.zarr/d2m")["d2m"])


RECIPE = """\
format = 1
forecast.gefs = {files = "forecast.nc", archive = "gefs.zarr", keep = "3d"}
truth = {files = "truth.nc", archive = "truth.zarr"}
fit = {model = "model.zarr", method = "emos", period = "/2019-02-15"}
apply = {output = "out.zarr"}
verify = {output = "scores.json"}
export = [{output = "{variable}.nc"}, {output = "frost.nc", variable = "t2m", thresholds = "0 degC"}]
refit = {period = "2019-01-01/", check = "4d", tolerance = 1}

[variables]
d2m = {method = "decaying"}
t2m = {thresholds = ["5 degC"]}
"""


def test_a_recipe(files, tmp_path):
    (tmp_path / "job.toml").write_text(RECIPE)
    assert "d2m: would fit decaying" in ok("run job.toml --dry-run").out
    ok("run job.toml")
    exported = {name: xr.load_dataset(f"{name}.nc")[name].values for name in NAMES}
    assert (exported["d2m"] <= exported["t2m"]).all() and (exported["d2m"] == exported["t2m"]).any()
    assert xr.load_dataset("frost.nc")["threshold"].values.tolist() == [273.15]
    assert [own["variable"] for own in json.loads((tmp_path / "scores.json").read_text())] == ["d2m", "t2m"]
    assert "Model of d2m" in (tmp_path / "job.toml.state/health.html").read_text()

    def identities():
        return {model.parameters.attrs["model_id"] for model in gc.load("model.zarr").values()}

    first = identities()
    assert ok("run job.toml --refit").out.count("a new model serves") == 2 and not first & identities()
    ok("run job.toml --rollback")
    assert identities() == first


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"out.zarr"', '"out.zarr", thresholds = [0]', "Move it"),
        ("{variable}.nc", "all.nc", "Put {variable}"),
        ('variable = "t2m"', 'variable = "tp"', "not among"),
        ('method = "decaying"', 'methd = "decaying"', "Did you mean 'method'"),
    ],
)
def test_faults_in_a_recipe(tmp_path, old, new, words):
    (tmp_path / "job.toml").write_text(RECIPE.replace(old, new))
    assert words in ok(f"run {tmp_path}/job.toml", 2).err


def test_a_write_that_was_cut_short_is_told_until_a_rerun_has_healed_it(world, models, files, tmp_path):
    new = world[0].sel(time=NEW)
    new.assign(t2m=new["t2m"].where(new["t2m"] < new["t2m"].max("number"))).to_netcdf("early.nc")
    new.to_netcdf("late.nc")
    models.save("model.zarr")
    line = "apply model.zarr --forecast {}.nc -o out.zarr"
    ok(line.format("early"))
    ok(line.format("late") + " --quantiles .5", 2)  # a refusal changes nothing
    assert not ok("info out.zarr").err
    with lock.held(Folder("out.zarr/d2m")):
        assert "Another job" in run(*line.format("late").split()).err
    assert "cut short" in ok("export out.zarr -o {variable}.nc").err
    with pytest.warns(gc.GridcalWarning, match="d2m, t2m may be of different runs"):
        gc.open_calibrated("out.zarr", variable="d2m")
    ok(line.format("late"))
    assert not ok("info out.zarr").err
    np.testing.assert_array_equal(xr.open_zarr("out.zarr/d2m")["d2m"], models.predict(new)["d2m"].quantile())


def test_the_next_run_of_a_recipe_completes_a_write_that_was_cut_short(world, files, tmp_path):
    (tmp_path / "job.toml").write_text(RECIPE.replace('"decaying"', '"emos"'))
    world[0].isel(time=slice(-1)).to_netcdf("forecast.nc")
    ok("run job.toml")
    world[0].to_netcdf("forecast.nc")
    with lock.held(Folder("out.zarr/t2m")):
        assert "Another job" in run("run", "job.toml").err
    assert "cut short" in ok("info out.zarr").err
    ok("run job.toml")
    assert not ok("info out.zarr").err
    assert {xr.load_dataset(f"{name}.nc")["time"].values[-1] for name in NAMES} == {world[0].time.values[-1]}


def test_a_limit_is_calibrated_once(world, files):
    calls = []

    class Counted(gc.Method):
        def train(self, cases):
            return {"sd": (cases.ensemble_mean - cases.truth).std("time")}

        def calibrate(self, parameters, cases):
            calls.append(cases.sizes["time"])
            return gc.Normal(cases.ensemble_mean, parameters.sd)

    Counted().fit(world[0].sel(time=PAST), world[1], variable=NAMES[::-1]).save("model.zarr")
    ok("apply model.zarr --forecast forecast.nc --period 5d -o out.zarr")
    assert calls.count(5) == len(NAMES)


def test_exports_to_other_points_agree(world, models, files):
    new = world[0].sel(time=NEW).copy(deep=True)
    new["t2m"][..., 1, 1] = np.nan  # so the two are interpolated with different weights
    models.predict(new).to_zarr("out.zarr", thresholds={"t2m": [280], "d2m": [280]})
    ok("export out.zarr --point a=44,4 --point b=40,0 -o {variable}.nc")
    t2m, d2m = (xr.load_dataset(f"{name}.nc") for name in NAMES)
    plain = gc.regrid(xr.open_zarr("out.zarr/d2m")["d2m"], d2m["d2m"])
    assert (plain > t2m["t2m"] + 0.1).any()
    np.testing.assert_allclose(d2m["d2m"], np.minimum(plain, t2m["t2m"]), atol=1e-3)
    assert (d2m["d2m_mean"] <= t2m["t2m_mean"]).all() and (d2m["d2m_cdf"] >= t2m["t2m_cdf"] - 1e-5).all()


def test_members_of_a_single_run_agree_in_the_order_of_past_errors(world, files):
    world[0].isel(number=[0]).to_netcdf("single.nc")
    data = "--forecast single.nc --truth truth.nc"
    ok(f"fit mos:seasons=none --variable t2m,d2m {data} --period /2019-02-15 -o model.zarr")
    ok(f"apply model.zarr {data} --period latest --members-to members.zarr -o out.zarr")
    members, last = xr.open_zarr("members.zarr"), world[0].isel(time=[-1], number=[0])
    past = gc.schaake_template(last, world[1], runs=world[0].isel(number=[0]))
    dealt = {
        name: np.take_along_axis(
            own.quantile(np.arange(1, 20) / 20).values, past[name].values.argsort(2).argsort(2), 2
        )
        for name, own in gc.load("model.zarr").predict(last).items()
    }
    assert (dealt["d2m"] > dealt["t2m"]).any()
    np.testing.assert_allclose(members["t2m"], dealt["t2m"], atol=0.01)
    np.testing.assert_allclose(members["d2m"], np.minimum(*dealt.values()), atol=0.01)
