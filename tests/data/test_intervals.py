import numpy as np
import pytest

from gridcal import MOS, GridcalError, GridcalWarning, ingest, open_forecast, open_truth
from gridcal.data import pairing
from tests.labelled import STATIONS, forecast, hours, truth


def described(data, **attrs):
    return data.assign(t2m=data.t2m.assign_attrs(attrs))


def bounded(data, dim, before, after=0, statistic="maximum"):
    ends = data[dim].values[:, None] + hours(-before, after)
    data = data.assign(ends=((dim, "two"), ends)).assign_coords({dim: data[dim].assign_attrs(bounds="ends")})
    return described(data, cell_methods=f"area: mean time: {statistic}")


def compare(predicted, observed):
    pairing.require_comparable(open_forecast(predicted).t2m, open_truth(observed).t2m)


def test_intervals_come_from_time_bounds(tmp_path):
    bounded(truth(), "time", 24).to_netcdf(
        tmp_path / "t.nc", encoding={"time": {"units": "hours since 2020-01-01"}}
    )
    assert (open_truth(tmp_path / "t.nc").t2m_interval == hours(24)[0]).all()
    np.testing.assert_array_equal(open_forecast(bounded(forecast(), "step", 6)).t2m_interval, hours(6, 6))


def test_the_attributes_of_cfgrib_tell_the_interval_of_one_lead_only():
    data = described(forecast(), GRIB_stepType="max", GRIB_stepRange="18-24")
    assert open_forecast(data).t2m.cell_methods == "time: maximum"
    assert "t2m_interval" not in open_forecast(data).coords
    np.testing.assert_array_equal(open_forecast(data.isel(step=0)).t2m_interval, hours(6))


@pytest.mark.parametrize(
    ("predicted", "message"),
    [
        (bounded(forecast(), "step", 6), "covers 6h, but the truth's 24h"),
        (bounded(forecast(), "step", 24, statistic="sum"), "a sum over time, but .* a maximum"),
        (bounded(forecast(), "step", 0, 24), "start of their intervals"),
        (described(forecast(), GRIB_stepType="instant"), "an instant"),
        (described(forecast(), cell_methods="time: point"), "an instant"),
    ],
)
def test_another_quantity_is_refused_without_reading(predicted, message, no_compute):
    observed = bounded(truth(), "time", 24)
    with no_compute():
        compare(forecast(), observed)
        compare(bounded(forecast(), "step", 24), observed)
        with pytest.raises(GridcalError, match=message):
            compare(predicted, observed)


@pytest.mark.parametrize("predicted", [forecast(), bounded(forecast(), "step", 0, 24)])
def test_times_that_begin_their_intervals_are_never_paired_without_a_word(predicted):
    with pytest.warns(GridcalWarning, match="truth's times are the start of their intervals"):
        compare(predicted, bounded(truth(), "time", 0, 24))


@pytest.mark.parametrize(
    ("later", "message"),
    [
        (bounded(truth(), "time", 0, 24), "maximum labelled at its start"),
        (bounded(truth(), "time", 24, statistic="mean"), "mean"),
        (described(truth(), GRIB_stepType="instant"), "point"),
    ],
)
def test_another_quantity_joins_neither_files_nor_an_archive(later, message, tmp_path):
    parts = [bounded(truth(), "time", 24).isel(time=slice(4)), later.isel(time=slice(4, None))]
    with pytest.raises(GridcalError, match=message):
        open_truth(parts)
    ingest(parts[0], tmp_path / "a.zarr", kind="truth", checks=False)
    with pytest.raises(GridcalError, match=message):
        ingest(parts[1], tmp_path / "a.zarr", kind="truth", checks=False)


def test_kelvins_against_an_unlabelled_truth_in_celsius_are_caught():
    kelvins, celsius = described(forecast() / 100 + 280, units="K"), (truth() / 100 + 5).drop_attrs()
    with pytest.raises(GridcalError, match=r"truth has no units.*units='degC'"):
        compare(kelvins, celsius)
    with pytest.raises(GridcalError, match="as if one were in K"):
        compare(kelvins.drop_attrs(), celsius)
    with pytest.raises(GridcalError, match="truth has no units"):
        MOS().fit(kelvins, celsius)
    with pytest.raises(GridcalError, match=r"forecast has no units.*units='K'"):
        MOS().fit(kelvins.drop_attrs(), described(celsius, units="degC"))
    compare(kelvins, celsius + 273)
    compare(kelvins, open_truth(celsius, units="degC"))
    compare(described(kelvins, units="W m-2"), celsius)
    assert "units" not in celsius.t2m.attrs


def test_stations_stored_as_numbers_meet_their_leading_zeros():
    observed = open_truth(truth(STATIONS, station=["04", "003", "02", "1"])).t2m
    _, paired = pairing.common_points(forecast(STATIONS, station=[1, 2, 3, 4]), observed)
    assert paired[0].values.tolist() == [3, 2, 1, 0]
