"""Calibrated stores, which grow in starts, leads and stations."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, warn
from gridcal.data.dims import AT_BOUNDS, space_dims
from gridcal.data.status import LIMIT_COUNT, Status
from gridcal.engine.progress import track
from gridcal.io.stores import lock, stations
from gridcal.io.stores.chunking import archive_chunks, product_chunks
from gridcal.io.stores.folder import Folder, Location
from gridcal.io.stores.growth import Growth, on_stored_points, require_same_statistic
from gridcal.io.stores.identity import MEMBERS, kind_of, members_behind, open_store
from gridcal.io.stores.layout import Layout, storable_attrs
from gridcal.io.stores.merging import FieldClash, Rule
from gridcal.io.stores.reading import read_dataset
from gridcal.io.stores.transaction import Transaction, recover
from gridcal.io.stores.writing import Appended, write_fields

_CASE = ("time", "step")
_LEVELS = ("quantile", "threshold")
_ANEW = "Write to another path, or replace the whole store with --overwrite (overwrite=True)."
_NOT_PROVENANCE = ("Conventions", "gridcal_kind", "gridcal_format", "gridcal_version", "ensemble_size")
_PROVENANCE_ATTRS = {"long_name": "what made this start"}


def write_calibrated(
    products: xr.Dataset, path: Location, *, overwrite: bool = False, shard_starts: int | None = None
) -> Appended:
    """Add calibrated cases to a store, or begin one. After any error the store is as it was.

    A case (one start and lead) that the same model has stored is not calibrated again, unless it was stored
    with no forecast at all, or from fewer members than there are now. The latter is replaced, with a warning.
    Another model may add other starts; the store then records for each start what made it. Those may also have
    other named stations, which have no forecast at the starts that lack them.

    Parameters
    ----------
    products
        Lazy variables (time, step, [quantile or threshold], *space). The attribute `model_id` identifies
        what made them; without it, cases that are stored already must come again with the same values. The
        attribute `ensemble_size` is the number of members on offer: cases stored from that many are skipped
        at once, while for the others `member_count` and `status` are computed.
    overwrite
        Replace the store, once the new one is complete.
    shard_starts
        The most starts in a file of a new store. Each append writes the newest file again.

    Returns
    -------
    Appended
        How many cases were added, skipped and replaced.
    """
    # Scalar selections are cases too, and the coordinates that went with them follow.
    products = products.drop_vars(["valid_time", "provenance"], errors="ignore")
    products = products.expand_dims([dim for dim in _CASE if dim not in products.dims])
    if overwrite or not stations.has_names(products) or kind_of(path) != "calibrated":
        return _write(products, path, overwrite, shard_starts)
    with lock.held(Folder(path), throughout=True):
        recover(path, kind="calibrated")
        return _write(_on_all_stations(products, path), path, overwrite, shard_starts)


def stored_starts(path: Location) -> np.ndarray:
    """Those of a calibrated store, which need not exist."""
    return members_behind(path)["time"].values if kind_of(path) else np.empty(0, "M8[ns]")


def _on_all_stations(products: xr.Dataset, path: Location) -> xr.Dataset:
    """The products on the store's stations, once it has gained those that it lacked.

    A stored case is never completed, so a start keeps the stations that it first came with. Where those are not
    all, its provenance has their checksum.
    """
    stored, store = open_store(path, kind="calibrated"), Folder(path).name
    if not stations.has_names(stored):
        return products
    named, new = stations.named_as_stored(products, stored, store)
    if new.sizes["station"] == named.sizes["station"]:  # most likely the wrong store
        return products
    if new.sizes["station"]:
        _as_stored(products, stored, store)
        members = members_behind(path)
        for start in np.intersect1d(members["time"][(members >= 0).any("step")], products["time"])[:1]:
            raise _taken(store, f"start {np.datetime_as_string(start, 'm')}", "for other stations")
        stations.add_stations(path, "calibrated", new, lambda change: _record_stations(change, stored))
    names = stations.joined_names(stored, new)
    if named.sizes["station"] == names.size:
        return products
    fill = {"status": np.int8(Status.NO_FORECAST), "member_count": np.int16(0), LIMIT_COUNT: np.int16(0)}
    return named.reindex(station=names, fill_value=fill).assign_attrs(stations=_checksum(named))


def _record_stations(transaction: Transaction, stored: xr.Dataset) -> None:
    """Note in the provenance of all starts so far that they lack the stations that are being added."""
    common = {key: value for key, value in stored.attrs.items() if key not in _NOT_PROVENANCE}
    made = (
        map(json.loads, stored["provenance"].values)
        if "provenance" in stored
        else [common] * stored["time"].size
    )
    own = {"stations": _checksum(stored)}
    texts = np.array([json.dumps(own | attrs) for attrs in made], object)
    transaction.put_labels("provenance", xr.Variable("time", texts, _PROVENANCE_ATTRS))


def _checksum(data: xr.Dataset) -> str:
    return hashlib.sha256("\n".join(sorted(stations.joined_names(data))).encode()).hexdigest()[:16]


def _write(products: xr.Dataset, path: Location, overwrite: bool, shard_starts: int | None) -> Appended:
    variable = str(products.attrs.get("variable", next(iter(products.data_vars))))
    with Transaction(path, kind="calibrated", overwrite=overwrite) as transaction:
        store = transaction.folder.name
        stored = None
        if transaction.stored and not overwrite:
            stored = read_dataset(transaction.folder, transaction.stored)
            products = _as_stored(products, stored, store)
        growth = Growth(transaction, products, _CASE)
        per_case = [name for name in ("in_sample", f"{variable}_interval") if name in products.coords]
        labels = xr.Dataset(coords={name: products[name].variable for name in (*_CASE, *per_case)})
        try:
            products = on_stored_points(transaction, products.drop_vars(per_case), stored)
        except GridcalError as error:
            raise error if stored is None else GridcalError(f"{error} {_ANEW}") from None
        arrays = {str(name): array.variable for name, array in products.data_vars.items()}
        arrays[MEMBERS] = _members_used(products, variable)
        if stored is None:
            _declare(transaction, products, growth, shard_starts)
        growth.put_valid_time()
        growth.put_interval(labels, variable, "step")
        _put_in_sample(transaction, labels, growth)

        cases = np.ix_(growth.slots["time"], growth.slots["step"])
        present = transaction.manifest.arrays[MEMBERS].complete[cases]
        used = _stored_members(transaction, growth)
        _put_provenance(transaction, storable_attrs(products.attrs), growth, used.max(axis=1) >= 0)
        is_known = products.attrs.get("model_id") is not None
        better = np.zeros_like(present)
        if is_known:
            doubtful = present & (used[cases] < products.attrs.get("ensemble_size", np.inf))
            better = _gained_members(arrays[MEMBERS], used[cases], doubtful)
        wanted = ~present | better if is_known else None
        try:
            write_fields(transaction, arrays, growth.slots, dict.fromkeys(arrays, Rule(is_known)), wanted)
        except FieldClash as clash:
            case = growth.describe(dict(zip(_CASE, clash.args[1], strict=False)))
            raise GridcalError(f"{store} already holds a different forecast for {case}. {_ANEW}") from None
        changed, replaced = int((~present | better).sum()), int((better & (used[cases] >= 0)).sum())
        if changed:
            transaction.commit()
    if replaced:
        warn(f"{store} held {replaced:,} of these cases from fewer members. They have been calibrated again.")
    return Appended(changed - replaced, present.size - changed, replaced, tuple(map(str, products.data_vars)))


def _as_stored(products: xr.Dataset, stored: xr.Dataset, store: str) -> xr.Dataset:
    """Refuse other products than the store's. One that began without the probability at a bound goes on so."""

    def refuse(before: str, now: str) -> GridcalError:
        return GridcalError(f"{store} holds {before}, not {now}. {_ANEW}")

    if stored.attrs.get("variable") != products.attrs.get("variable"):
        raise refuse(str(stored.attrs.get("variable")), str(products.attrs.get("variable")))
    for dim in _LEVELS:
        before, now = (np.ravel(data.variables.get(dim, [])) for data in (stored, products))
        if not np.array_equal(before, now):
            raise refuse(f"the {dim}s {listing(before, 20)}", listing(now, 20))
    products = products.drop_vars(
        [key for key in products if str(key).endswith(AT_BOUNDS) and key not in stored]
    )
    if set(stored.data_vars) != set(products.data_vars):
        if (LIMIT_COUNT in stored) != (LIMIT_COUNT in products):
            kinds = "forecasts that stand alone", "forecasts that agree with another variable"
            raise refuse(kinds[LIMIT_COUNT in stored], kinds[LIMIT_COUNT in products])
        raise refuse(listing(stored.data_vars), listing(products.data_vars))
    for name, array in products.data_vars.items():
        require_same_statistic(store, str(name), stored[name].attrs, array.attrs)
        if stored[name].attrs.get("units") != array.attrs.get("units"):
            raise refuse(f"{name} in {stored[name].attrs.get('units')}", f"in {array.attrs.get('units')}")
    return products


