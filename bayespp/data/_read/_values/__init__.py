"""What cells and headers mean: numbers, dates and periods."""
