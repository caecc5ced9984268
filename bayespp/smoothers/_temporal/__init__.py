"""The smoothers of time."""
