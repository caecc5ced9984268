"""Moved to `_parts`."""

from bayespp.smoothers._structural._parts._lattice import MAX_CELLS

__all__ = ["MAX_CELLS"]
