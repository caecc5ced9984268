"""Compiling and sampling a PyMC model."""

from bayespp._home import redirect_caches

redirect_caches()  # before any model imports PyMC
