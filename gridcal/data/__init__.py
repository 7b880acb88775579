"""Private: dimensions, units, grids, pairing and the calendar."""
