"""What a method is: settings, `train` and `calibrate`; and the further hooks for sums and running states.

No hook sees Dask or a store. Each gets Datasets in memory, of one lead and one cycle.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridcal._errors import GridcalError
from gridcal._forms import form
from gridcal.distributions.base import Distribution
from gridcal.engine.record import Record
from gridcal.model.parameters import Parameter
from gridcal.model.settings import Duration, explain, format_settings

#: Arrays that end in the points.
Sums = dict[str, np.ndarray]


@dataclass(frozen=True)
class Needs:
    """What a method's cases must hold, beyond the variable's moments and its truth."""

    #: Further forecast variables; None for all that there are.
    predictors: tuple[str, ...] | None = ()
    #: Further truths, as `<name>_truth`.
    truths: tuple[str, ...] = ()
    #: The control runs, as `control` and `<predictor>_control`.
    control: bool = False
    #: The `members` in training too, and those of the predictors as `<predictor>_members`.
    members: bool = False
    predictor_members: bool = False
    #: In training, what `_derive` makes of these.
    derives: bool = False
    #: Members have parameters of their own, and so always come as in training.
    distinct_members: bool = False
    #: False if the forecast's values are not read. Every day then counts in training, with or without a run.
    forecast: bool = True
    #: False if nothing is learnt, so that no start is in sample.
    truth: bool = True
    #: The reforecast is for this method alone, and keeps the starts that the forecast has too.
    own_reforecast: bool = False
    #: All points in one block.
    all_points: bool = False
    #: Leads are added at this spacing.
    lead_spacing: str | None = None


class Contract(BaseModel):
    """All of `Method` that gridcal calls."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    scope: ClassVar[Literal["point", "lead", "all"]] = "point"
    uses_members: ClassVar[bool] = False

    #: The name in method texts and in stored models.
    _name: ClassVar[str]
    #: Whether the moments and the predictors keep their dimension `system`, as (system, time, point).
    _by_system: ClassVar[bool] = False

    truth_delay: Duration = "0h"

    if not TYPE_CHECKING:  # type checkers derive the keywords from the fields

        def __init__(self, **settings: Any) -> None:
            try:
                super().__init__(**settings)
            except ValidationError as error:
                raise explain(error, self._name, type(self).model_fields) from None

    def train(self, cases: xr.Dataset) -> Mapping[str, Any] | xr.Dataset:
        """The parameters that these cases teach: arrays or text, by name.

        With the scope "point", each has the dimension `point`, and may have others of its own.
        """
        raise NotImplementedError

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        """The forecast for these cases: a `Normal`, `Logistic`, `Mixture`, `Members` or `Quantiles`."""
        raise NotImplementedError

    def __str__(self) -> str:
        """The text that `gridcal.method` reads back."""
        changed = format_settings(self.model_dump(mode="json", exclude_defaults=True))
        return f"{self._name}:{changed}" if changed else self._name

    def __repr__(self) -> str:
        changed = self.model_dump(exclude_defaults=True)
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in changed.items())})"

    def _repr_html_(self) -> str:
        return form("Method.html", self)

    def _stages(self) -> tuple["Contract", ...]:
        """The methods of a chain; any other is its own only stage."""
        return (self,)

    def _needs(self) -> Needs:
        return Needs(predictors=None, members=self.uses_members)

    def _settings(self) -> dict[str, Any]:
        """Its settings with their defaults, so that a stored model does not depend on today's."""
        return self.model_dump(mode="json")

    def _needs_bounds(self, record: Record) -> bool:
        """Whether its forecast of this record would pass a bound unless the model keeps them."""
        return False

    def _copes_with_few_members(self) -> bool:
        """Whether its intervals stay as wide with fewer members than `cases.attrs["least_members"]`."""
        return False

    def _check(self, record: Record, training: bool) -> None:
        """Refuse or warn, once, before anything is read."""
        if self.uses_members:
            record.require_members(self._name, "Give a forecast with members.")

    def _anywhere(self, parameters: xr.Dataset, forecast: xr.Dataset) -> xr.Dataset:
        """The parameters on the forecast's points, whether or not these were in training."""
        raise GridcalError(f"Only auto and network can forecast anywhere, and this model is of {self}.")

    def _advice(self) -> str:
        """What would help where no set of parameters has enough cases."""
        return "Train on a longer period."

    def _derive(self, cases: xr.Dataset) -> Mapping[str, Any]:
        """What `train` needs of the members, as (..., time, point), so that these need not be kept."""
        return {}

    def _lookup(
        self, labels: xr.Dataset, step: np.timedelta64, valid: np.ndarray
    ) -> Mapping[str, np.ndarray]:
        """Along some of the parameters' dimensions, the only positions that cases valid at these times need."""
        return {}


class Summed(Contract):
    """A method whose parameters follow from sums. These are made as the maps are read, and serve all folds."""

    @abstractmethod
    def _sum_bytes(self, record: Record) -> int | None:
        """The size of one point's sums, or None where `train` needs the whole record after all."""

    @abstractmethod
    def _add(self, sums: Sums | None, cases: xr.Dataset) -> Sums:
        """The sums with later cases added, in place. A running state learns those whose coordinate `closed` is set."""

    @abstractmethod
    def _combine(self, earlier: Sums, later: Sums) -> Sums:
        """The sums of two periods together, in new arrays."""

    @abstractmethod
    def _solve(self, sums: Sums, cases: xr.Dataset) -> xr.Dataset:
        """The parameters. The cases serve only for their labels."""

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        return self._solve(self._add(None, cases), cases)


class Running(Contract):
    """A method with a state that goes on learning after the fit. `train` gives it cold.

    Parameters
    ----------
    grace
        The days for which a case stays open. Truth or members that come within them count as if on time.
    """

    grace: Annotated[int, Field(ge=0, le=3660)] = 10

    @abstractmethod
    def _state(self) -> Mapping[str, Parameter]:
        """The parameters that are the state; none, if these settings have no state."""

    @abstractmethod
    def _scan(self, parameters: xr.Dataset, cases: xr.Dataset, issue: bool) -> xr.Dataset:
        """The state after these cases; and with `issue`, along `time`, what `calibrate` needs of it at each start.

        A start must see only as many cases as `cases.visible` says.
        """


class Correction(Contract):
    """A method that takes one bias off each system's members, so that another can follow it in a chain."""

    @abstractmethod
    def _bias(self, parameters: xr.Dataset, cases: xr.Dataset) -> np.ndarray:
        """(system, time, point)"""


class Surveying(Contract):
    """A method that first looks at a regular sample of the points, for what they all share."""

    @abstractmethod
    def _survey_size(self, starts: int) -> int:
        """The most points in the sample, where a cycle has so many starts."""

    @abstractmethod
    def _survey(self, cases: xr.Dataset) -> Any:
        """What `train` then finds in `cases.attrs["survey"]`."""


class AcrossLeads(Surveying):
    """A method that learns from all leads together before it is fitted to each. Its cases have `Record.related`."""

    @abstractmethod
    def _spans_leads(self, record: Record) -> bool:
        """Whether it does so with this record."""

    @abstractmethod
    def _totals(self, cases: xr.Dataset) -> np.ndarray:
        """An array that ends in the points, and is added up over starts and leads."""

    @abstractmethod
    def _overview(self, samples: Sequence[xr.Dataset], totals: np.ndarray) -> Any:
        """What `_survey` finds in `cases.attrs["overview"]`, from a sample of points at some leads and cycles."""
