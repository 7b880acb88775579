"""The base of all methods, gridcal's and the user's."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, overload

from gridcal._errors import GridcalError
from gridcal.engine.checking import checking
from gridcal.io.open.opening import Source, open_truth, open_unchunked
from gridcal.io.stores import groups
from gridcal.model import fitting
from gridcal.model.contract import Contract
from gridcal.model.model import Model
from gridcal.model.several import Models, fit_each
from gridcal.model.training import Sources, prepare

#: Each method's file within `gridcal.methods`, and its class.
METHODS = {
    "raw": "raw:Raw",
    "climatology": "climatology:Climatology",
    "decaying": "decaying:DecayingAverage",
    "reforecast": "reforecast:ReforecastBias",
    "blend": "blend:Blend",
    "analog": "analog:Analog",
    "mos": "mos:MOS",
    "ekdmos": "ekdmos:EKDMOS",
    "reep": "reep:REEP",
    "emos": "emos.method:EMOS",
    "mapping": "mapping:Mapping",
    "mbm": "mbm:MBM",
    "bma": "bma:BMA",
    "idr": "idr:IDR",
    "network": "auto.network:Network",
    "auto": "auto.method:Auto",
}
#: The methods that have been defined outside gridcal, by name. Of two with one name, the later counts.
DEFINED: dict[str, type["Method"]] = {}


class Method(Contract):
    """An immutable, validated set of settings. `fit` turns it into a `Model`.

    For a method of your own, derive from this class, declare its settings as typed fields, and define `train` and
    `calibrate`. Both get `cases`, a Dataset in memory with `ensemble_mean`, `ensemble_sd`, `member_count`, the
    further predictors, and in `train` the `truth`: paired, in the truth's units, and NaN where missing. Its
    coordinates are `time` (the start), `step`, `valid_time`, `latitude`, `longitude` and `elevation` (in metres).
    The method's name is the class's, in lower case.

    Parameters
    ----------
    truth_delay
        How long after its valid time the truth becomes known, such as "6h". No forecast uses it any sooner.

    Attributes
    ----------
    scope : {"point", "lead", "all"}
        With "point", cases are of one lead and cycle and a block of points, over (`time`, `point`). With "lead"
        there is one set of parameters for each lead, and with "all" one for the model. Cases are then a table along
        `case`, and for training a seeded sample of at most 200,000.
    uses_members : bool
        Whether cases also have the `members`, along `number`.

    Examples
    --------
    >>> import gridcal as gc
    >>> class Shift(gc.Method):
    ...     inflate: float = 1.0
    ...
    ...     def train(self, cases):
    ...         error = cases.ensemble_mean - cases.truth
    ...         return {"bias": error.mean("time"), "sd": error.std("time")}
    ...
    ...     def calibrate(self, parameters, cases):
    ...         return gc.Normal(cases.ensemble_mean - parameters.bias, self.inflate * parameters.sd)
    >>> sim = gc.simulate(start="2018", end="2018", leads=["48h"], region=(40, 50, 0, 10))
    >>> gc.method("shift:inflate=1.1").fit(sim.forecast, sim.truth)
    <gridcal.Model of t2m: shift:inflate=1.1, leads 48h>
    """

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        if cls.__module__.startswith("gridcal.methods.") or "_name" in vars(cls):
            return
        if cls.scope not in ("point", "lead", "all"):
            raise GridcalError(f"{cls.__name__}.scope must be 'point', 'lead' or 'all', not {cls.scope!r}.")
        cls._name = cls.__name__.lower()
        if cls._name in METHODS:  # its stored models would load as gridcal's
            raise GridcalError(
                f"gridcal has a method {cls._name!r} already. Give {cls.__name__} another name."
            )
        # Unpickling a class of a script or a notebook first makes an empty one of its name.
        if cls._name not in DEFINED or vars(cls).keys() & {"train", "calibrate", "scope", "__annotations__"}:
            DEFINED[cls._name] = cls

    @overload
    def fit(
        self, forecast: Source, truth: Source, *, variable: str | None = None, **options: Any
    ) -> Model: ...

    @overload
    def fit(
        self, forecast: Source, truth: Source, *, variable: list[str] | tuple[str, ...], **options: Any
    ) -> Models: ...

    def fit(  # type: ignore[misc]
        self,
        forecast: Source,
        truth: Source,
        *,
        variable: str | Sequence[str] | None = None,
        forecast_variable: str | Mapping[str, str] | None = None,
        reforecast: Source | None = None,
        reforecast_truth: Source | None = None,
        store: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        scratch: str | os.PathLike[str] | None = None,
        checks: bool = True,
    ) -> Model | Models:
        """Learn from past forecasts and their truth, separately for each point, lead and cycle.

        Parameters
        ----------
        forecast, truth
            Whatever `open_forecast` and `open_truth` take. They are paired by valid time and point.
        variable
            The variable's name in the truth. It may be left out when forecast and truth share exactly one.
            A list of names gives `Models`.
        forecast_variable
            Its name in the forecast, where that differs. For several variables, a mapping from their names.
        reforecast, reforecast_truth
            A long archive beside the operational one, and its truth if that is not `truth`.
        store
            Write the model here lead by lead, so that it need not fit in memory and an interrupted fit resumes.
        overwrite
            Replace the model at `store`, once the new one is complete.
        scratch
            A folder, seen by all workers, for the temporary files of a record too long for memory. The default
            is the folder of `store`, or else the system's; on several hosts, else the workers' own disks.
        checks
            Leave out impossible values, and refuse data that do not match, as `check` describes.

        Examples
        --------
        >>> import gridcal as gc
        >>> sim = gc.simulate(start="2017", end="2018", leads=["48h"], region=(40, 60, 0, 20))
        >>> model = gc.EKDMOS().fit(sim.forecast, sim.truth)
        >>> model.parameters["sigma"].dims
        ('step', 'cycle', 'system', 'season', 'latitude', 'longitude')
        """
        sources = open_sources(forecast, truth, reforecast, reforecast_truth)
        with checking(checks):
            if not (variable is None or isinstance(variable, str)):
                methods = dict.fromkeys(groups.checked(variable), self)
                return fit_each(
                    methods,
                    sources,
                    forecast_variable=forecast_variable,
                    store=store,
                    overwrite=overwrite,
                    scratch=scratch,
                )
            if isinstance(forecast_variable, Mapping):
                raise GridcalError("For a single variable, give forecast_variable= as one name.")
            training = prepare(self, sources, variable=variable, forecast_variable=forecast_variable)
            return Model(self, fitting.fit(training, store=store, overwrite=overwrite, scratch=scratch))


def open_sources(
    forecast: Source, truth: Source, reforecast: Source | None = None, reforecast_truth: Source | None = None
) -> Sources:
    """The arguments of `Method.fit`, opened."""
    return Sources(
        open_unchunked(forecast),
        open_truth(truth),
        None if reforecast is None else open_unchunked(reforecast),
        None if reforecast_truth is None else open_truth(reforecast_truth),
    )
