"""Starts, leads and the variable in words, for titles and the names of files."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from gridcal.data.selection import format_lead
from gridcal.viz.explorer.reading import Calibrated
from gridcal.viz.style import described

_DAY, _NONE = np.timedelta64(1, "D"), np.timedelta64(0, "s")


class Words:
    """Takes starts and leads by position."""

    def __init__(self, calibrated: Calibrated, *, simulated: bool) -> None:
        self._name, self._starts, self._leads = calibrated.name, calibrated.starts, calibrated.leads
        named = described(calibrated.name, calibrated.dist._attrs)
        self.quantity = (
            f"Simulated {re.sub('^[A-Z][a-z]', lambda own: own[0].lower(), named)}" if simulated else named
        )
        interval = calibrated.dist._arrays.variables.get(f"{self._name}_interval", xr.Variable((), _NONE))
        self._intervals = interval.set_dims({"time": self._starts.size, "step": self._leads.size}).values
        #: Whether an axis of leads counts days rather than hours.
        self.in_days = bool(self._leads[-1] > 10 * _DAY or not (self._leads % _DAY).any())

    def lead(self, lead: int) -> str:
        """As "lead 48 h", or in a long-range forecast as "day 45"."""
        step = self._leads[lead]
        if self._leads[-1] > 16 * _DAY and not (self._leads % _DAY).any():
            return f"day {step // _DAY}"
        return f"lead {_span(step)}"

    def start(self, start: int) -> str:
        return _moment(pd.Timestamp(self._starts[start]))

    def valid(self, start: int, lead: int) -> str:
        """The valid time, with the interval that an amount or extreme covers."""
        valid, interval = pd.Timestamp(self._starts[start] + self._leads[lead]), self._intervals[start, lead]
        return f"{f'the {_span(interval)} to' if interval > _NONE else 'valid'} {valid:%a} {_moment(valid)}"

    def file_name(self, start: int, subject: str, ending: str) -> str:
        subject = re.sub(r"−(?=\d)", "minus", subject).replace("°", "")
        words = f"{self._name[:40]} {pd.Timestamp(self._starts[start]):%Y%m%d%H%M}".removesuffix("00")
        return re.sub(r"[^\w.]+", "_", f"{words} {subject}").strip("_.")[:120] + f".{ending}"


def _span(span: np.timedelta64) -> str:
    return re.sub(r"(?<=\d)(?=\D)", " ", format_lead(span))


def _moment(time: pd.Timestamp) -> str:
    return f"{time.day} {time:%b %Y %H}{f':{time:%M}' if time.minute else ''} UTC"
