"""Models whose log rate is an intercept plus terms."""
