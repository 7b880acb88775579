"""Screened regression equations, applied to ensemble means or to each member."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from gridcal.data import calendar
from gridcal.kernels import buffers, regression
from gridcal.methods.screening import Screening, stack
from gridcal.model.cases import mean_of_present, values
from gridcal.model.parameters import case_status

_STORED = ("baseline", "coefficient", "sigma", "centre", "whitening", "chosen", "cases", "status")


@dataclass(frozen=True)
class Equations:
    """The equations of one lead and cycle as (system, season, ..., point), and the cases that they are applied to."""

    baseline: np.ndarray
    coefficient: np.ndarray
    sigma: np.ndarray
    centre: np.ndarray
    whitening: np.ndarray
    chosen: np.ndarray
    cases: np.ndarray
    status: np.ndarray
    season: np.ndarray  # (start)
    harmonics: np.ndarray  # (predictor, start)
    #: The variable and the other candidates, as the equations were trained on them: (system, start, point).
    anchor: np.ndarray
    fields: Sequence[np.ndarray]
    #: The members of the variable and of each candidate, where they have any: (start, member, point).
    members: np.ndarray | None
    field_members: Sequence[np.ndarray | None]
    ranges: Sequence[tuple[int, int]]

    @classmethod
    def of(cls, method: Screening, parameters: xr.Dataset, cases: xr.Dataset) -> Self:
        def members(name: str) -> np.ndarray | None:
            key = "members" if name == cases.attrs["variable"] else f"{name}_members"
            return cases.variables[key].values if key in cases else None

        valid, names = cases["valid_time"].values, method._fields(cases.attrs["inputs"])
        return cls(
            **dict(zip(_STORED, values(parameters, *_STORED), strict=True)),
            # After `_lookup`, one season may be all there is.
            season=calendar.season(valid, method.seasons) % parameters.sizes["season"],
            harmonics=method._waves(valid),
            anchor=method._basis(cases, cases.attrs["variable"]),
            fields=[method._basis(cases, name) for name in names],
            members=members(cases.attrs["variable"]),
            field_members=list(map(members, names)),
            ranges=cases.attrs["ranges"],
        )

    def by_start(self, parameter: np.ndarray) -> np.ndarray:
        """A parameter (..., season, point) as (..., start, point)."""
        return parameter.take(self.season, axis=-2)

    def case_status(self, forecast: np.ndarray) -> np.ndarray:
        return case_status(forecast, self.by_start(self.status.min(0)))

    def combined_sd(self, residual_sd: np.ndarray, present: np.ndarray) -> np.ndarray:
        """The residual error of the combined forecast; but a system that stands alone keeps its own."""
        own, together = mean_of_present(self.by_start(self.sigma), present), self.by_start(residual_sd)
        return np.where((present.sum(0) > 1) & np.isfinite(together), together, own)

    def at_means(self, *, leverage: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """x'b and x'(X'X)⁻¹x as (system, start, point). NaN where the variable itself is missing."""
        anchor = self.anchor
        value, leverages = (buffers.empty(anchor.shape, np.float32) for _ in range(2))
        none = stack([], anchor[0][:, None].shape)
        for s in range(len(anchor)):
            shared = stack([field[s] for field in self.fields], anchor[s].shape)
            outputs = value[s][:, None], leverages[s][:, None]
            self._evaluate(s, none, shared, anchor[s][:, None], (0, 1), slice(None), leverage, *outputs)
        return value, leverages

    def at_members(self) -> tuple[np.ndarray, np.ndarray]:
        """Each member's value Fᵢ and standard error σ̂·√(1 + leverage), as (start, member, point)."""
        assert self.members is not None
        anchor, fixed = self.members, [own is None for own in self.field_members]
        value, errors = (buffers.empty(anchor.shape, np.float32) for _ in range(2))
        varying = stack([own for own in self.field_members if own is not None], anchor.shape)
        order = np.argsort([*fixed, *(True for _ in self.harmonics)], kind="stable")
        for s, (first, last) in enumerate(self.ranges):
            shared = stack(
                [field[s] for field, own in zip(self.fields, fixed, strict=True) if own], anchor[:, 0].shape
            )
            self._evaluate(s, varying, shared, anchor, (first, last), order, True, value, errors)
            error = errors[:, first:last]
            error += 1
            np.sqrt(error, out=error)
            error *= self.by_start(self.sigma[s])[:, None]
        return value, errors

    def _evaluate(
        self,
        system: int,
        varying: np.ndarray,
        shared: np.ndarray,
        anchor: np.ndarray,
        members: tuple[int, int],
        order: slice | np.ndarray,
        with_leverage: bool,
        value: np.ndarray,
        leverage: np.ndarray,
    ) -> None:
        if isinstance(order, np.ndarray) and (np.diff(order) > 0).all():
            order = slice(None)
        regression.evaluate(
            varying,
            shared,
            self.harmonics,
            anchor,
            *members,
            self.season,
            self.baseline[system],
            self.coefficient[system][:, order],
            self.centre[system][:, order],
            self.whitening[system][:, : None if with_leverage else 0, order],
            self.cases[system],
            value=value,
            leverage=leverage,
        )
