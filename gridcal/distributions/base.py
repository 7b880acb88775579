"""What every distribution offers. Labels, units and laziness are here; arithmetic is in its `Family`."""

import copy
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, suggestion
from gridcal._forms import form
from gridcal.data import grids, pairing, quantities, units
from gridcal.data.dims import AT_BOUNDS
from gridcal.distributions import coupling
from gridcal.distributions.arguments import (
    DEFAULT_LEVELS,
    Levels,
    Thresholds,
    checked_levels,
    checked_thresholds,
    field_on_cases,
    none_given,
)
from gridcal.distributions.family import LEADING, Family, over_cases
from gridcal.distributions.products import assemble
from gridcal.engine.checking import Guard
from gridcal.engine.maps import blank
from gridcal.engine.truth import truth_at
from gridcal.io.open.opening import Source, open_truth

#: The dimensions that a plain array gets, from its last axis back, until they are matched to a method's cases.
PLAIN_AXES = ("last axis", "axis before the last")
_KEPT_ATTRS = ("units", "standard_name", "long_name", "cell_methods", "simulated")


def labelled(values: Any, *, with_members: bool = False) -> xr.DataArray:
    """A parameter as a DataArray. The last axis of a plain array counts the members, if it has any."""
    if isinstance(values, xr.DataArray | xr.Variable):
        return xr.DataArray(values)
    plain = np.asarray(values)
    dims = (*["number"] * with_members, *PLAIN_AXES)[: plain.ndim][::-1]
    return xr.DataArray(plain, dims=dims if len(dims) == plain.ndim else None)


def just_below(bound: float) -> float:
    """Where the CDF has all the probability but that at a positive bound."""
    return float(np.nextafter(np.float32(bound), np.float32(0)))


