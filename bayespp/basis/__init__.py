"""Bases of functions, on bare arrays."""
