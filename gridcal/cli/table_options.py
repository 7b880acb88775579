"""The options that say what input leaves open. Every command that reads data can take them."""

from typing import Annotated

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
    Option("--units", metavar="[NAME=]UNITS", help="The units of data that state none: degC, or tp=mm."),
]


def table_settings(texts: list[str] | None) -> dict[str, str] | None:
    """What `table=` takes, from the texts of --table."""
    return _pairs(texts, "--table", "KEY=VALUE, such as dates=day-first") if texts else None


def unit_settings(texts: list[str] | None) -> str | dict[str, str] | None:
    """What `units=` takes, from the texts of --units."""
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return _pairs(texts, "--units", "NAME=UNITS for each variable, such as t2m=degC") if texts else None


def _pairs(texts: list[str], flag: str, form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise GridcalError(f"Cannot read {flag} {text!r}. Write it as {form}.")
        if pairs.setdefault(key, value) != value:
            raise GridcalError(f"{flag} {key} is given twice. Give it once.")
    return pairs
