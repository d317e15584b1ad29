"""Which file is which run. Nothing here reads a field."""
