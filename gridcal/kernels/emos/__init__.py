"""Regression for a location and a scale together, by minimum CRPS or maximum likelihood."""
