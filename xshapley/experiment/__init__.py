"""Runs as a game: layouts, replicates, applying weights, building the result."""
