"""What holds for every kind of distribution."""

import pickle

import numpy as np
import pytest
import xarray as xr

from gridcal import GridcalError, GridcalWarning
from gridcal.distributions.quantiles import open_calibrated
from tests.distributions.builders import GRID, KINDS, STATIONS, ensemble, truth

every_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


def results(dist, observed):
    found = [
        dist.quantile([0.9, 0.1]),
        dist.cdf([274, "2 degC"]),
        dist.mean(),
        dist.std(),
        dist.crps(observed),
    ]
    return xr.Dataset({result.name: result for result in found})


@every_kind
@pytest.mark.parametrize("space", [GRID, STATIONS], ids=["grid", "stations"])
def test_results_are_lazy_and_the_same_under_any_chunks_and_order(make, space, no_compute):
    members, observed = ensemble(space), truth(space)
    expected = results(make(members), observed).compute()
    shuffled = members.transpose("number", *space, "step", "time").chunk(
        time=3, number=2, **{[*space][-1]: 4}
    )
    with no_compute():
        dist = make(shuffled)
        lazy = results(dist, observed)
        assert "t2m [K]" in repr(dist)
        assert all(array.chunks for array in dist.to_dataset(thresholds=273).values())
    xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).compute(), expected)
    assert expected.t2m.dims == ("time", "step", "quantile", *space)
    assert expected.threshold.values.tolist() == [274, 275.15]
    for array in expected.values():
        assert array.dtype == np.float32
        assert array.attrs["units"] == ("1" if array.name == "t2m_cdf" else "K")
        assert array.isel(time=0, step=0, **dict.fromkeys(space, 0)).isnull().all()
        assert array.isel(time=[1, 2]).notnull().all()


@every_kind
@pytest.mark.parametrize(
    "indexers",
    [{"step": 1}, {"time": [2, 1], "latitude": 1}, {"time": 1, "step": 0, "latitude": 2, "longitude": 3}],
)
def test_selecting_first_changes_nothing(make, indexers):
    dist = make(ensemble().chunk(time=2))
    xr.testing.assert_identical(results(dist.isel(indexers), truth()), results(dist, truth()).isel(indexers))


@every_kind
def test_a_store_gives_back_what_was_written(make, tmp_path):
    dist = make(ensemble().chunk(time=2))
    dist.isel(time=[2, 3]).to_zarr(tmp_path / "out.zarr", thresholds=["0 degC"])
    dist.isel(time=[0, 1]).to_zarr(tmp_path / "out.zarr", thresholds=["0 degC"])
    stored = open_calibrated(tmp_path / "out.zarr")
    for ask in (lambda d: d.quantile(), lambda d: d.cdf(273.15), lambda d: d.mean(), lambda d: d.std()):
        np.testing.assert_array_equal(ask(stored), ask(dist))
    assert stored.crps(truth()).name == "crps_quantiles"


@pytest.mark.parametrize("kind", ["normal", "student", "tukey", "mixture", "stored"])
def test_quantile_cdf_and_pdf_agree(kind):
    dist = KINDS[kind](ensemble()).isel(time=[1, 2])
    x = dist.quantile([0.15, 0.45, 0.85])
    assert abs(dist.cdf(x) - x["quantile"]).max() < 1e-3
    slope = (dist.cdf(x + 2**-9) - dist.cdf(x - 2**-9)) * 2**8
    assert abs(slope / dist.pdf(x) - 1).quantile(0.95) < 2e-3
    assert dist.pdf(275).attrs["units"] == "K-1"


@pytest.fixture
def dist():
    return KINDS["mixture"](ensemble())


def test_one_level_or_threshold_gives_a_scalar_coordinate(dist):
    xr.testing.assert_identical(dist.quantile(0.9), dist.quantile([0.9]).sel(quantile=0.9))
    xr.testing.assert_identical(dist.cdf("0 degC"), dist.cdf([273.15]).sel(threshold=273.15))
    assert dist.quantile(np.float32([0.9]))["quantile"].item() == 0.9
    assert dist.isel(time=[]).quantile().shape == (0, 2, 13, 3, 7)


