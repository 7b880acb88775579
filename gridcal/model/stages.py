"""A method as a row of stages, each of which sees the cases as those before it have corrected them.

Most methods are one stage. In a chain, the parameters of all but the last begin with the stage's name.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.selection import duration
from gridcal.distributions.base import Distribution
from gridcal.engine.record import Record
from gridcal.model import calling
from gridcal.model.cases import corrected, variables, where, with_members, with_truth
from gridcal.model.contract import AcrossLeads, Contract, Correction, Needs, Running
from gridcal.model.parameters import Parameter


def stages(method: Contract) -> Iterator[tuple[str, Contract]]:
    """Each stage with the prefix of its parameters."""
    *earlier, last = method._stages()
    names = [stage._name for stage in method._stages()]
    for position, stage in enumerate(earlier):
        yield f"{stage._name}{position + 1 if names.count(stage._name) > 1 else ''}_", stage
    yield "", last


def last(method: Contract) -> Contract:
    """The stage that gives the forecast."""
    return method._stages()[-1]


def settings(method: Contract) -> list[dict[str, Any]]:
    """Each stage with its settings."""
    return [{"method": stage._name, **stage._settings()} for stage in method._stages()]


def further_settings(method: Contract) -> dict[str, Any]:
    """The changed settings that the last stage keeps out of `settings`."""
    final = last(method)
    return final.model_dump(mode="json", exclude=set(final._settings()), exclude_defaults=True)


def needs(method: Contract) -> Needs:
    """What the stages need together."""
    *earlier, own = (stage._needs() for stage in method._stages())
    if not earlier:
        return own
    return replace(
        own,
        predictors=None if any(other.predictors is None for other in earlier) else own.predictors,
        # What the last stage derives from the members, it must derive from corrected ones.
        members=own.derives or any(other.members for other in (*earlier, own)),
        derives=False,
        own_reforecast=any(other.own_reforecast for other in (*earlier, own)),
        forecast=True,
        truth=True,
    )


def kept(methods: Sequence[Contract], cases: xr.Dataset) -> xr.Dataset:
    """What training needs of cases that have just been read."""
    wanted = list(map(needs, methods))
    for method, own in zip(methods, wanted, strict=True):
        cases = cases.assign(method._derive(cases)) if own.derives else cases
    if any(own.members for own in wanted):
        return cases
    return cases.drop_vars([name for name, array in cases.items() if "number" in array.dims])


def state(method: Contract) -> dict[str, Parameter]:
    """The parameters that go on learning. A model need not have them all."""
    running = [(prefix, stage) for prefix, stage in stages(method) if isinstance(stage, Running)]
    return {prefix + name: own for prefix, stage in running for name, own in stage._state().items()}


def spans_leads(method: Contract, record: Record) -> bool:
    """Whether its last stage learns from all leads of this record together."""
    final = last(method)
    return isinstance(final, AcrossLeads) and final._spans_leads(record)


def learns(method: Contract) -> bool:
    """Whether it has a running state."""
    return bool(state(method))


def open_for(method: Contract) -> np.timedelta64:
    """How long before the newest truth a case is closed, and enters the state for good."""
    grace = max(stage.grace for stage in method._stages() if isinstance(stage, Running) and stage._state())
    return np.timedelta64(grace, "D") + duration(method.truth_delay)


def lookback(method: Contract, step: Any, position: int = 0) -> Any:
    """How much earlier a stage closes: a later one needs its bias at the starts of all cases that are still open."""
    later = sum(map(learns, method._stages()[position:])) - 1
    return (step + duration(method.truth_delay)) * max(later, 0)


def train(method: Contract, cases: xr.Dataset, *, before_last: bool = False) -> tuple[xr.Dataset, xr.Dataset]:
    """The parameters of the stages whose scope is the point, and the cases as the last stage gets them."""
    parts, old = [], None
    if needs(method).own_reforecast and cases.attrs["has_reforecast"]:
        old, cases = (where(cases, cases["reforecast"].values == flag) for flag in (True, False))
    for prefix, stage in stages(method):
        if stage.scope != "point" or (before_last and not prefix):
            break
        given = cases
        if stage._needs().own_reforecast:
            if old is not None:
                given = xr.concat(
                    [old, cases], "time", data_vars="minimal", coords="minimal", compat="override"
                )
            old, cases = None, cases.assign_attrs(has_reforecast=False)
        own = calling.train(stage, given)
        parts.append(_prefixed(own, prefix))
        if prefix:
            cases = _passed_on(stage, _issued(stage, own, cases), cases)
    return parts[0] if len(parts) == 1 else xr.merge(parts, join="exact", compat="override"), cases


def scan(
    method: Contract,
    parameters: xr.Dataset,
    cases: xr.Dataset,
    since: np.datetime64,
    until: np.datetime64 | None,
) -> xr.Dataset:
    """The state, which has learnt the cases valid up to `since`, once it has learnt those up to `until`.

    Without `until`, what each start was issued instead.
    """
    valid = cases["valid_time"].values
    found: dict[str, xr.Variable] = {}
    for position, (prefix, stage) in enumerate(stages(method)):
        own, lag = _of_stage(parameters, prefix), lookback(method, cases["step"].values, position)
        followed = any(map(learns, method._stages()[position + 1 :]))
        if isinstance(stage, Running) and stage._state():
            if until is not None:
                new = where(cases, (valid > since - lag) & (valid <= until - lag))
                found |= {
                    prefix + name: array for name, array in variables(stage._scan(own, new, False)).items()
                }
            if until is None or followed:
                before, own = own, _issued(stage, own, with_truth(cases, valid > since - lag))
                issued = {name: array for name, array in variables(own).items() if name not in before}
                found |= {prefix + name: array for name, array in issued.items() if until is None}
        if not followed:
            break
        cases = _passed_on(stage, own, cases)
    return xr.Dataset(found)


def calibrate(method: Contract, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
    """The last stage's forecast. The parameters hold what running stages issued for these starts."""
    *earlier, (_, final) = stages(method)
    for prefix, stage in earlier:
        cases = _passed_on(stage, _of_stage(parameters, prefix), cases)
    return calling.calibrate(final, parameters, cases)


