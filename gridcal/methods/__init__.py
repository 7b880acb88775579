"""Private: the calibration methods, one file for each, and the contract that they share."""
