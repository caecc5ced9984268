"""The default: a mixture of smoothers."""
