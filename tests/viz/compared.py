"""One small comparison, made once for the tests of the figures and the report."""

from functools import cache

import gridcal as gc

SIM = gc.simulate(
    start="2018", end="2019", leads=["24h", "120h"], region=(40, 60, 0, 20), members={"gefs": 5}
)


@cache
def compared():
    return gc.compare(["decaying", "mos"], SIM.forecast, SIM.truth, by="season", thresholds="0 degC")
