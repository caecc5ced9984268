"""Wavelet estimation of a rate: de Miranda and Morettin, and Taleb and Cohen."""
