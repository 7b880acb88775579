"""A model of several variables, which is a mapping of single ones."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

from gridcal._errors import GridcalError, about, listing
from gridcal.distributions.several import ByVariable, Distributions, for_each
from gridcal.io.open.opening import Source, open_truth, open_unchunked
from gridcal.io.stores import groups
from gridcal.io.stores.folder import Folder
from gridcal.io.stores.manifest import ROOT
from gridcal.io.stores.transaction import recover
from gridcal.model import fitting
from gridcal.model.agreement import limit_of, limited
from gridcal.model.contract import Contract
from gridcal.model.leadwise import Path, stored_parameters
from gridcal.model.model import Model
from gridcal.model.stages import learns
from gridcal.model.training import Sources, prepare


class Models(ByVariable[Model]):
    """A `Model` under the name of each variable, as `Method.fit` returns it for a list of variables.

    Its forecasts agree with each other: the dew point is at most the temperature, the minimum at most the
    maximum, and the gust at least the wind.

    Parameters
    ----------
    models
        Models of different variables, which may be of different methods.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2018", end="2018", leads=["48h"], region=(40, 50, 0, 10), variables=["t2m", "t850"])
    >>> gc.Models([gc.EMOS().fit(sim.forecast, sim.truth, variable="t2m")])
    <gridcal.Models>
      <gridcal.Model of t2m: emos, leads 48h>
    """

    def __init__(self, models: Iterable[Model]) -> None:
        models = list(models.values() if isinstance(models, Mapping) else models)
        if not all(isinstance(model, Model) for model in models):
            raise GridcalError("Models takes a list of fitted models, each of one variable.")
        names = groups.checked(model.variable for model in models)
        super().__init__(dict(zip(names, models, strict=True)))

    def predict(
        self,
        forecast: Source,
        truth: Source | None = None,
        *,
        allow_missing: bool = False,
        anywhere: bool = False,
        checks: bool = True,
    ) -> Distributions:
        """`Model.predict` for each variable, as a mapping that also has `sel`, `members` and `to_zarr`."""
        opened, each = open_unchunked(forecast), {}
        truths = open_truth(truth) if truth is not None and self._learn() else None
        for name, model in self.items():
            with about(name):
                each[name] = model.predict(
                    opened, truths, allow_missing=allow_missing, anywhere=anywhere, checks=checks
                )
        limits = {name: other for name in self if (other := limit_of(name, self))}
        return Distributions(
            each | {name: limited(each[name], each[other]) for name, other in limits.items()}
        )

    def update(self, forecast: Source, truth: Source, *, checks: bool = True) -> "Models":
        """`Model.update` for each variable."""
        if not self._learn():
            return self
        opened, truths, updated = open_unchunked(forecast), open_truth(truth), []
        for name, model in self.items():
            with about(name):
                updated.append(model.update(opened, truths, checks=checks))
        return Models(updated)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one Zarr store that `load` reads. With `overwrite`, each model stays until the next is complete."""
        if not overwrite and (taken := [name for name in groups.variables_in(path) if is_fitted(path, name)]):
            raise _taken(path, taken)
        with groups.writing(path, "model", list(self), overwrite=overwrite):
            for name, model in self.items():
                model.save(groups.below(path, name), overwrite=overwrite)

    def _learn(self) -> bool:
        return any(learns(model.method) for model in self.values())


def fit_each(
    methods: Mapping[str, Contract],
    sources: Sources,
    *,
    forecast_variable: Any = None,
    leads: str | None = None,
    store: Path | None = None,
    overwrite: bool = False,
    scratch: Path | None = None,
) -> Models:
    """Fit each variable's method. All are checked before the first is fitted, and an interrupted fit resumes."""
    trainings, models = {}, []
    for name, other in for_each(forecast_variable, methods, "forecast_variable").items():
        with about(name):
            trainings[name] = prepare(
                methods[name], sources, variable=name, forecast_variable=other, leads=leads
            )
    done = {}
    if store is not None and not overwrite:
        for name in set(groups.variables_in(store)) & set(methods):
            recover(groups.below(store, name), kind="model")
            if is_fitted(store, name):
                done[name] = stored_parameters(groups.below(store, name))
        same = [name for name in done if done[name].attrs["model_id"] == trainings[name].attrs["model_id"]]
        if len(same) < len(done) or len(done) == len(methods):
            raise _taken(store, sorted(done))
    with (
        nullcontext() if store is None else groups.writing(store, "model", list(methods), overwrite=overwrite)
    ):
        for name, training in trainings.items():
            if name not in done:
                own = None if store is None else groups.below(store, name)
                with about(name):
                    done[name] = fitting.fit(training, store=own, overwrite=overwrite, scratch=scratch)
            models.append(Model(training.method, done[name]))
    return Models(models)


def is_fitted(store: Path, name: str) -> bool:
    """Whether a store of several has a complete model of this variable."""
    return Folder(groups.below(store, name)).exists(ROOT)


def _taken(store: Path, names: list[str]) -> GridcalError:
    return GridcalError(
        f"{Folder(store).name} already holds a model of {listing(names)}. Write to another path, or replace it "
        "with --overwrite (overwrite=True)."
    )
