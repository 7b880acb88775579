"""What `auto` and `network` share: their settings, and the logistic that suits a variable."""

import re
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from gridcal.data import quantities
from gridcal.distributions.base import Distribution
from gridcal.distributions.bounded import Bounded, Logistic
from gridcal.engine.record import Record
from gridcal.methods.auto import anywhere
from gridcal.methods.auto.terms import Form
from gridcal.methods.builtin import BySystem
from gridcal.model.cases import moments, values, where
from gridcal.model.contract import AcrossLeads, Needs, Running
from gridcal.model.parameters import Parameter, by_case, case_status, reported
from gridcal.model.settings import Names

_POOL_CASES, _POOL_POINTS = 150_000, (32, 1200)  # the size of the sample that stands for all points
_FORGOTTEN = np.timedelta64(700, "D")  # an error this old keeps under a millionth of its weight


class Regression(BySystem, Running, AcrossLeads):
    """A method that gives the location and the scale of a logistic, from whatever the data offer.

    Parameters
    ----------
    predictors
        The further forecast variables to use, such as "t850" or "t2m@-6h", and static fields, such as "lsm".
        The default is all forecast variables.
    bounded
        Whether the variable stops at zero, and perhaps at 100%. By default its name, units and values decide.
    transform
        "sqrt" fits on square roots, and "none" does not. The default is "sqrt" for precipitation.
    """

    predictors: Names | None = None
    bounded: bool | None = None
    transform: Literal["none", "sqrt"] | None = None

    @model_validator(mode="after")
    def _roots_have_a_bound(self) -> Self:
        if self.transform == "sqrt" and self.bounded is False:
            raise ValueError("transform=sqrt needs a variable that stops at zero, but bounded is false")
        return self

    def _form(self, cases: xr.Dataset, stored: Mapping[Any, Any] | None = None) -> Form:
        """The form that suits the cases; or the one that a model has `stored` as `Form.attrs`."""
        variable, *others = inputs = cases.attrs["inputs"]
        others = (
            sorted(others) if self.predictors is None else [own for own in others if own in self.predictors]
        )
        if stored is None:
            bounded = self.transform == "sqrt" or (
                cases.attrs["bounded"] if self.bounded is None else self.bounded
            )
            quantity = quantities.find(variable, inputs[variable])
            amount = quantity.skewed if quantity else cases.attrs["units"] == "mm"
            roots = self.transform == "sqrt" if self.transform else bounded and amount
            named = [name for name in others if re.match(rf"{re.escape(variable)}[_@]", name)]
            alike = [name for name in named if inputs[name].get("units") == cases.attrs["units"]]
        else:
            bounded, roots = stored["distribution"] != "logistic", stored["transform"] == "sqrt"
            alike = stored["alike"]
        systems, upper = tuple(cases["system"].values.tolist()), cases.upper if bounded else np.inf
        return Form(bounded, roots, systems, tuple(others), tuple(alike), self.truth_delay, upper)

    def _anywhere(self, parameters: xr.Dataset, forecast: xr.Dataset) -> xr.Dataset:
        return anywhere.at_points(parameters, forecast, self._line, {**self._fitted(), **self._state()})

    @abstractmethod
    def _fitted(self) -> Mapping[str, Parameter]:
        """The parameters that it may have at each point, besides its state."""

    @abstractmethod
    def _line(self, parameters: xr.Dataset) -> xr.Dataset:
        """An `anywhere.Line`."""

    def _survey_size(self, starts: int) -> int:
        return int(np.clip(_POOL_CASES // max(starts, 1), *_POOL_POINTS))

    def _needs(self) -> Needs:
        return Needs(predictors=self.predictors)

    def _needs_bounds(self, record: Record) -> bool:
        return record.upper < np.inf and self.bounded is not False

    def _copes_with_few_members(self) -> bool:
        return True

    def _advice(self) -> str:
        return "It needs at least one case with both a forecast and its truth."


def logistic(
    form: Form, both: np.ndarray, parameters: xr.Dataset, status: np.ndarray, cases: xr.Dataset
) -> Distribution:
    """The forecast with this location and scale. `status` says why there may be none."""
    location, scale = anywhere.widened(both, parameters)
    arrays = by_case(location), by_case(scale)
    forecast = (
        Bounded(*arrays, "censored-logistic", squared=form.roots, upper=form.upper)
        if form.censored
        else Logistic(*arrays)
    )
    return reported(forecast, case_status(location, status), cases["member_count"].values.sum(0))


def times(cases: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The starts and the valid times."""
    return cases["time"].values, cases["valid_time"].values


def remembered(cases: xr.Dataset, issue: bool) -> xr.Dataset:
    """The cases that a scan needs."""
    starts = cases["time"].values
    return cases if issue or not starts.size else where(cases, starts >= starts[-1] - _FORGOTTEN)


def arrays_of(parameters: xr.Dataset, *names: str, prefix: str = "") -> dict[str, Any]:
    """Some parameters as plain arrays, by their names without the prefix."""
    return dict(zip(names, values(parameters, *(prefix + name for name in names)), strict=True))


def predictors_of(form: Form, cases: xr.Dataset) -> dict[str, Any]:
    """The moments, without the spread of too few members, and the further predictors."""
    (mean, sd, count), least = moments(cases), cases.attrs["least_members"]
    if least > 2 and (few := (count > 0) & (count.sum(0) < least)).any():
        sd = np.where(few, np.float32(np.nan), sd)
    absent = np.broadcast_to(np.float32(np.nan), mean[:1].shape)  # open cases keep none
    return {
        "moments": [mean, sd, count],
        "others": [cases.variables[own].values if own in cases else absent for own in form.others],
    }
