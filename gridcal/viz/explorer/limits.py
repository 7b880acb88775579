"""The values of the raw forecast and of the truth that the checks do not believe."""

from functools import cached_property

import numpy as np

from gridcal.data import units
from gridcal.data.checks.limits import Limits, Variable
from gridcal.engine.checking import Guard
from gridcal.model.limits import CHECKED
from gridcal.model.model import Model
from gridcal.viz.explorer.reading import Calibrated, Companion


class Believed:
    """Values are in the calibrated units, with the points or one `point` along their last axis."""

    def __init__(
        self, calibrated: Calibrated, truth: Companion | None, model: Model | None, in_model: np.ndarray
    ) -> None:
        self._calibrated, self._truth, self._model, self._in_model = calibrated, truth, model, in_model

    def wrong_members(self, values: np.ndarray, point: int | None) -> np.ndarray:
        """By the model's limits, as `apply` judged them; else by the catalogue's."""
        return _beyond(values, self._trained, point)

    def wrong_truth(self, values: np.ndarray, point: int | None) -> np.ndarray:
        """Maps by the truth's own record, as `verify` judges them. One point is not worth reading that."""
        return _beyond(values, self._recorded if point is None else self._possible, point)

    @cached_property
    def _possible(self) -> np.ndarray:
        """(low or high, point). Anomalies keep the name of a quantity, but not its range."""
        own = self._calibrated
        variable = Variable(own.name, own.dist._attrs)
        if not variable.is_borne_out(own.mean(own.starts.size - 1, 0)):
            variable = Variable("", {})
        return np.array(Limits.of_catalogue(variable).on(own.points["_"].size))

    @cached_property
    def _trained(self) -> np.ndarray:
        if self._model is None or CHECKED not in (fitted := self._model.parameters).dims:
            return self._possible
        name = fitted.attrs["inputs"][0][0]
        if name not in fitted.indexes[CHECKED]:
            return self._possible
        ends = fitted[["low_limit", "high_limit"]].sel({CHECKED: name}).to_dataarray()
        values = ends.transpose(..., *fitted.attrs["space"]).values.reshape(2, -1)
        return np.where(self._in_model >= 0, values[:, self._in_model], self._possible)

    @cached_property
    def _recorded(self) -> np.ndarray:
        assert self._truth is not None
        (array,) = self._truth.data.data_vars.values()
        scale, offset = units.conversion_of(array.name, array.attrs.get("units"), self._calibrated.unit)
        ends = np.array(Guard.of_truth(array).limits["truth"].on(array[0].size))
        return ends[:, self._truth.index] * scale + offset


def _beyond(values: np.ndarray, ends: np.ndarray, point: int | None) -> np.ndarray:
    low, high = ends if point is None else ends[:, point]
    return (values < low) | (values > high)
