"""Names, ensembles and grids that follow from the keys alone."""

import subprocess
import sys
from pathlib import Path

import eccodes
import numpy as np
import pytest

import gridcal as gc
from gridcal import GridcalError
from gridcal.io.grib.dataset import inventory, open_grib
from tests.io.grib.builders import PROJECTIONS, RAIN, VALUES, message, projected, with_ncep_extension, write

HOUR = np.timedelta64(1, "h")
GFS_RAIN = RAIN | {"member": None, "productDefinitionTemplateNumber": 8, "generatingProcessIdentifier": 96}


@pytest.fixture
def read(tmp_path):
    return lambda *parts, **options: open_grib([write(tmp_path / "a.grib", *parts)], **options)


def test_a_field_has_one_name_whatever_is_read_with_it(tmp_path):
    rate = {"parameterCategory": 1, "parameterNumber": 7, "typeOfFirstFixedSurface": 1, "member": None}
    parts = [
        *(message(member=None, scaledValueOfFirstFixedSurface=height) for height in (2, 30, 80)),
        *(message(member=None, typeOfFirstFixedSurface=surface) for surface in (1, 7)),
        *(message(step=step, **GFS_RAIN) for step in ("0-6", "6-12", "0-12")),
        message(**rate),
        message(step="18-24", **GFS_RAIN | rate | {"typeOfStatisticalProcessing": 0}),
    ]
    paths = [write(tmp_path / str(at), part) for at, part in enumerate(parts)]
    alone = [inventory([path]).name.item() for path in paths]
    assert alone == [
        "t2m",
        "t_30m",
        "t_80m",
        "t",
        "t_tropopause",
        "tp",
        "tp",
        "tp_total",
        "prate",
        "prate_avg",
    ]
    assert dict(inventory(paths)[["name", "fields"]].values) == {name: alone.count(name) for name in alone}
    with pytest.raises(GridcalError, match="Did you mean 'prate_avg'"):
        open_grib(paths[-1:], variables=["prate"])


def test_an_unknown_models_total_cannot_join_its_buckets(tmp_path):
    gc.ingest(write(tmp_path / "a", message(step="6-12", **RAIN)), tmp_path / "a.zarr")
    with pytest.raises(GridcalError, match="interval of 6h"):
        gc.ingest(write(tmp_path / "b", message(step="0-12", member=1, **RAIN)), tmp_path / "a.zarr")


def test_two_levels_that_share_a_name_can_be_asked_for(read):
    cloud = {"parameterCategory": 6, "parameterNumber": 1}
    parts = [message(value, typeOfFirstFixedSurface=surface, **cloud) for value, surface in ((1, 1), (2, 10))]
    with pytest.raises(GridcalError, match="Ask for tcc_surface or tcc_atmosphere"):
        read(*parts)
    assert read(*parts, variables=["tcc_atmosphere"]).tcc_atmosphere.mean() == 2


def test_nceps_grib1_ensemble(read):
    octets = [(1, 1, 1), (1, 2, 1), (3, 1, 1), (2, 1, 1), (5, 1, 1), (5, 1, 11)]
    plain = [message(value, sample="GRIB1") for value in range(6)]
    data = read(*(with_ncep_extension(content, *own) for content, own in zip(plain, octets, strict=True)))
    data = data.mean(["time", "step", "latitude", "longitude"])
    assert dict(zip(data.number.values, data.gh500.values, strict=True)) == {0: 1, 1: 2, 101: 3}
    assert (data.gh500_hres, data.gh500_mean, data.gh500_sd) == (0, 4, 5)
    for product in ((4, 1, 1), (5, 1, 12)):
        with pytest.raises(GridcalError, match="ensemble products"):
            read(with_ncep_extension(plain[0], *product))


def test_ecmwfs_grib1_rain_runs_from_the_start(read):
    keys = {"table2Version": 128, "indicatorOfParameter": 228, "indicatorOfTypeOfLevel": 1, "level": 0}
    data = read(message(sample="GRIB1", timeRangeIndicator=0, **keys))
    assert (data.tp.attrs["cell_methods"], data.tp_interval) == ("time: sum", 24 * HOUR)


@pytest.mark.parametrize("name", PROJECTIONS)
@pytest.mark.parametrize("mode", [0b0000, 0b1000, 0b1100, 0b0110, 0b0001])
def test_a_projection_stored_from_any_corner(read, name, mode):
    """The reference is ecCodes' reading of the same grid, stored from the south-west."""
    expected = read(projected(name)).t2m.squeeze().load()
    order = slice(None, None, 1 if mode & 0b0100 else -1), slice(None, None, -1 if mode & 0b1000 else 1)
    corner, stored = expected[order][0, 0], VALUES[order].copy()
    if mode & 0b0001:
        stored[1] = stored[1, ::-1]
    first = float(corner.latitude), float(corner.longitude) % 360
    found = read(
        projected(name, first, stored.T if mode & 0b0010 else stored, scanningMode=mode << 4)
    ).t2m.squeeze()
    np.testing.assert_array_equal(found, VALUES)
    np.testing.assert_allclose(found.latitude, expected.latitude, atol=1e-4)
    np.testing.assert_allclose(found.longitude, expected.longitude % 360, atol=1e-4)


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("regional", [False, True])
def test_reduced_gaussian_points_agree_with_eccodes(read, edition, regional):
    handle = eccodes.codes_grib_new_from_samples(f"reduced_gg_pl_32_grib{edition}")
    if regional:
        eccodes.codes_set(handle, "longitudeOfFirstGridPointInDegrees", 350 if edition == 2 else -10)
        eccodes.codes_set(handle, "longitudeOfLastGridPointInDegrees", 33)
        size = sum(33 * n // 360 + 10 * n // 360 + 1 for n in eccodes.codes_get_array(handle, "pl"))
        if edition == 2:
            eccodes.codes_set(handle, "numberOfDataPoints", int(size))
        eccodes.codes_set_values(handle, np.arange(size, dtype=float))
    data = read(eccodes.codes_get_message(handle))
    np.testing.assert_allclose(data.latitude, eccodes.codes_get_array(handle, "latitudes"), atol=1e-6)
    apart = data.longitude.values - eccodes.codes_get_array(handle, "longitudes")
    np.testing.assert_allclose((apart + 180) % 360, 180, atol=1e-6)


def test_a_box_and_a_point_on_a_real_global_grid(real_data):
    from gridcal.data.selection import select

    data = gc.open_forecast(real_data / "grib" / "gefs_2006_p05_prmsl.grib2").prmsl
    assert select(data, region="-90,90,-10,10").sizes["longitude"] == 21
    assert gc.regrid(data, select(data, region="45,45,-75,-75")).values.item() == 103179


def test_damaged_messages_give_data_or_a_clear_error(tmp_path):
    command = [sys.executable, "-m", "tests.io.grib.mutants", tmp_path / "mutant", "500"]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[3], capture_output=True, text=True, errors="replace", timeout=120
    )
    assert done.returncode == 0, (done.stdout[-20:], done.stderr[-2000:])
    assert min(done.stdout.count("True"), done.stdout.count("False")) > 100
