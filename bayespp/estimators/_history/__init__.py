"""Estimators for events that depend on earlier ones, and the power law."""
