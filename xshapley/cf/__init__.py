"""Describe one Dataset: roles, cells, timeline and units. Knows no files and no factors."""
