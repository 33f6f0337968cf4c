"""From stands to the tables of a landscape: patches, links, sites, hauls and entries."""
