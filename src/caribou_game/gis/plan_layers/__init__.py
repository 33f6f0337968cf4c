"""The layers that show a plan year by year in a GIS, and their styles for QGIS."""
