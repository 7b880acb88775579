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
