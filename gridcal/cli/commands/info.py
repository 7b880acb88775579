"""`gridcal info`."""

from typing import Annotated, Any

import typer

from gridcal._errors import counted, listing
from gridcal.cli import options, output
from gridcal.cli.table_options import Table, table_settings

_KINDS = {
    "forecast": "forecast archive",
    "truth": "truth archive",
    "model": "model",
    "calibrated": "calibrated store",
    "grib": "GRIB",
    "netcdf": "NetCDF",
    "table": "a table",
    "zarr": "Zarr from another program",
}
_MOST = 4  # gaps are named in a line


def command(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Stores, files, globs or URLs.")],
    check: Annotated[
        bool, typer.Option("--check", help="Read all the data, and name what is damaged.")
    ] = False,
    as_json: options.Json = False,
    table: Table = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugin = None,
) -> None:
    """Describe archives, models, calibrated stores, GRIB, NetCDF and tables.

    It shows their extent and gaps, and for a model its settings and what it chose. GRIB files are described
    together, under the names that --variable takes. With --check, the exit status is 1 if anything is damaged:
    by the checksums of a store, or else because it cannot be decoded.

    Examples:
      gridcal info gefs.zarr
      gridcal info gefs/*.grib2
      gridcal info model.zarr --json
      gridcal info calibrated.zarr --check
    """
    from gridcal.jobs.cluster import cluster
    from gridcal.jobs.info import describe

    with cluster(workers, scheduler):
        described = describe(paths, check=check, table=table_settings(table))
    if as_json:
        output.as_json(described[0] if len(described) == 1 else described)
    else:
        for at, description in enumerate(described):
            if at:
                output.say()
            _print(description)
    if any(description.get("damage") for description in described):
        raise typer.Exit(output.FAILED)


def _print(found: dict[str, Any]) -> None:
    more = f" and {counted(found['files'] - 1, 'more file')}" if found.get("files", 1) > 1 else ""
    version = f", format {found['format']}" if found.get("format") else ""
    role = f", opens as a {found['opens_as']}" if "opens_as" in found else ""
    output.say(f"{found['path']}{more}: {_KINDS[found['kind']]}{version}{role}", bold=True)
    if found["kind"] == "grib":
        _print_grib(found["variables"])
    else:
        output.facts(_facts(found))
        if found.get("variables") and found["kind"] != "calibrated":
            _print_variables(found["variables"])
    if "damage" in found:
        output.say()
        output.say("Damaged:" if found["damage"] else "No damage: all the data can be read.")
        for fault in found["damage"]:
            output.say(f"  {fault}")


def _facts(found: dict[str, Any]) -> dict[str, str]:
    times = "starts" if "leads" in found else "valid times"
    lines: dict[str, tuple[str, Any]] = {
        "note": ("note", str),
        "variable": ("variable", lambda name: f"{name} [{found['units']}]" if found["units"] else name),
        "method": ("method", str),
        "at_most": ("at most", str),
        "at_least": ("at least", str),
        "settings": ("settings", lambda stages: "; ".join(map(_settings, stages))),
        "models": ("models", listing),
        "systems": ("systems", listing),
        "regridding": ("regridding", _regridding),
        "training_period": ("trained on", " to ".join),
        "known_until": ("known until", str),
        "truth_source": ("truth", str),
        "times": (times, _times),
        "in_sample_starts": ("in sample", lambda number: counted(number, "start")),
        "cycles": ("cycles", lambda hours: f"{listing((f'{hour:02d}' for hour in hours), 24)} UTC"),
        "leads": ("leads", _labels),
        "members": ("members", _labels),
        "ensembles": ("members", lambda sizes: listing(f"{size} ({name})" for name, size in sizes.items())),
        "space": ("points", _space),
        "sizes": ("dimensions", lambda sizes: listing(f"{dim} {size:,}" for dim, size in sizes.items())),
        "quantiles": ("quantiles", lambda levels: listing((f"{level:g}" for level in levels), 20)),
        "thresholds": ("thresholds", lambda values: listing((f"{value:g}" for value in values), 20)),
        "status": ("fits" if found["kind"] == "model" else "cases", _status),
        "predictors": ("chosen", lambda shares: listing((f"{key} {s:.0%}" for key, s in shares.items()), 20)),
        "distribution": ("distribution", str),
        "location": ("location", _effects),
        "scale": ("log scale", _effects),
        "recent_errors": ("recent errors", _effects),
        "network": ("network", "{:.0%} of the average".format),
        "pooled": ("pooling", "other points give {:.0%} of a point's coefficients".format),
        "gridcal_version": ("written by", "gridcal {}".format),
    }
    return {label: write(found[key]) for key, (label, write) in lines.items() if found.get(key)}


