"""Taleb and Cohen's multiscale tests."""
