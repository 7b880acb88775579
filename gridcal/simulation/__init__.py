"""Private: seeded weather, its ensembles, and their ideal forecast."""
