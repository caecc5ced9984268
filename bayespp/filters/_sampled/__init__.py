"""Filters whose parameters PyMC samples."""
