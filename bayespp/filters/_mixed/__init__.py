"""Mixed Poisson processes: a gamma level, or any prior that can be listed."""
