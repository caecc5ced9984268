"""Events and counts over time."""
