"""Estimate the rate of a point process, with honest uncertainty, in one line."""

import lazy_loader

__version__ = "0.2.0"

# __init__.pyi lists the public names. Each is imported when first used, to keep start-up short.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
