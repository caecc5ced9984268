"""A hidden rate that jumps between levels."""
