"""Prepare the stand polygons, and derive each attribute that the model needs."""
