"""Private: figures."""
