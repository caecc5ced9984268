"""What the smoothers share."""
