"""A grid of scenarios, run on many cores into a folder that survives a crash."""
