"""Numerical ideas that several packages share, on bare arrays."""
