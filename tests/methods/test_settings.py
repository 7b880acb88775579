import pytest

import gridcal as gc


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("EKDMOS", gc.EKDMOS()),
        (
            "ekdmos: seasons=none, predictors=[t2m, t2m@+6h]",
            gc.EKDMOS(seasons="none", predictors=["t2m", "t2m@+6h"]),
        ),
        ("mos:predictors=t2m@+6h,bounded=false", gc.MOS(predictors=["t2m@+6h"], bounded=False)),
        ("ekdmos:weights=[2,1e+1]", gc.EKDMOS(weights=[2, 10])),
        ("decaying:weight=.05,truth_delay=1d", gc.DecayingAverage(weight=0.05, truth_delay="24h")),
        ("blend+ekdmos:spread=none", gc.Chain(gc.Blend(), gc.EKDMOS(spread="none"))),
    ],
)
def test_text_names_a_method(text, expected):
    assert gc.method(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ekdmso", "no method 'ekdmso'. Did you mean 'ekdmos'"),
        ("ekdmos:season=none", "no setting 'season'. Did you mean 'seasons'"),
        ("ekdmos:spread=wide", "spread should be 'skill', 'adjust' or 'none', not 'wide'"),
        ("ekdmos:weights=[gefs=-1]", "weights should be greater than 0"),
        ("ekdmos:weights=[1,-1]", "weights should be greater than 0"),
        ("ekdmos:predictors=t2m,t850", r"lists as key=\[a,b\]"),
        ("ekdmos:predictors=[t2m", "brackets"),
        ("ekdmos:seasons=none,seasons=none", "given twice"),
        ("decaying:weight=nan", "weight should be a finite number"),
        ("decaying:truth_delay=6", "'6'"),
        ("reforecast:window=30", "window should be odd"),
        ("decaying+", "no method ''"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(gc.GridcalError, match=message):
        gc.method(text)


def test_settings_are_keyword_only():
    with pytest.raises(TypeError):
        gc.DecayingAverage(0.05)