def _declare(
    transaction: Transaction, products: xr.Dataset, growth: Growth, shard_starts: int | None
) -> None:
    space, cases = space_dims(products), tuple(growth.sizes.values())
    points = tuple(products.sizes[dim] for dim in space)
    for dim in filter(products.dims.__contains__, _LEVELS):
        transaction.put_labels(dim, products[dim].variable.to_base_variable().astype(np.float64))
    # The status comes last, so that it is never in place before the forecast that it vouches for.
    for name in sorted(map(str, products.data_vars), key="status".__eq__):
        array = products[name]
        inner = tuple(dim for dim in _LEVELS if dim in array.dims)
        levels = tuple(array.sizes[dim] for dim in inner)
        chunks, shards = product_chunks(levels, points, products.sizes.get("quantile", 1), shard_starts)
        transaction.add(
            Layout(
                name=name,
                dims=_CASE + inner + space,
                shape=cases + levels + points,
                dtype=np.dtype(
                    {"status": "int8", "member_count": "int16", LIMIT_COUNT: "int16"}.get(name, "float32")
                ),
                chunks=chunks,
                shards=shards,
                attrs=storable_attrs(array.attrs, array.dtype),
                fill=int(Status.NO_FORECAST) if name == "status" else None,
                field_dims=_CASE,
            )
        )
    chunks, shards = archive_chunks(_CASE, ())
    int16 = np.dtype("int16")
    transaction.add(
        Layout(
            name=MEMBERS,
            dims=_CASE,
            shape=cases,
            dtype=int16,
            chunks=chunks,
            shards=shards,
            fill=-1,
            field_dims=_CASE,
        )
    )


