"""Say what is wrong with a forecast and its truth, without fitting anything."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, reworded
from gridcal.data import pairing, units
from gridcal.data.checks.findings import Finding
from gridcal.data.checks.limits import Limits
from gridcal.data.checks.pairs import check_dates, check_pairs, sample_pairs
from gridcal.data.checks.sample import Pairs, read, stored_form, systems_in
from gridcal.data.checks.values import Block, LeftOut, check_members, check_truth
from gridcal.data.dims import stem
from gridcal.io.open.opening import Source, open_forecast, open_truth
from gridcal.model.cases import member_moments

_EFFORT = 4  # times the sample that a fit takes
_BLOCK = 2**25  # values that are read at once
_SEVERITIES = ("error", "warning", "note")


def check(
    forecast: Source, truth: Source, *, variable: str | None = None, forecast_variable: str | None = None
) -> list[Finding]:
    """What is wrong with these data, before anything is fitted.

    Every value is held to its limits, and a sample shows whether forecast and truth mean the same.

    Parameters
    ----------
    forecast, truth
        Whatever `open_forecast` and `open_truth` take.
    variable, forecast_variable
        The variable's name in the truth and, if that differs, in the forecast. Default: all that both have.

    Returns
    -------
    list
        Named tuples of `severity`, `kind` and `message`, the gravest first; none for sound data. An "error"
        would stop a fit, a "warning" would be shown, and a "note" appears only here.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2019", end="2019", leads=["48h"], region=(40, 60, 0, 20))
    >>> gc.check(sim.forecast, sim.truth)
    []
    >>> [finding.kind for finding in gc.check(sim.forecast, sim.truth.shift(time=1))]
    ['timing']
    """
    found = findings(open_forecast(forecast), open_truth(truth), [(variable, forecast_variable)])
    return [finding._replace(message=reworded(finding.message, "keyword")) for finding in found]


def findings(
    forecasts: xr.Dataset, truths: xr.Dataset, wanted: Sequence[tuple[str | None, str | None]]
) -> list[Finding]:
    """`check` for opened data and each pair of names, with messages that are not yet in the caller's form."""
    held = {key for name in forecasts.data_vars for key in (name, stem(str(name)))}
    names = [(str(name), str(name)) for name in truths.data_vars if name in held]
    if any(map(any, wanted)) or not names:
        names = [pairing.choose_variable(forecasts, truths, *pair) for pair in wanted]
    found = [*check_dates(forecasts["time"].values, "forecast"), *check_dates(truths["time"].values, "truth")]
    for name, forecast_name in names:
        found += _check(forecasts, forecast_name, truths[name])
    return sorted(dict.fromkeys(found), key=lambda finding: _SEVERITIES.index(finding.severity))


def _check(forecast: xr.Dataset, name: str, truth: xr.DataArray) -> Iterator[Finding]:
    try:
        forecast, truth = pairing.common_points(forecast, truth)
        pairing.require_overlap(forecast, truth)
        array = stored_form(forecast, name)
        pairing.require_comparable(array, units.convert(truth, array.attrs.get("units")))
    except GridcalError as error:
        yield Finding("error", "pairing", error.args[0])
        return
    systems = sample_pairs(forecast, name, truth, _EFFORT)
    yield from check_pairs(systems)
    pairs = next(iter(systems.values()))
    left_out = _in_truth(truth, pairs) | _in_forecast(array, systems)
    yield from (Finding("warning", "values", message) for message in left_out.messages())


def _in_truth(truth: xr.DataArray, pairs: Pairs) -> LeftOut:
    limits, left_out = Limits.of_record(pairs.truth.variable, *pairs.truth.record()), LeftOut()
    for rows in _blocks(truth):
        left_out |= check_truth(
            read(truth, {"time": rows}), limits, Block(truth["time"].values[rows], None, pairs.place)
        ).left_out
    return left_out


def _in_forecast(array: xr.DataArray, systems: dict[str, Pairs]) -> LeftOut:
    (dim, positions), left_out = systems_in(array), LeftOut()
    for system, pairs in systems.items():
        limits = Limits.of_record(pairs.forecast.variable, *pairs.forecast.record())
        for at, lead in enumerate(array["step"].values):
            for rows in _blocks(array):
                members = read(array, {"time": rows, "step": slice(at, at + 1), dim: positions[system]})[:, 0]
                (mean,), (sd,), _ = member_moments(members, [(0, members.shape[1])])
                block = Block(array["time"].values[rows], lead, pairs.place)
                left_out |= check_members(members, slice(None), mean, sd, limits, block).left_out
    return left_out


def _blocks(array: xr.DataArray) -> list[slice]:
    size = array.sizes["time"]
    length = int(np.clip(_BLOCK * size * array.sizes.get("step", 1) // array.size, 1, size))
    return [slice(first, first + length) for first in range(0, size, length)]
