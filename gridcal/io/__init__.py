"""Private: GRIB, NetCDF and Zarr stores."""
