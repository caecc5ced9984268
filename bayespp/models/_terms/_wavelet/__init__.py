"""The wavelet term: its prior, and the search for the functions that the data ask for."""
