"""Fitting one data set or many."""
