"""A running state with the cases that it has not closed yet, which a model carries so that truth may come late.

Among a model's parameters, the state has two copies. `closed_*` has learnt the cases valid up to `closed_until`,
for good. Later cases lie in `open_*`, along `open_start`, and are learnt afresh at each update and replay, which
gives the copy without a prefix. So the result does not depend on the order in which things arrive.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.grids import as_slice
from gridcal.engine.reading import absent
from gridcal.engine.record import MOMENTS
from gridcal.model import stages
from gridcal.model.cases import by_cycle, variables, where, with_members
from gridcal.model.contract import Contract, Correction

NEVER = np.datetime64("1700-01-01", "ns")  # the `closed_until` of a state that has closed nothing
ALWAYS = np.datetime64("2200-01-01", "ns")

#: What a model stores of its open cases, by their names in the cases.
_STORED = dict(zip(MOMENTS, ("open_mean", "open_sd", "open_count"), strict=True))
_STORED |= {"members": "open_members", "truth": "open_truth"}
_ORDER = ("system", "time", "number", "point")


@dataclass(frozen=True)
class Memory:
    """The state of one lead, for each cycle, and its open cases."""

    method: Contract
    cycles: Sequence[int]
    closed: Sequence[xr.Dataset]
    until: np.datetime64
    #: In order of their starts. Until the first cases are added, these are a model's bare arrays, or None.
    open: xr.Dataset | None = None

    @classmethod
    def of(cls, method: Contract, stored: xr.Dataset, until: np.datetime64 = NEVER) -> Self:
        """From one lead of what `remembered` gave. A state without open cases has learnt up to `until`."""
        cycles, names = (
            stored["cycle"].values.tolist(),
            [own for own in stages.state(method) if own in stored],
        )
        closed = [
            of_cycle(xr.Dataset({name: stored.variables[name] for name in names}), i)
            for i in range(len(cycles))
        ]
        if "closed_until" not in stored:
            return cls(method, cycles, closed, until)
        held = xr.Dataset({name: stored[own].variable for name, own in _STORED.items() if own in stored})
        held = held.assign_coords(open_start=stored["open_start"].values).rename(open_start="time")
        return cls(
            method,
            cycles,
            closed,
            np.datetime64(stored["closed_until"].item(), "ns"),
            held.transpose(*_ORDER, missing_dims="ignore"),
        )

    def add(self, cases: xr.Dataset) -> Self:
        """With these cases. What is given wins, unless it is too late or has fewer members."""
        has_members, held = _keeps_members(self.method), self.open
        names = ["members", "truth"] if has_members else [*MOMENTS, "truth"]
        given, step = cases["time"].values, cases["step"].values
        old = given[:0] if held is None else held["time"].values
        starts = np.union1d(old, given)

        def along(data: xr.Dataset | None, name: str, own: np.ndarray) -> xr.Variable:
            like = cases.variables[name if name in cases else "ensemble_mean"]
            like = like if name in cases else like.isel(system=0)
            if data is not None and name in data and len(own) == len(starts):
                return data.variables[name]
            shape = [len(starts) if dim == "time" else size for dim, size in like.sizes.items()]
            whole = xr.Variable(like.dims, np.full(shape, absent(like.dtype)))
            if data is not None and name in data:
                whole[{"time": as_slice(np.searchsorted(starts, own))}] = data.variables[name]
            return whole

        new = {name: along(cases, name, given) for name in names}
        in_time = xr.Variable("time", starts + step > self.until)
        if len(old) or not (in_time.all() or self.until == ALWAYS):
            before = {name: along(held, name, old) for name in names}
            wins: dict[str, Any] = {name: new[name].notnull() for name in ("members", "truth") if name in new}
            if not has_members:
                better = new["ensemble_mean"].notnull() & (new["member_count"] >= before["member_count"])
                wins |= dict.fromkeys(MOMENTS, better)
            new = {name: own.where(wins[name] & in_time, before[name]) for name, own in new.items()}
        times = {"time": starts, "valid_time": ("time", starts + step)}
        both = xr.Dataset(new, cases.drop_dims("time").coords, cases.attrs).assign_coords(times)
        return replace(self, open=with_members(both, both["members"].values) if has_members else both)

    def close(self, fixed: xr.Dataset, until: np.datetime64) -> Self:
        """Once the state has learnt the cases valid up to `until`. `fixed` holds the other parameters, by cycle."""
        assert self.open is not None
        if until <= self.until:
            return self
        closed = self._scanned(fixed, self.open, until)
        needed = self.open["valid_time"].values > until - stages.lookback(
            self.method, self.open["step"].values
        )
        return replace(self, closed=closed, until=until, open=where(self.open, needed).copy(deep=True))

    def issued(self, fixed: xr.Dataset, starts: np.ndarray) -> list[xr.Dataset]:
        """For each cycle, what the state gave those of these starts that belong to it."""
        assert self.open is not None
        history = where(self.open, self.open["time"].values <= starts[-1])
        wanted = (np.isin(own["time"].values, starts) for own in by_cycle(history, self.cycles))
        return list(map(where, self._scanned(fixed, history, None), wanted))

    def stored(self, fixed: xr.Dataset, known_until: np.datetime64, keep: np.ndarray) -> xr.Dataset:
        """All that a model holds of a state that knows the truth up to `known_until`, with the open starts `keep`."""
        done = self.close(fixed, closing(self.method, known_until))
        assert done.open is not None
        current, closed = by_cycles(done._scanned(fixed, done.open, ALWAYS)), by_cycles(done.closed)
        lag = stages.lookback(self.method, done.open["step"].values)
        held = where(done.open, done.open["valid_time"].values > done.until - lag)
        names = ["members", "truth"] if _keeps_members(self.method) else [*MOMENTS, "truth"]
        held = held[names].reset_coords(drop=True).reindex(time=keep, fill_value={"member_count": 0})
        held = held.rename({"time": "open_start"} | {name: _STORED[name] for name in names})
        state = {f"closed_{name}": array.variable for name, array in closed.items()}
        return current.assign(
            state | {"closed_until": done.until, "known_until": known_until, **held.data_vars}
        )

    def _scanned(self, fixed: xr.Dataset, cases: xr.Dataset, until: np.datetime64 | None) -> list[xr.Dataset]:
        return [
            stages.scan(
                self.method, of_cycle(fixed, position).assign(variables(state)), own, self.until, until
            )
            for position, (state, own) in enumerate(
                zip(self.closed, by_cycle(cases, self.cycles), strict=True)
            )
        ]


def of_cycle(parameters: xr.Dataset, position: int) -> xr.Dataset:
    """The parameters of one cycle."""
    return parameters.isel(cycle=position, drop=True, missing_dims="ignore")


def by_cycles(parameters: Sequence[xr.Dataset]) -> xr.Dataset:
    """The parameters of each cycle, along `cycle`."""
    if len(parameters) == 1:
        return parameters[0].expand_dims("cycle")
    try:
        return xr.concat(
            parameters, "cycle", data_vars="all", coords="minimal", compat="override", join="exact"
        )
    except ValueError as error:
        raise GridcalError(f"train must give the same parameters for every cycle: {error}") from None


def closing(method: Contract, known_until: Any) -> Any:
    """The valid time up to which cases are closed."""
    return np.where(np.isnat(known_until), NEVER, known_until - stages.open_for(method))[()]


def starts_to_keep(
    method: Contract, starts: np.ndarray, steps: np.ndarray, known_until: np.ndarray
) -> np.ndarray:
    """Those of `starts` that are open at some lead; at least the last, since a store has no empty dimensions."""
    earliest = (closing(method, known_until) - stages.lookback(method, steps) - steps).min()
    return starts[min(np.searchsorted(starts, earliest, side="right"), len(starts) - 1) :]


def is_running(name: object, method: Contract) -> bool:
    """Whether a parameter changes in an update."""
    if not stages.learns(method):
        return False
    return name in stages.state(method) or name == "known_until" or str(name).startswith(("open_", "closed_"))


def fixed_part(method: Contract, parameters: xr.Dataset) -> xr.Dataset:
    """The parameters that no update changes."""
    fixed = parameters.drop_vars([name for name in parameters.data_vars if is_running(name, method)])
    return fixed.drop_dims("open_start", errors="ignore")


def remembered(method: Contract, parameters: xr.Dataset, *, with_open_cases: bool) -> xr.Dataset:
    """What `Memory.of` takes: the closed state and the open cases, or else the state as it stands."""
    prefix = "closed_" if with_open_cases else ""
    arrays = {
        name: parameters.variables[prefix + name] for name in stages.state(method) if name in parameters
    }
    if with_open_cases:
        arrays |= {
            name: parameters.variables[name]
            for name in (*_STORED.values(), "closed_until")
            if name in parameters
        }
    return xr.Dataset(arrays, parameters.coords)


def restart(method: Contract, parameters: xr.Dataset, system: str) -> xr.Dataset:
    """The parameters with one system's open cases dropped, and its state cold; all of a state that they share."""
    owners = [owner for owner, _ in parameters.attrs["members"]]
    others = {"system": xr.Variable("system", np.array(parameters.attrs["systems"]) != system)}
    others["number"] = xr.Variable("number", np.array(owners, str) != system)
    fresh = {}
    for prefix, stage in stages.stages(method):
        kept = others["system"] if isinstance(stage, Correction) else xr.Variable((), False)
        for name, own in stages.state(stage).items():
            for copy in {prefix + name, f"closed_{prefix}{name}"} & set(map(str, parameters)):
                fresh[copy] = parameters.variables[copy].where(kept, np.array(own.cold, own.dtype))
    for name in set(_STORED.values()) & set(parameters):
        array = parameters.variables[name]
        for dim in others.keys() & set(array.dims):
            fresh[name] = array.where(others[dim], absent(array.dtype))
    return parameters.assign(fresh)


def _keeps_members(method: Contract) -> bool:
    """Whether a stage that runs, or comes before one that does, needs them."""
    own = method._stages()
    reach = max(position for position, stage in enumerate(own) if stages.learns(stage))
    return stages.needs(method).distinct_members or any(stage.uses_members for stage in own[:reach])
