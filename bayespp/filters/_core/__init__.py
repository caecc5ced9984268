"""What every filter shares."""
