"""Compiling and sampling a PyMC model."""
