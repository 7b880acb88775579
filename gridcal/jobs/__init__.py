"""Private: whole jobs, from paths to stores."""