def _settings(stage: dict[str, Any]) -> str:
    from gridcal.model.settings import format_settings

    given = {key: value for key, value in stage.items() if key != "method" and value not in (None, [])}
    return f"{stage['method']}:{format_settings(given)}"


def _effects(sizes: dict[str, float]) -> str:
    used = [f"{name} {size:.2f}" for name, size in sizes.items() if abs(size) >= 0.005]
    unused = [name for name, size in sizes.items() if abs(size) < 0.005]
    return "; ".join([listing(used, 20)] * bool(used) + [f"unused: {listing(unused, 20)}"] * bool(unused))


def _regridding(how: dict[str, Any]) -> str:
    return how["method"] + (f", lapse rate {how['lapse_rate']:g} K/m" if how["lapse_rate"] else "")


def _times(times: dict[str, Any]) -> str:
    text = f"{times['count']:,}: {_span(times['first'], times['last'])}"
    if "every" in times:
        text += f", every {times['every']}"
    if times.get("missing"):
        text += f"; {times['missing']:,} missing: {_first([_span(*gap) for gap in times['gaps']])}"
    return text


def _first(gaps: list[str]) -> str:
    return ", ".join(gaps[:_MOST] + ["..."] * (len(gaps) > _MOST))


def _span(first: object, last: object) -> str:
    return str(first) if first == last else f"{first} to {last}"


def _labels(labels: list[Any]) -> str:
    shown = labels if len(labels) <= 10 else [*labels[:3], "...", *labels[-2:]]
    return f"{len(labels):,}: {', '.join(map(str, shown))}"


def _space(space: dict[str, Any]) -> str:
    parts = [" × ".join(f"{size:,} {dim}" for dim, size in space["sizes"].items()) or "a single point"]
    if names := space.get("first_points"):
        parts = [", ".join(names + ["..."] * (space["points"] > len(names)))]
    for axis in filter(space.__contains__, ("latitude", "longitude")):
        parts.append(f"{axis} {_span(*(f'{value:g}' for value in space[axis]))}")
    return f"{space['points']:,}: {'; '.join(parts)}"


def _status(counts: dict[str, int]) -> str:
    return listing(f"{number:,} {name.replace('_', ' ')}" for name, number in counts.items() if number)


def _print_variables(variables: list[dict[str, Any]]) -> None:
    _print_table([variable | {"dims": ", ".join(variable["dims"])} for variable in variables])
    for variable in variables:
        if variable.get("absent"):
            gaps = _first([f"{gap['time']} ({gap['absent']:,})" for gap in variable["gaps"]])
            times = counted(variable["times_with_gaps"], "time")
            output.say(f"{variable['name']} lacks fields at {times}: {gaps}")


def _print_grib(variables: list[dict[str, Any]]) -> None:
    def extent(variable: dict[str, Any], word: str) -> str | None:
        number, span = variable[f"{word}s"], _span(variable[f"first_{word}"], variable[f"last_{word}"])
        return f"{span} ({number:,})" if number > 1 else span if number else None

    rows = [v | {f"{word}s": extent(v, word) for word in ("start", "lead", "member")} for v in variables]
    shared = {
        key: rows[0][key]
        for key in ("starts", "leads", "members", "grid")
        if len({r[key] for r in rows}) == 1
    }
    output.facts(shared)
    _print_table([row | dict.fromkeys(shared) for row in rows])


def _print_table(rows: list[dict[str, Any]]) -> None:
    order = "name units level statistic dims fields absent starts leads members grid description note"
    columns = [key for key in order.split() if any(row.get(key) is not None for row in rows)]
    output.say()
    output.table(columns, ([row.get(key) for key in columns] for row in rows))
