"""The bayespp command."""
