"""Damaged GRIB messages. Run as a module, since a crash inside ecCodes would take the test process with it."""

import random
import sys
import warnings
from pathlib import Path

import eccodes
import numpy as np

from gridcal import GridcalError, GridcalWarning
from gridcal.io.grib.dataset import open_grib
from tests.io.grib.builders import RAIN, VALUES, message, projected, with_ncep_extension

PACKINGS = (
    "grid_complex",
    "grid_complex_spatial_differencing",
    "grid_jpeg",
    "grid_ccsds",
    "grid_png",
    "grid_ieee",
)


def originals():
    holed = np.where(VALUES == 275, np.nan, VALUES)
    found = [message(holed), message(step="6-12", **RAIN), message(holed, sample="GRIB1")]
    found += [with_ncep_extension(message(sample="GRIB1"), 3, 1, 1), projected("lambert")]
    found += [projected("polar", scanningMode=0), projected("mercator")]
    for packing in PACKINGS:
        handle = eccodes.codes_grib_new_from_samples("GRIB2")
        eccodes.codes_set(handle, "bitsPerValue", 16)
        eccodes.codes_set_values(handle, np.arange(496.0) // 20 % 7)
        eccodes.codes_set(handle, "packingType", packing)
        found.append(eccodes.codes_get_message(handle))
    for name in (
        "reduced_gg_pl_32_grib2",
        "reduced_gg_pl_32_grib1",
        "regular_gg_sfc_grib2",
        "regular_gg_sfc_grib1",
    ):
        found.append(eccodes.codes_get_message(eccodes.codes_grib_new_from_samples(name)))
    return found


def mutant(messages, seed):
    chance = random.Random(seed)
    content = bytearray(messages[seed % len(messages)])
    for _ in range(chance.choice([1, 1, 2, 4])):
        at = chance.randrange(min(len(content), chance.choice([230, 230, 2000])))
        for k in range(at, min(at + chance.choice([1, 1, 1, 2, 4]), len(content))):
            content[k] = chance.choice([0, 1, 127, 128, 255, chance.randrange(256), content[k] ^ 1])
    return content


def read(content, path):
    """Whether the message could be read. Any exception but GridcalError escapes."""
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GridcalWarning)
        try:
            open_grib([path]).load(scheduler="sync")
        except GridcalError:
            return False
    return True


if __name__ == "__main__":
    messages = originals()
    for seed in range(int(sys.argv[2])):
        print(seed, read(mutant(messages, seed), Path(sys.argv[1])), flush=True)
