"""A hidden rate that a Gaussian state drives."""
