"""Many files, or a manifest, into one checked Dataset of runs; and results out to files."""
