import runpy
from pathlib import Path

import xarray as xr


def test_several_leads_beat_one_and_both_extremes_share_their_predictors():
    main = runpy.run_path(str(Path(__file__).parents[2] / "workflows" / "daytime_maximum.py"))["main"]
    (one, _), (several, for_maximum), (_, for_minimum) = main().values()
    assert several < one < 1
    xr.testing.assert_equal(for_maximum, for_minimum)
    assert for_maximum.sel(predictor=["t2m@-3h", "t2m@-9h"]).any()
