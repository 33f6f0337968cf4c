"""General geoprocessing: projections, overlays and buffers."""
