"""Private: scores."""
