"""The recipe of six variables and three systems, left alone through 40 simulated days with a year's mishaps."""

import re

import numpy as np
import pytest

from gridcal.io.stores.identity import open_store
from tests.jobs.service import DAY, FIRST, MEMBERS, SIX_VARIABLES, STATIONS, SYSTEMS, Service

DAYS = range(40, 80)
LATE, CORRUPT, NEW_STATION, UPGRADE, REFIT = 41, 43, 45, 55, 77
QUICK = (
    re.sub('"emos:?', '"emos:min_cases=8,', SIX_VARIABLES)
    .replace(',"', '"')
    .replace('every = "30d"', 'check = "3d"')
    .replace('"health.html"', "false")
)
#: By day, the exit status and what stderr says, where those are not 0 and nothing.
EXPECTED = {
    LATE: (3, "Going on without a system: cmc"),
    LATE + 1: (0, "calibrated again"),
    CORRUPT: (3, "Left inbox/ai/043.nc for a later run"),
    CORRUPT + 1: (0, "calibrated again"),
    NEW_STATION: (0, "Added to the stations"),
    **dict.fromkeys(
        range(UPGRADE + 2, REFIT), (4, "t2m at leads .*, since 2019-02-26: the bias has drifted")
    ),
    REFIT + 1: (0, "Added to the stations"),
}


def deliver(service, day):
    days = range(day + 1) if day == DAYS[0] else day
    service.deliver(days, ["gefs"], shift={"gefs": 12 * (day >= UPGRADE)})
    stations = STATIONS if day >= NEW_STATION else STATIONS[:-1]
    service.deliver(days, ["ai", "truth"] + ["cmc"] * (day != LATE), stations=stations)
    if day == CORRUPT:
        path = service.folder / f"inbox/ai/{day:03d}.nc"
        path.write_bytes(path.read_bytes()[:-40])
    if late := {LATE + 1: "cmc", CORRUPT + 1: "ai"}.get(day):
        service.deliver(day - 1, [late])


def check_products(service, day, before):
    """Returns each variable's quantiles, as (start, lead, level, station)."""
    absent, issued = {LATE: "cmc", CORRUPT: "ai"}.get(day), {}
    for name in service.variables:
        output = open_store(service.part("stations.zarr", name), kind="calibrated")
        assert np.array_equal(output["time"], FIRST + np.arange(DAYS[0], day + 1) * DAY)
        assert output["station"].values.tolist() == (STATIONS if day > REFIT else STATIONS[:-1])
        assert not output["in_sample"].any()
        issued[name], members = output[name].values, output["member_count"].values
        assert (np.diff(issued[name][-1], axis=1) >= 0).all(), (day, name)
        assert (members[-1] == MEMBERS - SYSTEMS.get(absent, 0)).all()
        assert (members[:-1, :, :11] == MEMBERS).all()
        if before and day - 1 not in (LATE, CORRUPT):  # what was issued stays
            np.testing.assert_array_equal(issued[name][:-1, ..., :11], before[name][..., :11])
    assert not (issued["d2m"] > issued["t2m"]).any() and not (issued["si10"] > issued["i10fg"]).any()
    assert not any((issued[name] < 0).any() for name in service.variables) and not (issued["tcc"] > 100).any()
    truth = service.world["truth"]["t2m"].sel(time=FIRST + (day + np.array([1, 2])) * DAY).values
    error = np.mean(issued["t2m"][-1, :, 1, :11] - truth[:, :11])
    assert error > 2 if UPGRADE <= day <= REFIT else abs(error) < 2, (day, error)
    return issued


def test_day_by_day(tmp_path):
    service, issued = Service(tmp_path, QUICK, DAYS[-1] + 2), {}
    for day in DAYS:
        deliver(service, day)
        if day == REFIT:  # as the alarm advises
            old = service.model_id()
            service.recipe.write_text(QUICK.replace('"730d"', '"2019-02-25/"'))
        code, said = EXPECTED.get(day, (0, "^$"))
        assert re.search(said, service.run(*["--refit"] * (day == REFIT), code=code).err), day
        issued = check_products(service, day, issued)

    assert service.made_by(REFIT) == old == service.model_id("model.zarr.previous")
    assert service.made_by(REFIT + 1) == service.model_id() != old
    for quantiles in issued.values():
        assert np.array_equal(np.isfinite(quantiles[..., -1]).all((1, 2)), np.array(DAYS) > REFIT)
    history = service.history
    assert history.groupby("variable")["day"].nunique().to_dict() == dict.fromkeys(issued, len(DAYS) - 1)
    truth = service.world["truth"].sel(time=FIRST + DAYS[-1] * DAY)
    for name, rows in history.groupby("variable"):
        error = service.output_of(name)[f"{name}_mean"][-2, 0].values - truth[name].values
        assert rows["bias"].iloc[-2] == pytest.approx(error.mean(), abs=1e-4)
