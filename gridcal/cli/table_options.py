"""The options that say what input leaves open. Every command that reads data can take them."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from gridcal._errors import GridcalError

Table = Annotated[
    list[str] | None,
    Option(
        "--table",
        metavar="KEY=VALUE",
        help="How to read CSV or Parquet, where a message asks: dates=day-first, missing=-99. Repeatable.",
    ),
]
Units = Annotated[
    list[str] | None,
    Option(
        "--units",
        metavar="[NAME=]UNITS",
        help="The units of data that state none: degC, or tp=mm. To override a file's: truth=degC, forecast.tp=mm.",
    ),
]
Interval = Annotated[
    list[str] | None,
    Option(
        "--interval",
        metavar="[NAME=]LENGTH",
        help="What an amount or extreme covers, where its file does not say: 1h, total (since the start) or "
        "daily-total (since 00 UTC). NAME is a variable, forecast or truth.",
    ),
]
Statistic = Annotated[
    list[str] | None,
    Option(
        "--statistic",
        metavar="[NAME=]HOW",
        help="What a field is over its interval, where its name does not tell: sum, mean, maximum or minimum.",
    ),
]


@dataclass(frozen=True)
class Stated:
    """All of them, as a group."""

    table: Table = None
    units: Units = None
    interval: Interval = None
    statistic: Statistic = None

    def keywords(self, *, both_sides: bool = True) -> dict[str, Any]:
        """The openers' keywords, for a command that reads a forecast and a truth, or only one."""
        settings = {"table": table_settings(self.table), "units": _unit_settings(self.units)}
        return settings | _interval_settings(self.interval, self.statistic, both_sides)


def table_settings(texts: list[str] | None) -> dict[str, str] | None:
    """What `table=` takes, from the texts of --table."""
    return _pairs(texts, "--table", "KEY=VALUE, such as dates=day-first") if texts else None


def _unit_settings(texts: list[str] | None) -> str | dict[str, str] | None:
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return _pairs(texts, "--units", "NAME=UNITS for each variable, such as t2m=degC") if texts else None


def _interval_settings(
    interval: list[str] | None, statistic: list[str] | None, both_sides: bool
) -> dict[str, Any]:
    from gridcal.io.open.stated import EITHER, SIDES

    keywords: dict[str, Any] = {}
    for keyword, texts, example in (("interval", interval, "tp=1h"), ("statistic", statistic, "t2m=maximum")):
        if len(plain := {text for text in texts or () if "=" not in text}) > 1:
            raise GridcalError(f"Say whose each --{keyword} is, as in {example} or truth={min(plain)}.")
        named = [text if "=" in text else f"{EITHER}={text}" for text in texts or ()]
        pairs = _pairs(named, f"--{keyword}", f"[NAME=]VALUE, such as {example}")
        if both_sides:
            pairs = {
                key if key.partition(".")[0] in SIDES else f"{EITHER}.{key}": v for key, v in pairs.items()
            }
        else:
            pairs = {"" if key == EITHER else key: value for key, value in pairs.items()}
        keywords[keyword] = pairs or None
    return keywords


def _pairs(texts: list[str], flag: str, form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise GridcalError(f"Cannot read {flag} {text!r}. Write it as {form}.")
        if pairs.setdefault(key, value) != value:
            raise GridcalError(f"{flag} {key} is given twice. Give it once.")
    return pairs
