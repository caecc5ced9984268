"""Saved files: tags, encoding, upgrades and atomic writes."""
