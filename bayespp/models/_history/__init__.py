"""PyMC models of events that depend on earlier ones."""
