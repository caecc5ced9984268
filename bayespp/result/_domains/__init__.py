"""The edge between a user's times, places or rows and a curve's bare points."""
