"""Formulas on tables."""
