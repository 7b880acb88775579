"""Numbers as people write them, and the codes that stand for none."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridcal._errors import GridcalError, warn
from gridcal.data import quantities, units
from gridcal.io.tables.cells import Cells, Column, Problem, leave_out
from gridcal.io.tables.headings import ending
from gridcal.io.tables.settings import Settings, option

_MISSING_WORDS = ",na,n/a,n.a.,nan,-nan,<na>,#n/a,#nv,null,none,missing,m,-,--,---,–,—,.,?,/,//,///"
# Far from a variable's other values, the first are surely codes, and the second probably.
_SURE_CODES = np.array(
    [-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999], np.float32
)
_LIKELY_CODES = np.array(
    [-99, -99.9, -99.99, -888, -8888, -32767, -32768, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99,
     32767, 99999, 99999.9, 999999, 1e20, 9.999e20, 1e30, -1e30, 9.96921e36],
    np.float32,
)  # fmt: skip
_NO_POSITION = (-999, -999.9, -9999)
_SOUTH_OR_WEST = re.compile(r"(°|º|deg(rees?)?)?[\s_]*(s|south|w|west)")
_SPACES = " '’\u00a0\u202f\u2009"
_NUMBER = {
    mark: rf"^[-+]?((\d+|[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+)([{own}]\d*)?|[{own}]\d+)([eE][-+]?\d+)?$"
    for mark, own, other in (("point", ".", ","), ("comma", ",", "."))
}
_TRACE = re.compile(r"t|tr|trace|spur|<.*", re.IGNORECASE)
_LETTERS = r" ?[A-Za-z*]{1,2}"  # of a flag after a number
_SAMPLE = 1000  # cells that tell numbers from text
_LARGEST = float(np.finfo(np.float32).max)


class Numbers:
    """Reads the numbers of a table. All its `columns` have the same decimal mark."""

    def __init__(
        self, cells: Cells, columns: Sequence[Column], settings: Settings, *, strict: bool = False
    ) -> None:
        self._cells, self._settings, self._strict = cells, settings, strict
        self._texts = [column for column in columns if _is_text(column)]
        self._missing_words, self._missing_numbers = self._codes(settings.missing)
        self._trace_words, self._trace_numbers = self._codes(settings.trace)

    def _codes(self, setting: str | None) -> tuple[list[str], np.ndarray]:
        """The words and the numbers in a list of codes."""
        setting = (setting or "").lower()
        comma_is_decimal = self._settings.decimal == "comma" or (
            self._cells.separator != "," and " " in setting
        )
        # -99,9 is one code, but -99,-999 and 999,9999 are two.
        between = r"[\s;]+|,(?!\d)" if comma_is_decimal else r"[\s;]+|,(?!\d\d?(?![\d.]))"
        words, numbers = [], []
        for code in filter(None, re.split(between, setting)):
            try:
                numbers.append(np.clip(float(code.replace(",", ".")), -_LARGEST, _LARGEST))
            except ValueError:
                words.append(code)
        return words, np.array(numbers, np.float32)

    def share(self, column: Column) -> float:
        """The share of numbers among the cells that hold something; 1 if none does."""
        if not _is_text(column):
            kind = column.cells.type
            return float(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))
        texts = self._cleaned([Column("", column.cells[:_SAMPLE])]).drop_null()
        if len(texts) < _SAMPLE / 10:
            texts = self._cleaned([column]).drop_null()[:_SAMPLE]
        numeric = _matches(texts, r"^[-+(]?[.,]?\d[^-:/]*(-\d{0,3})?$") & ~_matches(texts, ",.?.?,")
        return float(numeric.mean()) if len(texts) else 1

    def read(self, columns: Sequence[Column]) -> np.ndarray:
        """Float64 (column, row), with NaN for what is marked as missing."""
        values = np.empty((len(columns), len(self._cells.lines)))
        is_text = np.array([_is_text(column) for column in columns])
        for i in np.flatnonzero(~is_text).tolist():
            values[i] = columns[i].cells.cast(pa.float64(), safe=False).to_numpy()
        if texts := [column for column in columns if _is_text(column)]:
            values[is_text] = self._parse(texts, self._cleaned(texts)).reshape(len(texts), -1)
        huge = np.abs(values) > _LARGEST
        self.leave_out(columns, huge, self._no_number)
        values[huge] = np.nan
        if self._missing_numbers.size:
            values[np.isin(values.astype(np.float32), self._missing_numbers)] = np.nan
        return values

    def position(self, role: str, column: Column) -> np.ndarray:
        """Degrees north or east, or metres, by row."""
        values = self.read([column])[0]
        values[np.isin(values, _NO_POSITION)] = np.nan
        unit = (column.remark or ending(column.heading)).lower()
        if role == "elevation":
            unit = unit.removeprefix("in ").partition(" ")[0]  # "in feet", "ft MSL"
            return values * units.conversion(unit if units.is_known(unit) else None, "m")[0]
        beyond = np.abs(values) > (90 if role == "latitude" else 360)
        self.leave_out([column], beyond, f"which is no {role}. Give it in degrees.")
        values[beyond] = np.nan
        return -values if _SOUTH_OR_WEST.fullmatch(unit) else values

    def without_codes(
        self, values: np.ndarray, columns: Sequence[Column], name: str, *, alone: bool
    ) -> np.ndarray:
        """A variable's values, from `read`, with 0 for a trace and without codes such as -999 that lie far off."""
        known = quantities.find(name)
        is_amount = known is not None and known.bounds[0] == 0
        if (
            self._trace_numbers.size
            and (traces := np.isin(values.astype(np.float32), self._trace_numbers)).any()
        ):
            # -1 is a trace of rain, but also a temperature.
            if is_amount or (alone and known is None):
                values = np.where(traces, 0, values)
            elif known is None:
                warn(
                    f"In {self._cells.origin}, {name} keeps its values of {values[traces][0]:g}, since it may be "
                    "no amount. If they are traces, read it alone, with --variable (variables=)."
                )
        if (self._settings.missing or "").lower() == "none":
            return values
        values = self._without_far_codes(values, columns)
        below = np.unique(values[values < 0]).tolist() if is_amount else []
        if len(below) == 1 and below[0].is_integer():
            code = f"{below[0]:g}"
            advice = (
                f"If it is a trace, add {option('trace', code)}; if it means none, {option('missing', code)}."
            )
            self.leave_out(columns, values < 0, f"which no amount can be. {advice}")
            values = np.where(values < 0, np.nan, values)
        return values

    def leave_out(self, columns: Sequence[Column], faulty: np.ndarray, problem: Problem) -> None:
        """Warn of a few `faulty` cells (column, row), or refuse many; or any, if `strict`."""
        if faulty.any():
            column, row = divmod(int(faulty.argmax()), len(self._cells.lines))
            fault = self._cells.fault(columns[column], row, problem)
            if self._strict:
                raise GridcalError(fault)
            leave_out(int(faulty.sum()), faulty.size, f"values of {self._cells.origin}", fault)

    def _without_far_codes(self, values: np.ndarray, columns: Sequence[Column]) -> np.ndarray:
        single = values.astype(np.float32)
        sure, likely = np.isin(single, _SURE_CODES), np.isin(single, _LIKELY_CODES)
        if not (sure.any() or likely.any()):
            return values
        others = values[~(sure | likely | np.isnan(values))]
        far = (values < 1.5 * others.min(initial=0)) | (values > 2 * np.abs(others).max(initial=0))
        doubtful = likely & far & (self._settings.missing is None)
        codes = ",".join(f"{code:g}" for code in np.unique(values[doubtful]))
        advice = f"Say so, or not, with {option('missing', codes, 'none')}."
        self.leave_out(columns, doubtful, f"which may be a code for a missing value. {advice}")
        return np.where(sure & far | doubtful, np.nan, values)

    def _cleaned(self, columns: Sequence[Column]) -> pa.ChunkedArray:
        """The columns end to end, with nulls for missing values."""
        texts = pa.chunked_array([chunk for column in columns for chunk in column.cells.chunks], pa.string())
        if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
            texts = pc.replace_substring_regex(pc.utf8_normalize(texts, "NFKC"), r"^[−–]([\d.,])", r"-\1")
        if self._settings.flags:
            texts = self._without_flags(texts, re.findall(r"[\w*]+", self._settings.flags))
        if self._trace_words:
            texts = pc.if_else(pc.is_in(pc.utf8_lower(texts), pa.array(self._trace_words)), "0", texts)
        missing = pa.array(_MISSING_WORDS.split(",") + self._missing_words)
        return pc.if_else(pc.is_in(pc.utf8_lower(texts), missing), None, texts)

    def _without_flags(self, texts: pa.ChunkedArray, faulty: list[str]) -> pa.ChunkedArray:
        """The numbers of cells such as ``27s`` and ``+0052,1``, and nothing where the flag is a `faulty` one."""
        after_comma = (
            self._may_have_flags or self._settings.decimal == "point" or any(map(str.isdecimal, faulty))
        )
        flagged = r"^([-+]?[\d.]+)(,\w{0,2}|" if after_comma else r"^([-+]?[\d.,]+)("
        flagged += f"{_LETTERS})$"
        flags = pc.utf8_ltrim(pc.replace_substring_regex(texts, flagged, r"\2"), ", ")
        bad = pc.and_(
            pc.match_substring_regex(texts, flagged), pc.is_in(flags, pa.array(faulty, pa.string()))
        )
        return pc.if_else(bad, "", pc.replace_substring_regex(texts, flagged, r"\1"))

    @cached_property
    def _may_have_flags(self) -> bool:
        """Whether a comma is unlike a decimal one: it follows leading zeros, or other columns have points."""
        heads = [column.cells[:_SAMPLE] for column in self._texts]
        return self._settings.decimal is None and (
            any(_matches(head, r"^([-+]0\d+|0\d\d+),\w$").any() for head in heads)
            or (
                self._cells.separator == ","
                and all(
                    any(_matches(head, rf"^[-+]?\d+{end}$").all() for head in heads)
                    for end in (",\\w", r"\.\d+")
                )
            )
        )

    def _parse(self, columns: Sequence[Column], texts: pa.ChunkedArray) -> np.ndarray:
        if self._settings.decimal != "comma":
            with suppress(pa.ArrowInvalid):
                texts[:_SAMPLE].cast(pa.float64())  # fails sooner
                values = texts.cast(pa.float64()).to_numpy()
                # Beside whole numbers, and between semicolons, 1.013 may be a thousand and thirteen.
                if not (self._cells.separator in (";", "\t") and _may_be_thousands(texts)):
                    return values
        if self._may_have_flags:
            problem = (
                "whose comma may set off a quality flag. If so, name the flags of faulty values, as in "
                f"{option('flags', '2,3', 'none')}, and give units such as --units '0.1 degC' for tenths. "
                f"If not, add {option('decimal', 'comma')}."
            )
            self._refuse(columns, _matches(texts, r"^[-+]?\d+,\w$"), problem)
        mark = self._mark
        if (wrong := ~_matches(texts, _NUMBER[mark or "point"], missing=True)).any():
            self.leave_out(columns, wrong, self._no_number)
            return self._parse(columns, pc.if_else(wrong, None, texts))
        if mark is None:
            problem = (
                f"whose mark may be for decimals or thousands. Add {option('decimal', 'point', 'comma')}."
            )
            self._refuse(columns, _matches(texts, "[.,]"), problem)
        texts = pc.replace_substring_regex(texts, f"[{'.' if mark == 'comma' else ','}{_SPACES}]", "")
        return pc.replace_substring(texts, ",", ".").cast(pa.float64()).to_numpy()

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark that most cells need; None if all can be read with either."""
        if self._settings.decimal:
            return self._settings.decimal
        texts = pc.unique(self._cleaned(self._texts)).drop_null()
        point, comma = (_matches(texts, pattern) for pattern in _NUMBER.values())
        return None if (point == comma).all() else "comma" if comma.sum() > point.sum() else "point"

    def _no_number(self, text: str) -> str:
        if any(re.match(pattern, text) for pattern in _NUMBER.values()) and "e" not in text.lower():
            return f"but the table has decimal {self._mark}s. Use one mark throughout."
        if _TRACE.fullmatch(text):
            return f"which is no number. If it is a trace, read it as 0 with {option('trace', text)}."
        if flag := re.fullmatch(rf"[-+]?\d[\d.,]*({_LETTERS})", text):
            return (
                f"which is no plain number. If {flag[1].strip()} flags a faulty value, add "
                f"{option('flags', flag[1].strip())}; if a good one, {option('flags', 'none')}. "
                "Units belong in the heading, and south and west take a minus."
            )
        if re.fullmatch(r"[-+]?\d[\d.,]*\s*[°º%A-Za-z][°A-Za-z/ ]*(?<!\d[eE])", text):
            return "which is no plain number. Put units in the heading, and give south and west a minus."
        setting = option("missing", text if re.fullmatch(r"[^\s,;]{1,20}", text) else "CODE")
        return f"which is no number. Correct it, or, if it means none, add {setting}."

    def _refuse(self, columns: Sequence[Column], faulty: np.ndarray, problem: Problem) -> None:
        for column, rows in zip(columns, faulty.reshape(len(columns), -1), strict=True):
            self._cells.refuse(column, rows, problem)


def _matches(texts: pa.ChunkedArray, pattern: str, *, missing: bool = False) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(texts, pattern).fill_null(missing))


def _is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.cells.type))


def _may_be_thousands(texts: pa.ChunkedArray) -> bool:
    """Whether all cells are like 987 and 1.013, unless it is plain that all have three decimals."""
    if not pc.all(pc.match_substring_regex(texts, r"^[-+]?[1-9]\d{0,2}(\.\d{3})?$|^0$")).as_py():
        return False
    dotted = pc.match_substring(texts, ".")
    if pc.all(dotted).as_py():
        return bool(pc.all(pc.starts_with(texts, "1.0")).as_py())  # hectopascals
    return bool(pc.any(dotted).as_py())
