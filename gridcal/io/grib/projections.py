"""The points of conformal projections of a sphere (Snyder 1987, Map Projections: A Working Manual)."""

import numpy as np

from gridcal.io.grib.codec import Message

CONFORMAL = ("lambert", "polar_stereographic", "mercator")


def positions(
    message: Message, kind: str, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes (row, column). `rows` and `columns` count up and right from the first point."""

    def angle(key: str) -> float:
        return np.deg2rad(message.real(f"{key}InDegrees"))

    keys = ("DiInMetres", "DjInMetres") if kind == "mercator" else ("DxInMetres", "DyInMetres")
    dx, dy = (message.real(key) / message.real("radius") for key in keys)
    x, y = np.meshgrid(columns * dx, rows * dy)
    first, east = _isometric(angle("latitudeOfFirstGridPoint")), angle("longitudeOfFirstGridPoint")
    if kind == "mercator":
        scale = np.cos(angle("LaD"))
        return _degrees(first + y / scale, east + x / scale)
    if kind == "lambert":
        true, other, meridian = angle("Latin1"), angle("Latin2"), angle("LoV")
        rise = _isometric(other) - _isometric(true)
        cone = np.log(np.cos(true) / np.cos(other)) / rise if rise else np.sin(true)
        scale = np.cos(true) * np.exp(cone * _isometric(true)) / cone
    else:
        cone = -1 if message.integer("southPoleOnProjectionPlane") else 1
        scale, meridian = cone * (1 + np.sin(abs(angle("LaD")))), angle("orientationOfTheGrid")
    # As a complex number with the pole at 0, the plane is −i·scale·exp(cone·(i·longitude − isometric latitude)).
    turn = (east - meridian + np.pi) % (2 * np.pi) - np.pi
    exponent = np.log(np.exp(cone * (1j * turn - first)) + 1j * (x + 1j * y) / scale) / cone
    return _degrees(-exponent.real, meridian + exponent.imag)


def _isometric(latitude: float) -> float:
    return np.arcsinh(np.tan(latitude))


def _degrees(isometric: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.rad2deg(np.arctan(np.sinh(isometric))), np.rad2deg(longitude) % 360
