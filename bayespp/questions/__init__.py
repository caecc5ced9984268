"""Answers to what people ask of a record: where it differs, when it changed, what was unusual."""
