"""Where a date falls in the day and in the year."""

import numpy as np

HARMONICS = ("sin1", "cos1", "sin2", "cos2")

#: The calendar months of each season, for each value of the setting `seasons`.
SEASONS: dict[str, dict[str, tuple[int, ...]]] = {
    "half-years": {"Apr-Sep": (4, 5, 6, 7, 8, 9), "Oct-Mar": (10, 11, 12, 1, 2, 3)},
    "none": {"all": tuple(range(1, 13))},
}
_YEAR = np.timedelta64(1, "Y")


def hour(times: np.ndarray) -> np.ndarray:
    """The hour of the day, UTC. For a start, that is its cycle."""
    return times.astype("M8[h]").astype(np.int64) % 24


def month(times: np.ndarray) -> np.ndarray:
    """The calendar month, 1 to 12."""
    return times.astype("M8[M]").astype(np.int64) % 12 + 1


def season(times: np.ndarray, seasons: str) -> np.ndarray:
    """The position of each time's season in `SEASONS[seasons]`."""
    of_month = np.zeros(13, np.int64)
    for position, months in enumerate(SEASONS[seasons].values()):
        of_month[list(months)] = position
    return of_month[month(times)]


def harmonics(times: np.ndarray) -> np.ndarray:
    """The `HARMONICS` of the day of the year, as (harmonic, time)."""
    year = times.astype("M8[Y]")
    first, following = year.astype("M8[D]"), (year + _YEAR).astype("M8[D]")
    angle = 2 * np.pi * ((times.astype("M8[D]") - first) / (following - first))
    return np.array([np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)], np.float32)


def day_of_year(times: np.ndarray) -> np.ndarray:
    """0 to 364, so that a date keeps its place in leap years. 29 February counts as the 28th."""
    year = times.astype("M8[Y]")
    first, following = year.astype("M8[D]"), (year + _YEAR).astype("M8[D]")
    day = (times.astype("M8[D]") - first).astype(np.int64)
    return day - ((following - first == np.timedelta64(366, "D")) & (day >= 59))


def days(times: np.ndarray) -> np.ndarray:
    """Days since 1970, with their fraction."""
    return (times - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def latest(valid: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For each lead, the last of the `valid` times (start, lead) that is among the `known`; NaT if none is."""
    return np.fmax.reduce(np.where(np.isin(valid, known), valid, np.datetime64("NaT", "s")), axis=0)
