"""Likelihoods, fits and simulation of events that depend on earlier ones, on bare arrays."""
