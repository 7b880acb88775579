"""The steps of a recipe. Each is a function of a `Job`, listed in `gridcal.jobs.run.STEPS`."""
