"""Geometry with no knowledge of forests: projections, overlays and buffers."""
