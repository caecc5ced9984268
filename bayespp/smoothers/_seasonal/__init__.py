"""Cycles times a trend."""