def lookup(
    method: Contract, labels: xr.Dataset, step: np.timedelta64, valid: np.ndarray
) -> dict[str, np.ndarray]:
    """The positions of the parameters that any stage needs for cases valid at these times."""
    found: dict[str, np.ndarray] = {}
    for stage in method._stages():
        found |= {
            dim: np.union1d(own, found.get(dim, own))
            for dim, own in stage._lookup(labels, step, valid).items()
        }
    return found


def _issued(stage: Contract, parameters: xr.Dataset, cases: xr.Dataset) -> xr.Dataset:
    if not (isinstance(stage, Running) and stage._state()):
        return parameters
    scanned = variables(stage._scan(parameters, cases, True))
    return parameters.assign({name: array for name, array in scanned.items() if "time" in array.dims})


def _passed_on(stage: Contract, parameters: xr.Dataset, cases: xr.Dataset) -> xr.Dataset:
    if isinstance(stage, Correction):
        return corrected(cases, stage._bias(parameters, cases))
    members = calling.calibrate(stage, parameters, cases)._arrays.get("members")
    if members is None or members.shape != cases["members"].shape:
        raise GridcalError(
            f"{type(stage).__name__}.calibrate must return gc.Members, one for each that it was given, "
            "if another method is to follow it."
        )
    return with_members(cases, members.values)


def _prefixed(parameters: xr.Dataset, prefix: str) -> xr.Dataset:
    return (
        parameters.rename_vars({name: f"{prefix}{name}" for name in parameters.data_vars})
        if prefix
        else parameters
    )


def _of_stage(parameters: xr.Dataset, prefix: str) -> xr.Dataset:
    if not prefix:
        return parameters
    own = {
        name.removeprefix(prefix): array
        for name, array in variables(parameters).items()
        if name.startswith(prefix)
    }
    return xr.Dataset(own, parameters.coords, parameters.attrs)
