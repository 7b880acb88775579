"""Archives, calibrated stores and models: plain Zarr v3, changed in transactions (see docs/reference/formats.md)."""