def test_truth_is_matched_by_valid_time_label_and_unit(dist):
    celsius = (truth() - 273.15).assign_attrs(units="degC").isel(latitude=slice(None, None, -1))
    xr.testing.assert_allclose(dist.crps(celsius.to_dataset()), dist.crps(truth()), atol=1e-4)
    assert dist.crps(truth()).isel(time=-1, step=-1).isnull().all()
    case, value = dist.isel(time=1, step=1, latitude=0, longitude=2), truth()[3, 0, 2].item()
    for field in (celsius, celsius.assign_coords(step=np.timedelta64(0, "ns"))):
        np.testing.assert_allclose(dist.cdf(field)[1, 1, 0, 2], case.cdf(value), atol=1e-4)
    np.testing.assert_allclose(dist.cdf(celsius[3])[1, 1, 0, 2], case.cdf(value), atol=1e-4)


def test_stations_without_truth_are_left_out():
    with pytest.warns(GridcalWarning, match="no truth"):
        score = KINDS["steps"](ensemble(STATIONS)).crps(truth({"station": ["c", "b"]}), fair=True)
    assert (score.name, score.station.values.tolist()) == ("crps_fair", ["b"])


def test_products_say_where_there_is_no_forecast(dist):
    products = dist.sel(step="24h").to_dataset(quantiles=[0.9, 0.1], thresholds="0 degC")
    assert products.t2m_cdf.dims == ("time", "step", "threshold", "latitude", "longitude")
    assert products["quantile"].values.tolist() == [0.1, 0.9]
    assert (products.status.dtype, products.member_count.dtype) == (np.int8, np.int16)
    assert products.status[0, 0, 0, :2].values.tolist() == [3, 0]
    assert products.member_count[0, 0, 0, :2].values.tolist() == [0, 5]
    assert products.valid_time[0, 0] == np.datetime64("2020-01-02")
    assert "standard_name" not in products.t2m_sd.attrs


def test_products_read_each_block_of_parameters_once():
    reads = []

    def counted(block):
        reads.append(block.shape)
        return block

    members = ensemble().chunk(time=2)
    members = members.copy(data=members.data.map_blocks(counted, meta=members.data._meta))
    KINDS["mixture"](members).to_dataset(thresholds=[270]).compute(scheduler="synchronous")
    assert len(reads) == 2


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda d: d.quantile([10, 90]), "divide by 100"),
        (lambda d: d.quantile(0), "strictly between"),
        (lambda d: d.quantile(1e-30), "below 1e-20"),
        (lambda d: d.quantile([0.5, np.nan]), "nan"),
        (lambda d: d.quantile([0.5, 0.5]), "more than once"),
        (lambda d: d.quantile([]), "flat list"),
        (lambda d: d.quantile("median"), "must be numbers"),
        (lambda d: d.cdf([273.15, "0 degC"]), "more than once"),
        (lambda d: d.cdf(np.nan), "must be a number"),
        (lambda d: d.cdf("3 hPa"), "Cannot convert"),
        (lambda d: d.cdf(d.mean().isel(time=[0])), "lack 3"),
        (lambda d: d.cdf(truth().assign_coords(latitude=[1, 2, 3])), "grids differ"),
        (lambda d: d.crps(truth().to_dataset(name="d2m")), "no variable 't2m'"),
        (lambda d: d.crps(truth().isel(time=[0])), "do not overlap"),
        (lambda d: d.sel(lead="24h"), "no dimension 'lead'"),
        (lambda d: d.sel(step="12h"), "no case at step='12h'"),
        (lambda d: d.sel(step="soon"), "no case at step='soon'"),
        (lambda d: d.isel(time=9), "no case at time=9"),
        (lambda d: KINDS["steps"](ensemble()).pdf(275), "no density"),
    ],
)
def test_bad_input_is_named(dist, ask, message):
    with pytest.raises(GridcalError, match=message):
        ask(dist)
