import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridcal.cli.arguments import with_repeated_flags
from gridcal.cli.main import _program

COMMANDS = _program(["fit", "apply"]).commands


def parse(name, words):
    return COMMANDS[name].make_context(name, with_repeated_flags(words, COMMANDS[name].params)).params


@given(
    forecast=st.sampled_from(["--forecast g=a c=b", "--forecast g=a --forecast c=b", "--forecast=g=a c=b"]),
    method=st.sampled_from(["mos", "decaying+ekdmos:predictors=[t2m,t850]"]),
    order=st.permutations(range(6)),
)
def test_the_parts_come_in_any_order(forecast, method, order):
    parts = [forecast, method, "--truth t", "-o m", "--reforecast r1.nc r2.nc", "--overwrite"]
    found = parse("fit", " ".join(parts[at] for at in order).split())
    assert (found["method"], found["truth"], found["store"]) == (method, "t", "m")
    assert (list(found["forecast"]), list(found["reforecast"])) == (["g=a", "c=b"], ["r1.nc", "r2.nc"])


@pytest.mark.parametrize(
    "line",
    ["m.zarr --forecast a b -o out", "--forecast a b m.zarr -o out", "-oout --forecast a b -- m.zarr"],
)
def test_the_model_comes_before_or_after(line):
    found = parse("apply", line.split())
    assert (found["model"], list(found["forecast"])) == ("m.zarr", ["a", "b"])


def test_values_may_be_negative():
    found = parse(
        "apply", ["m", "--forecast", "a", "--thresholds", "-5degC,0", "--region", "-9,0,-9,0", "-o", "c"]
    )
    assert (found["thresholds"], found["region"]) == ("-5degC,0", "-9,0,-9,0")
