"""Comparing and checking methods."""
