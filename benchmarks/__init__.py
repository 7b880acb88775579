"""Speed against the usual way of doing the same work. Run `python -m benchmarks --help`."""
