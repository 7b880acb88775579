"""All methods on all real sets, as one table. Run it as `python -m benchmarks.skill`."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import dask

import gridcal as gc
from benchmarks._skill import Trial
from benchmarks._skill_sets import LATE, LATE_REGRESSION, REGRESSION, SETS, Set

_DEFAULT = Path(__file__).parents[2] / "shared" / "data" / "pairs"
_PARTS = ("auto", "network", REGRESSION, LATE, LATE_REGRESSION)  # these are not "other methods"


def row(folder: Path, own: Set, *, validate: bool) -> dict[str, str]:
    """A set's cells by their headings."""
    trial = Trial(folder, own, validate=validate)
    chosen = {name: trial.best(texts) for name, texts in own.methods().items()}
    others = {name: text for name, text in chosen.items() if text and name not in _PARTS}
    best = trial.best(others.values())
    rivals = [text for name, text in chosen.items() if text and name not in ("auto", LATE, LATE_REGRESSION)]
    lost = {text: count for text in rivals if (count := trial.leads_lost("auto", text))}
    cells = {
        "set": own.name,
        "from": own.validated if validate else own.tested,
        "cases": f"{int(trial.score('auto').count()):,}",
        "CRPS of `auto`": f"{trial.mean('auto'):.4f}",
        "covered, %": "{:.1f}, {:.1f}".format(*trial.coverage["auto"]),
        "best other": f"`{best}`",
        "gain over it, %": str(trial.gain("auto", best)),
        "gain over `network=false`, %": str(trial.gain("auto", REGRESSION)),
        "the same with `truth_delay=6h`": str(trial.gain(LATE, LATE_REGRESSION)) if own.replay else "",
        "leads lost": ", ".join(f"{count} to `{text}`" for text, count in lost.items()),
    }
    for name in (name for name in chosen if name not in _PARTS or name == "network"):
        gain = chosen[name] and trial.gain("auto", chosen[name])
        cells[f"`{name}`"] = (
            f"{gain.estimate:.1f} ±{(gain.high - gain.low) / 2:.1f}".replace("-", "−") if gain else ""
        )
    print(*cells.values(), sep=" | ", file=sys.stderr, flush=True)
    return cells


def left_out(folder: Path, own: Set, text: str, *, validate: bool) -> dict[str, str]:
    gain, *covered = Trial(folder, own, validate=validate).left_out(text)
    return {
        f"{own.name}, a third of the stations left out": f"`{text}`",
        "gain over pooled `emos`, %": str(gain),
        "covered, %": "{:.1f}, {:.1f}".format(*covered),
    }


def table(rows: Sequence[dict[str, str]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(own.values() for own in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.skill", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="only the sets whose folder holds this text")
    parser.add_argument(
        "--data", type=Path, default=_DEFAULT, metavar="FOLDER", help="holds a folder for each set"
    )
    parser.add_argument(
        "--validate", action="store_true", help="split the training periods, and never read the tests"
    )
    arguments = parser.parse_args()
    sets = [own for own in SETS if any(name in own.folder for name in arguments.names or [""])]
    if not sets:
        parser.error(
            f"no set is named so; choose from {', '.join(dict.fromkeys(own.folder for own in SETS))}"
        )
    if absent := [own.folder for own in sets if not (arguments.data / own.folder).is_dir()]:
        print(
            f"Skipped {', '.join(dict.fromkeys(absent))}: not in {arguments.data}. Name their folder with --data."
        )
    if sets := [own for own in sets if own.folder not in absent]:
        print(table([row(arguments.data, own, validate=arguments.validate) for own in sets]))
    for own in (own for own in sets if own.folder == "uwme_t2m"):
        print(
            "\n"
            + table([left_out(arguments.data, own, text, validate=arguments.validate) for text in _PARTS[:2]])
        )
    return 0


if __name__ == "__main__":
    warnings.simplefilter("ignore", gc.GridcalWarning)
    dask.config.set(scheduler="synchronous")
    sys.exit(main())
