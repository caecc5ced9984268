"""Moved to `smoothers._changes`."""

from bayespp.smoothers._changes._method import ChangePoints

__all__ = ["ChangePoints"]
