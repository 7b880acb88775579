"""Forecasts and their truth before they are read, and how a task turns a run of starts into cases.

Starts, leads, members and systems are selected by position, so that no selection adds to a Dask graph.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.dims import SUMMARIES, space_coords
from gridcal.engine.checking import Guard
from gridcal.engine.chunking import scaled
from gridcal.engine.reading import Blocks, Reader, Window
from gridcal.kernels import buffers
from gridcal.kernels.moments import fill_moments

Member = tuple[str, int]  # system, and label within it

#: What `cases` hold of the variable: its name there, and its type.
MOMENTS = {"ensemble_mean": "f4", "ensemble_sd": "f4", "member_count": "i2"}
POSITION = ("latitude", "longitude", "elevation")

_BLOCK_BYTES = 96e6  # of members, in a run of starts that is read from a file at once
_MOST_BYTES = 400e6  # and how far that may grow, to read no stored chunk twice


@dataclass(frozen=True)
class Field:
    """One array of a forecast: members, a summary of each system, a plain predictor, or a static field."""

    reader: Reader
    #: Its labels along those of `time`, `step`, `number` and the systems that it has.
    labels: Mapping[str, pd.Index]
    #: Scale and offset to the units of the model.
    conversion: tuple[float, float] = (1, 0)
    #: The one system that it belongs to, if it has no dimension to say so. None if it serves all.
    owner: str | None = None

    def window(self, **wanted: Any) -> Window:
        wanted |= {"source": wanted.get("system")}
        return {dim: own.get_indexer(wanted[dim]) for dim, own in self.labels.items()}

    def read(self, window: Window, blocks: Blocks) -> np.ndarray:
        """As (start, member or system, point). The second axis has length 1 where there are neither."""
        values, (scale, offset) = self.reader.read(window, blocks), self.conversion
        values = values if scale == 1 else values * np.float32(scale)
        values = values if offset == 0 else values + np.float32(offset)
        across = [len(window[dim]) for dim in ("number", "system", "source") if dim in window]
        return values.reshape(len(values) if "time" in window else 1, math.prod(across), -1)


@dataclass(frozen=True)
class Related:
    """Another forecast of the variable for each case: of the run so long `before` its own."""

    before: np.timedelta64
    #: Its lead, by that of the case; NaT where there is none.
    steps: pd.Series
    #: Whether it has verified by the case's start.
    verified: bool = False
    #: Ensemble means and their truth as a model remembers them, for what the record lacks.
    remembered: tuple[Field, Field] | None = None


@dataclass(frozen=True)
class Record:
    """All the cases of a fit or a forecast."""

    variable: str
    #: The forecast variables that are read, with their attributes. `variable` is the first.
    inputs: Mapping[str, Mapping[str, Any]]
    #: By input, and by the endings of `dims.SUMMARIES`.
    fields: Mapping[str, Field]
    starts: np.ndarray
    steps: np.ndarray
    #: The hours of the starts that have their own parameters.
    cycles: tuple[int, ...]
    systems: tuple[str, ...]
    #: The members of a system lie together.
    members: tuple[Member, ...]
    #: The sizes of the dimensions of space, and the forecast's coordinates along them and along `step`.
    space: Mapping[str, int]
    coords: xr.Dataset
    #: Under their names in the cases: "truth", and such as "d2m_truth".
    truths: Mapping[str, Field] = field(default_factory=dict)
    #: Of the points, where only the truth or the model knows them.
    positions: Mapping[str, xr.Variable] = field(default_factory=dict)
    #: The long archive, where one was given beside the operational one.
    reforecast: "Record | None" = None
    is_reforecast: bool = False
    #: Whether the variable piles up at a bound, as rain does.
    bounded: bool = False
    #: A second bound, as cloud cover has.
    upper: float = math.inf
    guard: Guard = field(default_factory=Guard)
    #: By system, the last start whose forecast no longer counts.
    only_after: Mapping[str, np.datetime64] = field(default_factory=dict)
    #: Further attributes of the cases.
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: Whether cases hold the control runs, and the members and spreads of the further predictors.
    with_control: bool = False
    with_predictor_members: bool = False
    with_predictor_spreads: bool = False
    #: Cases hold each as `<name>_mean`, and the truth of one that has verified as `<name>_observed`.
    related: Mapping[str, Related] = field(default_factory=dict)

    @property
    def units(self) -> str | None:
        return self.inputs[self.variable].get("units")

    @property
    def valid(self) -> np.ndarray:
        """(start, lead)"""
        return np.add.outer(self.starts, self.steps)

    @property
    def points(self) -> int:
        return math.prod(self.space.values())

    @property
    def parts(self) -> tuple["Record", ...]:
        """The reforecast, if there is one, and the forecast."""
        return (self,) if self.reforecast is None else (self.reforecast, self)

    @property
    def lead_bytes(self) -> int:
        """How much there is to read of one lead."""
        return sum(len(part.starts) * part._start_bytes() for part in self.parts) * (1 + len(self.related))

    @property
    def in_task(self) -> bool:
        """Whether tasks read all of it by themselves."""
        records = [own for part in self.parts for own in (part, *(other for _, other in part._others))]
        fields = [own for record in records for own in (*record.fields.values(), *record.truths.values())]
        return all(own.reader.in_task for own in fields)

    def has_members(self, name: str | None = None) -> bool:
        own = self.fields.get(name or self.variable)
        return own is not None and "number" in own.labels

    def without_members(self) -> list[str]:
        """The systems that have no members of the variable."""
        held = self.fields[self.variable].labels["number"] if self.has_members() else ()
        return [name for name in self.systems if name not in {system for system, _ in held}]

    def lacks(self) -> list[str]:
        """The systems that have neither members nor a mean of the variable."""
        mean = self.fields.get(f"{self.variable}_mean")
        if mean is None:
            return self.without_members() if self.has_members() else []
        held = mean.labels.get(
            "system", mean.labels.get("source", [mean.owner] if mean.owner else self.systems)
        )
        return [name for name in self.without_members() if name not in held]

    def has_summaries_only(self) -> bool:
        """Whether some system comes with summaries in place of members."""
        return f"{self.variable}_mean" in self.fields and bool(self.without_members())

    def require_members(self, method: str, instead: str) -> None:
        """Refuse a forecast in which some system has only summaries or a single run."""
        if self.has_summaries_only() or not self.has_members():
            raise GridcalError(
                f"{method} needs the members of {self.variable}, which the forecast lacks. {instead}"
            )

    def require_spread(self, method: str) -> None:
        """Refuse an ensemble mean that comes with neither its members nor its standard deviation."""
        if not {self.variable, f"{self.variable}_sd"} & self.fields.keys():
            raise GridcalError(
                f"{method} needs the members of {self.variable}, or {self.variable}_sd beside the mean."
            )

    def changed(self, **changes: Any) -> Self:
        """With these attributes changed in the reforecast too."""
        return replace(self, reforecast=self.reforecast and replace(self.reforecast, **changes), **changes)

    def runs(self, cuts: Sequence[int] = ()) -> list[slice]:
        """The runs of starts that are read at once. They follow the input's chunks, and also end at `cuts`."""
        first = next(iter((self.fields or self.truths).values()), None)
        size = max(int(scaled(_BLOCK_BYTES) / self._start_bytes()), 1)
        block = np.arange(len(self.starts)) // size
        if first and self.fields:
            rows = np.maximum.accumulate(first.labels["time"].get_indexer(pd.Index(self.starts)))
            if chunks := first.reader.chunks.get("time"):
                block = np.searchsorted(np.cumsum((0, *chunks)), rows, side="right")
            elif (stored := first.reader.stored_starts) * self._start_bytes() <= scaled(_MOST_BYTES):
                block = rows // (max(size // stored, 1) * stored)
        edges = np.unique([0, *np.flatnonzero(np.diff(block)) + 1, *cuts, len(self.starts)]).tolist()
        return list(map(slice, edges[:-1], edges[1:]))

    def kept_bytes(self, reduce: Callable[[xr.Dataset], xr.Dataset]) -> int:
        """The size of one lead, if `reduce` gives what is kept of its cases."""
        case_bytes = sum(array.nbytes for array in reduce(self.example()).values())
        return case_bytes * self.points * sum(len(part.starts) for part in self.parts)

    def needs(self, lead: int, rows: slice, *, every: bool = False) -> Blocks:
        """The blocks of Dask arrays that a task must be handed to read these cases, or `every` one behind them."""
        fields = {
            name: own
            for name, own in {**self.fields, **self.truths}.items()
            if every or not own.reader.in_task
        }
        needed = [own.reader.needs(self._window(name, lead, rows)) for name, own in fields.items()]
        needed += [own.needs(lead, rows, every=every) for _, own in self._others]
        return {key: array for own in needed for key, array in own.items()}

    def read(self, lead: int, rows: slice, blocks: Blocks, *, marked: bool = False) -> xr.Dataset:
        """The cases of one lead and some starts, at all points. What each system has once lies along `system`.

        If they are to be `marked`, and the checks refuse any forecast of the variable, `refused` says which.
        """

        def values(name: str) -> np.ndarray:
            own = self.fields.get(name) or self.truths[name]
            read = own.read(self._window(name, lead, rows), blocks)
            return (
                self._counted(own, read, self.starts[rows])
                if self.only_after and name in self.fields
                else read
            )

        starts, step = self.starts[rows], self.steps[lead]
        arrays: dict[str, Any] = {
            name: (("time", "point"), self.guard.truth(name, values(name)[:, 0], starts + step))
            for name in self.truths
        }
        by_system, count = ("system", "time", "point"), len(self.starts[rows])
        for name in self.inputs if self.fields else ():
            forms = {
                end: values(name + end) for end in ("", "_mean", "_sd", "_count") if name + end in self.fields
            }
            moments = self._moments(name, forms, count)
            refused = self._check(name, forms, moments, starts, step)
            prefix = "" if name == self.variable else f"{name}_"
            if marked and not prefix and refused is not None:
                arrays["refused"] = ("time", "point"), refused
            if prefix:
                arrays[name] = by_system, moments[0]
                if self.with_predictor_spreads:  # a single run tells nothing of its spread
                    arrays[f"{name}_sd"] = by_system, np.where(moments[2] == 1, np.float32("nan"), moments[1])
            else:
                arrays |= {key: (by_system, own) for key, own in zip(MOMENTS, moments, strict=True)}
            if self.has_members(name) and (self.with_predictor_members or not prefix):
                arrays[f"{prefix}members"] = ("time", "number", "point"), forms[""]
            if self.with_control:
                stored = values(f"{name}_ctrl") if f"{name}_ctrl" in self.fields else None
                control = self._control(name, forms, stored, count)
                for own in () if stored is None else control:
                    if checked := self.guard.forecast(name, None, (own, 0 * own), starts, step):
                        own[:] = checked.values
                arrays[f"{prefix}control"] = by_system, control
        for name, other in self._others:
            found = other.read(lead, rows, blocks).variables
            for key, own in {f"{name}_mean": "ensemble_mean", f"{name}_observed": "truth"}.items():
                if own in found:
                    arrays[key] = found[own].fillna(arrays[key]) if key in arrays else found[own]
        return self.cases(arrays, lead, self.starts[rows], np.full(count, self.is_reforecast))

    def example(self) -> xr.Dataset:
        """One case of made-up values, with all that real ones have. Nothing is read."""
        nowhere = replace(self, starts=np.array(["NaT"], self.starts.dtype)).read(0, slice(1), {})
        arrays = {name: xr.ones_like(own.variable[..., :1]) for name, own in nowhere.items()}
        return self.cases(arrays, 0, self.starts[:1], np.zeros(1, bool), slice(1))

    def cases(
        self,
        arrays: Mapping[Any, Any],
        lead: int,
        starts: np.ndarray,
        reforecast: np.ndarray,
        points: slice | np.ndarray = slice(None),
    ) -> xr.Dataset:
        """Arrays with the coordinates and attributes that cases have."""
        coords = {
            "time": starts,
            "step": self.steps[lead],
            "valid_time": ("time", starts + self.steps[lead]),
            "reforecast": ("time", reforecast),
            **{name: ("point", own[points]) for name, own in self._places.items() if name not in arrays},
        }
        return xr.Dataset(arrays, coords | self._member_coords, self._attrs)

    @cached_property
    def ranges(self) -> tuple[tuple[int, int], ...]:
        """For each system, its first member's position and the one after its last. (0, 0) if it has none."""
        owners = [system for system, _ in self.members]
        return tuple(
            (owners.index(name), owners.index(name) + owners.count(name)) if name in owners else (0, 0)
            for name in self.systems
        )

    @cached_property
    def _others(self) -> list[tuple[str, "Record"]]:
        """Where the `related` forecasts are, by name. Of two with one name, the later counts."""
        names, found = {self.variable + end for end in ("", *SUMMARIES)}, []
        for name, own in self.related.items():
            given = replace(
                self,
                inputs={self.variable: self.inputs[self.variable]},
                fields={key: self.fields[key] for key in names & self.fields.keys()},
                truths={"truth": self.truths["truth"]} if own.verified and self.truths else {},
                starts=self.starts - own.before,
                steps=own.steps.reindex(self.steps).to_numpy(),
                with_control=False,
                related={},
            )
            if own.remembered:
                mean, truth = own.remembered
                fields, truths = {f"{self.variable}_mean": mean}, {"truth": truth} if own.verified else {}
                found.append((name, replace(given, fields=fields, truths=truths, guard=Guard())))
            found.append((name, given))
        return found

    @cached_property
    def _attrs(self) -> dict[str, Any]:
        return {
            "variable": self.variable,
            "units": self.units,
            "inputs": self.inputs,
            "elevation_units": self.inputs.get("elevation", self._positions["elevation"].attrs).get("units"),
            "bounded": self.bounded,
            "upper": self.upper,
            "least_members": 0,
            "ranges": self.ranges,
            "all_starts": np.concatenate([part.starts for part in self.parts]),
            "summaries_only": self.has_summaries_only(),
            **self.attrs,
        }

    @cached_property
    def _member_coords(self) -> dict[str, Any]:
        return {
            "system": xr.IndexVariable("system", np.array(self.systems)),
            "member_system": ("number", np.array([system for system, _ in self.members], str)),
            "member": ("number", np.array([label for _, label in self.members], int)),
        }

    @cached_property
    def _positions(self) -> dict[str, xr.Variable]:
        unknown = dict.fromkeys(POSITION, xr.Variable((), np.nan))
        return unknown | dict(self.positions) | space_coords(self.coords)

    @cached_property
    def _places(self) -> dict[str, np.ndarray]:
        names = [name for name in (*POSITION, "station") if name in self._positions]
        places = {name: self._positions[name].set_dims(self.space).values.ravel() for name in names}
        return places | {"point_number": np.arange(self.points)}

    def _start_bytes(self) -> int:
        maps = sum(
            len(self.members) if "number" in own.labels else len(self.systems) for own in self.fields.values()
        )
        return 4 * self.points * max(maps + len(self.truths), 1)

    def _window(self, name: str, lead: int, rows: slice) -> Window:
        starts, step = self.starts[rows], self.steps[lead : lead + 1]
        if name in self.truths:
            return self.truths[name].window(time=starts + step)
        members = pd.Index(self.members, tupleize_cols=False)
        return self.fields[name].window(time=starts, step=step, number=members, system=list(self.systems))

    def _counted(self, own: Field, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
        owners = [system for system, _ in self.members] if "number" in own.labels else self.systems
        owners = owners if len(owners) == values.shape[1] else [own.owner or ""]
        last = np.array([self.only_after.get(owner, np.datetime64("NaT", "ns")) for owner in owners])
        return np.where((starts[:, None] <= last)[..., None], np.float32(np.nan), values)

    def _of_system(self, name: str, values: np.ndarray | None, position: int) -> np.ndarray:
        """One system's (start, point) of a field without members; NaN if it has none."""
        if values is None or self.fields[name].owner not in (None, self.systems[position]):
            return np.array(np.nan)
        return values[:, min(position, values.shape[1] - 1)]

    def _moments(self, name: str, forms: Mapping[str, np.ndarray], starts: int) -> list[np.ndarray]:
        """Each system's mean, standard deviation and count. A plain predictor is an ensemble of one."""
        shape = len(self.systems), starts, self.points
        mean, sd, count = moments = [buffers.empty(shape, dtype) for dtype in MOMENTS.values()]
        without = self.without_members() if name == self.variable else []
        for s, (first, last) in enumerate(self.ranges):
            if self.has_members(name) and last > first and self.systems[s] not in without:
                fill_moments(forms[""], first, last, mean=mean[s], sd=sd[s], count=count[s])
            elif "" in forms and not self.has_members(name):
                mean[s] = self._of_system(name, forms[""], s)
                sd[s], count[s] = mean[s] * 0, ~np.isnan(mean[s])
            else:
                mean[s], sd[s], size = (
                    self._of_system(name + end, forms.get(end), s) for end in ("_mean", "_sd", "_count")
                )
                np.fmax(size, 0, out=count[s], casting="unsafe")
        return moments

    def _check(
        self,
        name: str,
        forms: dict[str, np.ndarray],
        moments: list[np.ndarray],
        starts: np.ndarray,
        step: Any,
    ) -> np.ndarray | None:
        """Take what the guard leaves out from the members and their moments, and give the cases that it refuses."""
        (mean, sd, count), refused = moments, []
        without = self.without_members() if name == self.variable else []
        for s, (first, last) in enumerate(self.ranges):
            has_members = self.has_members(name) and last > first and self.systems[s] not in without
            members = (forms[""], slice(first, last)) if has_members else None
            if not (checked := self.guard.forecast(name, members, (mean[s], sd[s]), starts, step)):
                continue
            if has_members:
                forms[""] = np.concatenate(
                    [forms[""][:, :first], checked.values, forms[""][:, last:]], axis=1
                )
                fill_moments(forms[""], first, last, mean=mean[s], sd=sd[s], count=count[s])
            else:
                mean[s][checked.refused], sd[s][checked.refused], count[s][checked.refused] = (
                    np.nan,
                    np.nan,
                    0,
                )
            refused += [] if checked.refused is None else [checked.refused]
        return np.any(refused, axis=0) if refused else None

    def _control(
        self, name: str, forms: Mapping[str, np.ndarray], stored: np.ndarray | None, starts: int
    ) -> np.ndarray:
        control = np.full((len(self.systems), starts, self.points), np.nan, np.float32)
        for s, system in enumerate(self.systems):
            if self.has_members(name) and (system, 0) in self.members:
                control[s] = forms[""][:, self.members.index((system, 0))]
            elif stored is not None:
                control[s] = self._of_system(f"{name}_ctrl", stored, s)
            elif "" in forms and not self.has_members(name):
                control[s] = self._of_system(name, forms[""], s)
            elif (self.has_members(name) and self.ranges[s] != (0, 0)) or "_mean" in forms:
                raise GridcalError(
                    f"{system} has no control run of {name}: neither a member 0 nor {name}_ctrl."
                )
        return control
