"""Calibrated members answer questions about several leads, places and variables better than raw ones."""

import pytest

from benchmarks import joint

pytestmark = pytest.mark.filterwarnings("ignore::gridcal.GridcalWarning")


def test_the_daily_maximum_beats_the_raw_ensembles(real_data):
    (result,) = joint.daily_maximum(real_data / "pairs")
    assert result.ratio > 1.05


def test_area_probabilities_are_reliable():
    (result,) = joint.area_probabilities(("t2m",))
    assert result.error < 0.03 and result.ratio > 1
