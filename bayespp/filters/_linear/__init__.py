"""The best linear filter, and the moments that it needs."""
