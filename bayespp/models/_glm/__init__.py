"""Bayesian regression on a table."""
