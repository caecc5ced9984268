"""The terms of a log rate."""
