"""The smoothers of space."""
