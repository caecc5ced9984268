"""The cells on which the likelihood is taken, and functions on them."""
