"""Build a landscape's tables from the stands: patches, adjacency, sites, hauling costs and road entries."""
