"""Calibrated members answer questions about several leads, places and variables better than raw ones."""

import pytest

import gridcal as gc
from benchmarks import joint

pytestmark = pytest.mark.filterwarnings("ignore::gridcal.GridcalWarning")


def test_the_daily_maximum_beats_the_raw_ensembles(real_data):
    (result,) = joint.daily_maximum(real_data / "pairs")
    assert result.ratio > 1.05


def test_past_errors_give_a_single_run_a_better_order_than_chance_over_a_week(real_data):
    energy, variogram = joint.single_run(real_data / "pairs", ("186h",), ("t2m",))
    assert energy.ratio > 1.001 and variogram.ratio > 1.001


def test_midpoints_give_a_tail_its_share_of_the_members():
    sim = gc.simulate(
        start="2019-01", end="2019-03", leads=["120h"], region=(40, 60, 0, 120), members={"gefs": 9}
    )
    raw, chance = sim.forecast.compute(), sim.ideal.cdf("0degC").values.ravel()
    plain, middle = (
        gc.probability(sim.ideal.members(like=raw, midpoints=on), "t2m < 0degC").values.ravel() - chance
        for on in (False, True)
    )
    tail = (chance > 0.02) & (chance < 0.2)
    assert tail.sum() > 100 and plain[tail].mean() < -0.03 and abs(middle[tail].mean()) < 0.01
    assert abs(middle).max() < 0.5 / 9 + 1e-3


def test_area_probabilities_are_reliable():
    (result,) = joint.area_probabilities(("t2m",))
    assert result.error < 0.03 and result.ratio > 1
