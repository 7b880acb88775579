"""Private: what a model predicts."""
