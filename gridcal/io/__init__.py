"""Private: opening, GRIB, tables, Zarr stores, providers and export."""
