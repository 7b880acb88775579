"""The geometry of regridding: sparse matrices (target point, source point) from latitudes and longitudes."""
