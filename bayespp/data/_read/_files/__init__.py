"""Finding a table in each kind of file."""
