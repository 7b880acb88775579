"""A fitted method."""

import os

import numpy as np
import xarray as xr

from gridcal._forms import form
from gridcal.data.grids import as_slice
from gridcal.data.selection import format_lead
from gridcal.distributions.base import Distribution
from gridcal.engine.checking import checking
from gridcal.io.open.opening import Source, open_truth, open_unchunked
from gridcal.model import leadwise, predicting, updating
from gridcal.model.contract import Contract
from gridcal.model.stages import learns


class Model:
    """What `Method.fit` and `load` return: the parameters that calibrate one variable.

    Attributes
    ----------
    method : Method
        The settings that it was fitted with.
    parameters : xarray.Dataset
        By lead, cycle and point. Its attributes record what the model was made of.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2019-01", end="2019-02", leads=["24h", "48h"], region=(40, 60, 0, 20))
    >>> gc.DecayingAverage().fit(sim.forecast, sim.truth)
    <gridcal.Model of t2m: decaying, leads 24h–48h>
    """

    def __init__(self, method: Contract, parameters: xr.Dataset) -> None:
        self.method = method
        self.parameters = parameters

    @property
    def variable(self) -> str:
        """The name of the variable, as in the truth."""
        return str(self.parameters.attrs["variable"])

    @property
    def known_until(self) -> np.datetime64 | None:
        """The last valid time that the model learnt from. None if it learns nothing from the truth."""
        return predicting.known_until(self.parameters)

    def predict(
        self,
        forecast: Source,
        truth: Source | None = None,
        *,
        allow_missing: bool = False,
        anywhere: bool = False,
        checks: bool = True,
    ) -> Distribution:
        """The calibrated forecast, lazily. The model does not change.

        Parameters
        ----------
        forecast
            Whatever `open_forecast` takes, at any of the model's leads and points, with any number of members.
        truth
            Replays the running state day by day: each start sees the truth that was known by then. Methods with
            nothing to learn ignore it.
        allow_missing
            Go on if one of the model's systems is absent.
        anywhere
            For `auto` and `network`: forecast at points that were not in training too, such as new stations or a
            whole grid. They take after the points nearby, and are less certain the further these are.
        checks
            Leave out values far outside the range of training. The `status` marks cases that lose too much.

        Warns
        -----
        GridcalWarning
            For starts before `known_until`, which the coordinate `in_sample` marks.

        Examples
        --------
        >>> import gridcal as gc
        >>> sim = gc.simulate(start="2017", end="2019", leads=["48h"], region=(40, 60, 0, 20))
        >>> past = slice("2017", "2018")
        >>> model = gc.EKDMOS().fit(sim.forecast.sel(time=past), sim.truth.sel(time=past))
        >>> model.predict(sim.forecast.sel(time="2019")).quantile([0.1, 0.5, 0.9]).shape
        (365, 1, 3, 3, 3)
        """
        truths = open_truth(truth) if truth is not None and learns(self.method) else None
        with checking(checks, lazily=True):
            opened = open_unchunked(forecast)
            return predicting.predict(
                self.method, self.parameters, opened, truths, allow_missing=allow_missing, anywhere=anywhere
            )

    def update(self, forecast: Source, truth: Source, *, checks: bool = True) -> "Model":
        """A model whose running state has learnt from newly verified cases; this one, if it has no such state.

        Cases may be given again, in any grouping, and late by up to the method's `grace`: the result is that of
        one replay. The model remembers forecasts that have yet to verify, so the newest runs are enough.
        With `checks`, impossible values and mistyped dates are left out.

        Examples
        --------
        >>> import gridcal as gc
        >>> sim = gc.simulate(start="2019-01", end="2019-02", leads=["48h"], region=(40, 60, 0, 20))
        >>> model = gc.DecayingAverage().fit(sim.forecast.sel(time="2019-01"), sim.truth.sel(time="2019-01"))
        >>> str(model.update(sim.forecast, sim.truth).known_until)[:10]
        '2019-03-02'
        """
        if not learns(self.method):
            return self
        opened = open_unchunked(forecast), open_truth(truth)
        with checking(checks):
            return Model(self.method, updating.update(self.method, self.parameters, *opened))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a Zarr store that `load` reads. With `overwrite`, a model there stays until this one is complete."""
        leadwise.build(
            lambda leads, tracker: self.parameters.isel(step=as_slice(leads)),
            self.parameters["step"].values,
            description="Saving",
            nbytes=self.parameters.nbytes,
            attrs=self.parameters.attrs,
            store=path,
            overwrite=overwrite,
            job=os.urandom(8).hex(),  # the parameters may have changed since a save that was cut short
        )

    def __repr__(self) -> str:
        steps = self.parameters["step"].values
        leads = "–".join(dict.fromkeys(format_lead(step) for step in (steps[0], steps[-1])))
        return f"<gridcal.Model of {self.variable}: {self.method}, leads {leads}>"

    def _repr_html_(self) -> str:
        return form("Model.html", self)
