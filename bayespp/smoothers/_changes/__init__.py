"""Rates that are constant between changes."""
