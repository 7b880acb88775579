"""What the experiments share: a command line, Markdown tables, and the look of a figure."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from archives import Archive, Stations
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.rcsetup import cycler

import gridcal as gc

#: By heading, a column of numbers or texts along `forecast`.
Table = Mapping[str, xr.DataArray]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#D55E00", "#E69F00", "#CC79A7", "#009E73", "#56B4E9", "#0072B2", "#000000"]
STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "legend.frameon": False,
    "lines.markersize": 3,
}


def main(
    description: str,
    simulate: Callable[[], Archive],
    sets: Sequence[Stations],
    experiment: Callable[[Archive], list[gc.Comparison]],
    tables: Callable[..., Mapping[str, Table]],
    draw: Callable[..., None],
    *further: Callable[[], Archive],
) -> None:
    """Run an experiment on each archive, print its tables, and give it one row of the figure.

    The comparisons that `experiment` returns are the arguments of `tables`, and the later ones of `draw`.
    `further` are simulations beside the first.
    """
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names = dict.fromkeys(own.name for own in sets)
    layout = f"holds any of {', '.join(names)}, each with forecast.nc and truth.nc"
    parser.add_argument("folder", nargs="?", type=Path, help=f"{layout}. Default: simulated data")
    parser.add_argument("--figure", type=Path, metavar="FILE", help="save the figure, as .png, .svg or .pdf")
    parser.add_argument(
        "--by-year", action="store_true", help="leave out each year in turn, not all after a date"
    )
    options = parser.parse_args()
    folder, path = options.folder, options.figure
    if path and not (path.parent.is_dir() and path.suffix in (".png", ".svg", ".pdf")):
        parser.error(f"--figure takes a .png, .svg or .pdf file in a folder that exists, not {path}")
    present = [own for own in sets if folder and (folder / own.name).is_dir()]
    if folder and not present:
        parser.error(f"expected a folder that {layout}, but {folder} has none")
    for absent in (name for name in names if folder and not (folder / name).is_dir()):
        print(f"Skipping {absent}, which is not in {folder}.", file=sys.stderr)

    results = {}
    try:
        for archive in (
            (own.open(folder) for own in present) if folder else (own() for own in (simulate, *further))
        ):
            found = experiment(replace(archive, split=None) if options.by_year else archive)
            results[archive.title] = found
            print(f"## {archive.title}\n\nData: {archive.credit.rstrip('.')}. {_scope(found[0])}\n")
            for caption, table in tables(*found).items():
                print(f"{caption}\n\n{markdown(table)}\n", flush=True)
    except gc.GridcalError as error:
        parser.exit(1, f"{error}\n")
    if path:
        with rc_context(STYLE):
            figure = Figure(figsize=(12, 3.3 * len(results)), layout="constrained")
            rows = figure.subfigures(len(results), squeeze=False).flat
            for row, (title, found) in zip(rows, results.items(), strict=True):
                row.suptitle(title, x=0.005, ha="left", fontweight="bold")
                draw(row, *found)
            figure.savefig(path, dpi=120)


def _scope(result: gc.Comparison) -> str:
    """What was scored, and which forecasts made the others lose cases."""
    about, lost = result.about, result.scorecard["lost"].to_series()
    first, last = (date[:10] for date in about["period"])
    scope = f"{about['cases']:,} cases in {about['units']}, starts {first} to {last}, at {', '.join(about['leads'])}."
    return scope + "".join(f" {name} lacks {count:,} more." for name, count in lost[lost > 0].items())


def markdown(table: Table) -> str:
    """One row for each forecast."""
    names = next(iter(table.values()))["forecast"].values
    rows = [["", *table], ["---", *["--:"] * len(table)]]
    for name in names:
        cells = (column.sel(forecast=name).item() for column in table.values())
        rows.append([name, *(cell if isinstance(cell, str) else f"{cell:.3f}" for cell in cells)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def change(scores: xr.Dataset, reference: str) -> xr.DataArray:
    """The CRPS less the reference's, in percent of the latter, with its 95% interval: "-2.1 (-3.0, -1.2)"."""
    pair = scores[["difference", "difference_low", "difference_high"]].sel(other=reference)
    percent = 100 * pair / scores["crps"].sel(forecast=reference, drop=True)
    text = xr.apply_ufunc(np.vectorize("{:+.1f} ({:+.1f}, {:+.1f})".format), *percent.data_vars.values())
    return text.where(text["forecast"] != reference, "")


def hours(scores: xr.Dataset | xr.DataArray) -> np.ndarray:
    return scores["step"].values // np.timedelta64(1, "h")


def by_lead(column: xr.DataArray) -> Table:
    """One column for each lead."""
    return {f"{hour} h": column.isel(step=i) for i, hour in enumerate(hours(column))}


def lines(ax: Axes, x: xr.DataArray | np.ndarray, y: xr.DataArray, **labels: Any) -> None:
    """One line for each forecast."""
    for name in y["forecast"].values:
        own = x.sel(forecast=name) if isinstance(x, xr.DataArray) and "forecast" in x.dims else x
        ax.plot(own, y.sel(forecast=name), marker="o", label=name)
    ax.set(**labels)


def legend(row: SubFigure, ax: Axes) -> None:
    row.legend(*ax.get_legend_handles_labels(), loc="outside right center")
