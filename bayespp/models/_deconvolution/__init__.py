"""The rate behind noisy times."""
