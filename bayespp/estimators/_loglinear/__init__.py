"""Rates whose logarithm is linear, by maximum likelihood."""