class Distribution:
    """A probability distribution for every start, lead and point, as `Model.predict` returns it.

    Results are float32 DataArrays with the dimensions (time, step, quantile or threshold, *space), in the
    units of the truth. They are lazy wherever the forecast is, and NaN where there is no forecast.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2019-01-01", end="2019-01-10", leads=["24h", "48h"], region=(40, 60, 0, 20))
    >>> dist = sim.ideal.sel(step="48h")
    >>> dist.quantile([0.1, 0.5, 0.9]).dims
    ('time', 'quantile', 'latitude', 'longitude')
    >>> frost = dist.cdf("0 degC")
    >>> score = dist.crps(sim.truth).mean()
    """

    #: The name that a score made by `crps` takes.
    _crps_name: ClassVar[str] = "crps"
    #: Dimensions of the parameters that lie within one case.
    _inner_dims: ClassVar[tuple[str, ...]] = ("number",)

    def __init__(
        self,
        family: Family,
        parameters: Mapping[str, xr.DataArray],
        *,
        name: str | None = None,
        attrs: Mapping[Any, Any] | None = None,
    ) -> None:
        first = next(iter(parameters.values()))
        attrs = first.attrs if attrs is None else attrs
        self._family = family
        self._parameters = tuple(parameters)
        self._arrays = xr.merge(
            [array.rename(key) for key, array in parameters.items()],
            join="exact",
            compat="override",
            combine_attrs="drop",
        )
        self._name = name or str(first.name or "forecast")
        self._attrs = {key: attrs[key] for key in _KEPT_ATTRS if key in attrs}
        self._provenance: dict[str, Any] = {}
        #: The variable's name in the raw forecast, where that is known.
        self._raw_name: str | None = None

    def quantile(self, levels: Levels = DEFAULT_LEVELS) -> xr.DataArray:
        """The smallest values at which the CDF reaches `levels`.

        Parameters
        ----------
        levels
            Probabilities from 1e-20 to below 1. A list gives the dimension `quantile`, and one number a
            scalar coordinate. The default is 13 levels from 0.05 to 0.95.
        """
        labels = checked_levels(levels)
        ascending, rank = np.unique(labels, return_inverse=True)
        values = self._run(partial(self._family.quantile, ascending), dim="quantile", size=labels.size)
        if labels.ndim == 0 or (ascending != labels).any():
            values = values.isel(quantile=rank if labels.ndim else 0)
        label = xr.Variable(
            ("quantile",) * labels.ndim, labels, {"long_name": "quantile level", "units": "1"}
        )
        return self._labelled(values, self._name, self._attrs).assign_coords(quantile=label)

    def cdf(self, thresholds: Thresholds) -> xr.DataArray:
        """The probability of a value at or below `thresholds`.

        Parameters
        ----------
        thresholds
            Numbers in the truth's units, or text such as ``"0 degC"``. A list gives the dimension
            `threshold`, and a single one a scalar coordinate. A DataArray is matched to the cases by label;
            if it has `time` but no `step`, its times are valid times, as a truth's are.
        """
        attrs = {"long_name": f"probability of {self._name} at or below the threshold", "units": "1"}
        return self._at(self._family.cdf, thresholds, f"{self._name}_cdf", attrs)

    def pdf(self, thresholds: Thresholds) -> xr.DataArray:
        """The probability density at `thresholds`, which are as for `cdf`. It is infinite at a point mass."""
        attrs = {"long_name": f"probability density of {self._name}"}
        if unit := self._attrs.get("units"):
            attrs["units"] = f"{unit}-1" if unit.isalpha() else f"1/({unit})"
        return self._at(self._family.pdf, thresholds, f"{self._name}_pdf", attrs)

    def mean(self) -> xr.DataArray:
        """The mean of each case's distribution."""
        return self._moments()[0]

    def std(self) -> xr.DataArray:
        """The standard deviation of each case's distribution."""
        return self._moments()[1]

    def crps(self, truth: Source) -> xr.DataArray:
        """The continuous ranked probability score of each case, ∫ (F(x) − [x ≥ y])² dx.

        Parameters
        ----------
        truth
            Whatever `open_truth` takes. It is matched by valid time and point, and converted to the
            distribution's units. A case without truth scores NaN.
        """
        paired, observed = self._paired(truth)
        return paired._crps(observed)

    def members(self, *, like: Source, midpoints: bool = False) -> xr.DataArray:
        """Calibrated members that keep the raw ones' patterns in space and time (ensemble copula coupling).

        In a case with K raw members, the member of rank i becomes the quantile at i/(K + 1). So sums over
        regions or leads have a realistic spread. A missing member stays missing.

        Parameters
        ----------
        like
            The raw forecast: whatever `open_forecast` takes. It is matched by start, lead and point.
        midpoints
            Take the quantiles at (i − ½)/K, as is better for `probability`. Otherwise the share of members in a
            tail is too low by about half a member.

        Examples
        --------
        >>> import gridcal as gc
        >>> sim = gc.simulate(start="2019-01-01", end="2019-01-10", leads=["48h"], region=(40, 60, 0, 20))
        >>> sim.ideal.members(like=sim.forecast).mean(["latitude", "longitude"]).shape
        (10, 1, 42)
        """
        raw = self._raw_members(like)
        size = raw.sizes["number"]
        self._check_member_levels(coupling.levels_for(size, midpoints))
        hook = partial(coupling.couple, self._family, midpoints)
        values = self._run(hook, raw.variable, coupling.turns(raw), dim="number", size=size)
        labels = {key: raw[key].variable for key in ("number", "system", "member")}
        return self._labelled(values, self._name, self._attrs).assign_coords(labels)

    @property
    def plot(self) -> Any:
        """Matplotlib figures: ``plot.map()``, ``plot.fan()`` and ``plot.density()``."""
        return form("Distribution.plot", self)

    def sel(self, indexers: Mapping[Any, Any] | None = None, **keywords: Any) -> Self:
        """Select starts, leads or points by label, as `xarray.Dataset.sel` does."""
        options = {key: keywords.pop(key) for key in ("method", "tolerance") if key in keywords}
        return self._select(partial(self._arrays.sel, **options), {**(indexers or {}), **keywords})

    def isel(self, indexers: Mapping[Any, Any] | None = None, **keywords: Any) -> Self:
        """Select starts, leads or points by position, as `xarray.Dataset.isel` does."""
        return self._select(self._arrays.isel, {**(indexers or {}), **keywords})

    def to_dataset(
        self, *, quantiles: Levels | None = None, thresholds: Thresholds | None = None
    ) -> xr.Dataset:
        """What `to_zarr` stores, as a Dataset.

        Parameters
        ----------
        quantiles
            The levels, as for `quantile`.
        thresholds
            Numbers, or text with units, at which to add the CDF.

        Returns
        -------
        xarray.Dataset
            For `t2m`: the quantiles `t2m`, `t2m_mean`, `t2m_sd`, `t2m_cdf` if there are thresholds, `status`
            and `member_count`. For rain and the like, also `tp_at_zero`; for cloud, `tcc_at_upper_bound`
            too. Levels and thresholds ascend.
        """
        levels = self.quantile() if quantiles is None else self.quantile(np.unique(checked_levels(quantiles)))
        fields = [levels, *self._moments()]
        if not none_given(thresholds):
            fields.append(self.cdf(np.unique(checked_thresholds(thresholds, self._attrs.get("units")))))
        for bound in self._known_bounds():  # quantiles tell it only to the nearest level
            mass = 1 - self.cdf(just_below(bound)) if bound else self.cdf(0.0)
            where = f"at or above {bound:g}" if bound else "at or below zero"
            mass.attrs = {"long_name": f"probability of {self._name} {where}", "units": "1"}
            mass.attrs |= {"bound": bound} if bound else {}
            fields.append(mass.drop_vars("threshold").rename(self._name + AT_BOUNDS[bound > 0]))
        return assemble(fields, self._arrays, {**self._provenance, "variable": self._name})

    def to_zarr(
        self,
        path: str | os.PathLike[str],
        *,
        quantiles: Levels | None = None,
        thresholds: Thresholds | None = None,
        overwrite: bool = False,
    ) -> None:
        """Compute `to_dataset` into a Zarr store, which `open_calibrated` and `xarray.open_zarr` read.

        New starts and leads are added to a store that the same model made. `overwrite` replaces the store.
        """
        from gridcal.io.stores.calibrated import write_calibrated

        products = self.to_dataset(quantiles=quantiles, thresholds=thresholds)
        write_calibrated(products, path, overwrite=overwrite)

    def __repr__(self) -> str:
        unit = f" [{self._attrs['units']}]" if "units" in self._attrs else ""
        sizes = ", ".join(f"{dim}: {self._arrays.sizes[dim]}" for dim in self._case_dims()) or "one case"
        return f"<gridcal.Distribution of {self._name}{unit}: {self._describe()} ({sizes})>"

    def _repr_html_(self) -> str:
        return form("Distribution.html", self)

    def _known_bounds(self) -> tuple[float, ...]:
        """Zero and any upper bound, if the variable stops there and its probability there is known."""
        low, high = quantities.bounds(self._name, self._attrs)
        return () if low != 0 else (0.0, float(high))[: 1 + bool(np.isfinite(high))]

    def _describe(self) -> str:
        return type(self).__name__.lower()

    def _replace(
        self,
        *,
        arrays: xr.Dataset | None = None,
        name: str | None = None,
        attrs: Mapping[Any, Any] | None = None,
        provenance: Mapping[str, Any] | None = None,
    ) -> Self:
        """The same kind of distribution, with some parts exchanged."""
        new = copy.copy(self)
        new._arrays = self._arrays if arrays is None else arrays
        new._name = name or self._name
        new._attrs = (
            self._attrs if attrs is None else {key: attrs[key] for key in _KEPT_ATTRS if key in attrs}
        )
        new._provenance = self._provenance if provenance is None else dict(provenance)
        return new

    def _case_dims(self) -> tuple[str, ...]:
        parameters = sorted((self._arrays.variables[key] for key in self._parameters), key=lambda v: -v.ndim)
        dims = dict.fromkeys(str(dim) for v in parameters for dim in v.dims if dim not in self._inner_dims)
        return (*(dim for dim in LEADING if dim in dims), *(dim for dim in dims if dim not in LEADING))

    def _template(self) -> xr.DataArray:
        """An array with the cases' dimensions, coordinates and chunks. Its values mean nothing."""
        dims = self._case_dims()
        values = np.broadcast_to(np.float32(np.nan), [self._arrays.sizes[dim] for dim in dims])
        if chunks := self._arrays[self._parameters[0]].chunksizes:
            values = blank(tuple(chunks.get(dim, (self._arrays.sizes[dim],)) for dim in dims))
        return self._labelled(xr.Variable(dims, values), self._name, self._attrs)

    def _truth(self, truth: Source) -> xr.DataArray:
        """The truth of this variable, in its units. Of a grid, only the part that was calibrated or selected."""
        observed = units.convert(self._given_truth(truth), self._attrs.get("units"))
        cases = self._template()
        if grids.point_dim(cases) or grids.point_dim(observed):
            return observed
        return grids.match_points(observed, cases, names=("truth", "forecast"), subset=True)

    def _given_truth(self, truth: Source) -> xr.DataArray:
        """The truth of this variable, as it came."""
        # A lone array is meant, whatever its name.
        name = str(truth.name or self._name) if isinstance(truth, xr.DataArray) else self._name
        opened = open_truth(truth, variables=name)
        if name not in opened:
            raise GridcalError(f"The truth has no variable {name!r}. {suggestion(name, opened.data_vars)}")
        return opened[name]

    def _raw_members(self, forecast: Source) -> xr.DataArray:
        """The forecast's members on the cases, in their own units."""
        return coupling.members_on(self._template(), forecast, self._raw_name or self._name)

    def _check_member_levels(self, levels: np.ndarray) -> None:
        """Refuse to make members from levels that this kind does not know."""

    def _paired(self, truth: Source, *, checked: bool = False) -> tuple[Self, xr.DataArray]:
        """The distribution on the points that have a truth, and that truth on its cases, in its units."""
        observed = self._truth(truth)
        arrays, observed = pairing.common_points(self._arrays, observed)
        pairing.require_overlap(arrays, observed)
        paired = self._replace(arrays=arrays)
        pairing.require_comparable(paired.mean().rename(self._name), observed)
        return paired, truth_at(observed, paired._template(), Guard.of_truth(observed) if checked else None)

    def _crps(self, truth: xr.DataArray) -> xr.DataArray:
        """The CRPS against a truth that `_paired` gave."""
        score = self._run(self._family.crps, truth.variable).isel(value=0)
        return self._labelled(score, self._crps_name, self._attrs_of("continuous ranked probability score"))

    def _moments(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The mean and the standard deviation, from one pass over the parameters."""
        both = self._run(self._family.moments, size=2)
        return (
            self._labelled(both.isel(value=0), f"{self._name}_mean", self._attrs | self._attrs_of("mean")),
            self._labelled(both.isel(value=1), f"{self._name}_sd", self._attrs_of("standard deviation")),
        )

    def _at(
        self, hook: Callable[..., np.ndarray], thresholds: Thresholds, name: str, attrs: dict[str, str]
    ) -> xr.DataArray:
        unit = self._attrs.get("units")
        if isinstance(thresholds, xr.DataArray):
            field = field_on_cases(thresholds, self._template(), unit)
        else:
            values = checked_thresholds(thresholds, unit)
            label_attrs = {"long_name": "threshold", **({"units": unit} if unit else {})}
            label = xr.Variable(("threshold",) * values.ndim, values, label_attrs)
            field = xr.DataArray(values, {"threshold": label}, label.dims)
        added = next((str(dim) for dim in field.dims if dim not in self._case_dims()), None)
        if added:
            result = self._run(hook, field.variable, dim=added, size=field.sizes[added])
        else:
            result = self._run(hook, field.variable).isel(value=0)
        labels = {key: field[key].variable for key in (added, "threshold", "quantile") if key in field.coords}
        return self._labelled(result, name, attrs).assign_coords(labels)

    def _run(
        self, hook: Callable[..., np.ndarray], *values: xr.Variable, dim: str = "value", size: int = 1
    ) -> xr.Variable:
        parameters = [self._arrays.variables[key] for key in self._parameters]
        return over_cases(hook, [*values, *parameters], self._case_dims(), dim, size)

    def _labelled(self, values: xr.Variable, name: str, attrs: Mapping[str, Any]) -> xr.DataArray:
        others = [dim for dim in self._arrays.dims if dim in self._inner_dims or dim not in values.dims]
        kept = self._arrays.drop_dims(others).coords
        return xr.DataArray(values, kept, name=name, attrs=dict(attrs))

    def _attrs_of(self, statistic: str) -> dict[str, Any]:
        unit = {"units": self._attrs["units"]} if "units" in self._attrs else {}
        return {"long_name": f"{statistic} of {self._attrs.get('long_name', self._name)}", **unit}

    def _select(self, select: Callable[..., xr.Dataset], indexers: Mapping[Any, Any]) -> Self:
        dims = self._case_dims()
        for key in indexers:
            if key not in dims:
                raise GridcalError(f"The distribution has no dimension {key!r}. {suggestion(str(key), dims)}")
        try:
            return self._replace(arrays=select(indexers))
        except (KeyError, IndexError, TypeError, ValueError):
            asked = listing(f"{key}={value!r}" for key, value in indexers.items())
            raise GridcalError(
                f"The distribution has no case at {asked}. Choose among its own labels."
            ) from None
