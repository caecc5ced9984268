"""A cycle plus a linear trend."""
