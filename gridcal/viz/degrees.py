"""Latitude and longitude on a map and in text."""

import numpy as np


def position(latitude: float, longitude: float, decimals: int = 4) -> str:
    """As text, such as "52.5°N 10°W"."""
    return f"{latitude_label(latitude, decimals)} {longitude_label(longitude, decimals)}"


def latitude_label(value: float, decimals: int = 4) -> str:
    value = round(float(value), decimals)
    return f"{abs(value):g}°{'' if value == 0 else 'N' if value > 0 else 'S'}"


def longitude_label(value: float, decimals: int = 4) -> str:
    value = round((float(value) + 180) % 360 - 180, decimals)
    return f"{abs(value):g}°{'' if value % 180 == 0 else 'E' if value > 0 else 'W'}"


def stretch(south: float, north: float) -> float:
    """Of latitude against longitude, so that shapes are true at the middle of the map."""
    return float(1 / np.cos(np.radians(np.clip((south + north) / 2, -70, 70))))


def unbroken(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes with a region in one piece, and the whole world from 180°W."""
    known = np.unique(longitudes[np.isfinite(longitudes)] % 360)
    gaps = np.diff(known, prepend=known[-1] - 360)
    if known.size > 2 and gaps.max() < max(1.5 * np.median(gaps), 20):
        return (longitudes + 180) % 360 - 180
    west = known[gaps.argmax()]
    return (longitudes % 360 - west) % 360 + (west - 360 if west >= 180 else west)
