"""The bayespp command."""

from bayespp.cli._main import main

__all__ = ["main"]
