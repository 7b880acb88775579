"""Small GRIB messages, made with ecCodes alone."""

import eccodes
import numpy as np

VALUES = 270 + np.arange(12.0).reshape(3, 4)  # rows at 40, 50 and 60°N
RAIN = {
    "productDefinitionTemplateNumber": 11,
    "parameterCategory": 1,
    "parameterNumber": 8,
    "typeOfFirstFixedSurface": 1,
    "typeOfStatisticalProcessing": 1,
}


def message(
    values=VALUES, *, time="2020-01-01T00", step=24, member=0, northward=False, sample="GRIB2", **keys
):
    """2 m temperature on 3 × 4 points, unless `keys` say otherwise. `values` have rows from the south."""
    values = np.broadcast_to(values, (3, 4))
    settings = {"centre": 7} if sample == "GRIB2" else {}
    if sample == "GRIB2":
        settings |= {
            "productDefinitionTemplateNumber": 0 if member is None else 1,
            "typeOfFirstFixedSurface": 103,
            "scaleFactorOfFirstFixedSurface": 0,
            "scaledValueOfFirstFixedSurface": 2,
        }
        if member is not None:
            settings |= {"typeOfEnsembleForecast": 3 if member else 1, "perturbationNumber": member}
    settings |= {
        "Ni": 4,
        "Nj": 3,
        "jScansPositively": int(northward),
        "latitudeOfFirstGridPointInDegrees": 40 if northward else 60,
        "latitudeOfLastGridPointInDegrees": 60 if northward else 40,
        "longitudeOfFirstGridPointInDegrees": 0,
        "longitudeOfLastGridPointInDegrees": 30,
        "iDirectionIncrementInDegrees": 10,
        "jDirectionIncrementInDegrees": 10,
        "dataDate": int(time[:10].replace("-", "")),
        "dataTime": 100 * int(time[11:]),
        "bitsPerValue": 24,
        "missingValue": 1e30,
        "bitmapPresent": int(np.isnan(values).any()),
    }
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in (settings | keys | {"stepRange": str(step)}).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.nan_to_num(values if northward else values[::-1], nan=1e30).ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def write(path, *parts):
    path.write_bytes(b"".join(parts))
    return str(path)


def sections(content):
    """The sections of a GRIB2 message with one field, by number."""
    found, at = {}, 16
    while at < len(content) - 4:
        length = int.from_bytes(content[at : at + 4])
        found[content[at + 4]] = content[at : at + length]
        at += length
    return found


def assemble(*parts):
    body = b"".join(parts)
    return b"GRIB\xff\xff\0\2" + (len(body) + 20).to_bytes(8) + body + b"7777"


def patched(content, section, at, replacement):
    parts = sections(content)
    parts[section] = parts[section][:at] + replacement + parts[section][at + len(replacement) :]
    return assemble(*parts.values())


PROJECTIONS = {
    "lambert": (30, {"Latin1InDegrees": 30, "Latin2InDegrees": 60, "LaDInDegrees": 30, "LoVInDegrees": 265}),
    "tangent": (30, {"Latin1InDegrees": 25, "Latin2InDegrees": 25, "LaDInDegrees": 25, "LoVInDegrees": 265}),
    "polar": (20, {"LaDInDegrees": 60, "orientationOfTheGridInDegrees": 255, "projectionCentreFlag": 0}),
    "antarctic": (
        20,
        {"LaDInDegrees": -60, "orientationOfTheGridInDegrees": 255, "projectionCentreFlag": 128},
    ),
    "mercator": (10, {"LaDInDegrees": 20, "orientationOfTheGridInDegrees": 0}),
}


def projected(name, first=None, stored=VALUES, **keys):
    """3 × 4 points, 200 km apart. `stored` are the values in the order of the message."""
    template, settings = PROJECTIONS[name]
    first = first or (-50 if name == "antarctic" else 40, 240)
    lengths = ("Di", "Dj") if name == "mercator" else ("Dx", "Dy")
    settings = {"gridDefinitionTemplateNumber": template, "shapeOfTheEarth": 6, "Nx": 4, "Ny": 3} | settings
    settings |= {
        "latitudeOfFirstGridPointInDegrees": first[0],
        "longitudeOfFirstGridPointInDegrees": first[1],
    }
    handle = eccodes.codes_new_from_message(message())
    for key, value in (settings | dict.fromkeys(lengths, 200_000_000) | {"scanningMode": 64} | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, stored.ravel())
    return eccodes.codes_get_message(handle)


def with_ncep_extension(content, kind, number, product):
    """A GRIB1 message as NCEP's, with the octets 41 to 45 that describe an ensemble."""
    length = int.from_bytes(content[8:11])
    section = bytearray(
        (45).to_bytes(3) + content[11:36] + bytes(12) + bytes([1, kind, number, product, 255])
    )
    section[3:5], section[8], section[25] = (2, 7), 7, 2  # table, centre; geopotential height; sub-centre
    body = bytes(section) + content[8 + length :]
    return b"GRIB" + (len(body) + 8).to_bytes(3) + b"\1" + body
