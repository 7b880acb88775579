"""Private: the calibration methods, a file or a folder for each, and what several of them share."""