def _members_used(products: xr.Dataset, variable: str) -> xr.Variable:
    if "status" in products:
        has_forecast = products["status"].variable == int(Status.OK)
    else:
        has_forecast = products[variable].variable.notnull()
    count = products["member_count"].variable.clip(0) if "member_count" in products else 0
    if LIMIT_COUNT in products:  # so the case is calibrated again whenever that of its limit is
        count = count + products[LIMIT_COUNT].variable
    used = has_forecast * (count + 1) - 1
    return used.max([dim for dim in used.dims if dim not in _CASE]).transpose(*_CASE)


def _stored_members(transaction: Transaction, growth: Growth) -> np.ndarray:
    """The stored `MEMBERS` for the incoming starts, at all leads. Other starts are left at -1."""
    used = np.full(tuple(growth.sizes.values()), -1)
    stored = transaction.read(MEMBERS)
    if stored is not None:
        starts = growth.slots["time"][growth.slots["time"] < stored.sizes["time"]]
        used[starts, : stored.sizes["step"]] = stored[starts].values
    return used


def _gained_members(members: xr.Variable, before: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """Which of the doubtful cases could now be calibrated from more members."""
    gained = np.zeros_like(doubtful)
    edges = np.cumsum((0, *members.chunksizes.get("step", (members.sizes["step"],))))
    with track("Checking stored cases", total=len(edges) - 1) as tracker:
        for leads in map(slice, edges[:-1], edges[1:]):
            starts = np.flatnonzero(doubtful[:, leads].any(axis=1))
            if starts.size:
                (now,) = tracker.compute(members[:, leads][starts].data)
                gained[starts, leads] = now > before[starts, leads]
    return gained & doubtful


def _put_in_sample(transaction: Transaction, labels: xr.Dataset, growth: Growth) -> None:
    described = labels.variables.get("in_sample", transaction.read("in_sample"))
    if described is not None:
        in_sample = growth.along("in_sample", "time", False)
        if "in_sample" in labels.coords:
            in_sample[growth.slots["time"]] |= labels["in_sample"].values.astype(bool)
        transaction.put_labels("in_sample", xr.Variable("time", in_sample, described.attrs))


def _put_provenance(
    transaction: Transaction, attrs: dict[str, Any], growth: Growth, taken: np.ndarray
) -> None:
    """Record what made the incoming starts. `taken` marks those that hold a forecast already.

    While one model made all starts, the store's attributes describe it. After that they keep what all have in
    common, and the coordinate `provenance` has each start's attributes as JSON.
    """
    manifest, starts = transaction.manifest, growth.slots["time"]
    attrs = {key: value for key, value in attrs.items() if key not in _NOT_PROVENANCE}
    common = {key: value for key, value in manifest.attrs.items() if key not in _NOT_PROVENANCE}
    times, recorded = transaction.read("time"), transaction.read("provenance")
    if times is None:
        manifest.attrs = attrs
        return
    manifest.attrs = {key: value for key, value in common.items() if attrs.get(key) == value}
    if recorded is None and _maker(common) == _maker(attrs):
        return
    texts = np.full(growth.sizes["time"], json.dumps(common), object)
    if recorded is not None:
        texts[: recorded.size] = recorded.values
    for start in np.flatnonzero(taken):
        if (maker := _maker(json.loads(texts[start]))) != _maker(attrs):
            how = "for other stations" if maker[:2] == _maker(attrs)[:2] else "from another model"
            raise _taken(transaction.folder.name, growth.describe({"time": int(start)}), how)
    texts[starts[~taken[starts]]] = json.dumps(attrs)
    transaction.put_labels("provenance", xr.Variable("time", texts, _PROVENANCE_ATTRS))
    if common.get("method") != attrs.get("method"):
        manifest.attrs["method"] = "several"


def _maker(attrs: dict[str, Any]) -> tuple[Any, ...]:
    return attrs.get("model_id"), attrs.get("method"), attrs.get("stations")


def _taken(store: str, start: str, how: str) -> GridcalError:
    return GridcalError(
        f"{store} holds the {start} {how}. Select only new starts (--period), or replace the whole store with "
        "--overwrite (overwrite=True)."
    )
