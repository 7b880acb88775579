"""GRIB in and out: messages, their headers, grids and names, and the Dataset that they make."""
