"""Readers of the user's files: layers, rasters, look-up tables and yield tables."""
