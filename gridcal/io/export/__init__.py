"""Calibrated products in the formats that other programs read."""
