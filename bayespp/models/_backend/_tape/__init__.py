"""A model's density as a tape of vector operations, which one compiled interpreter runs."""
