"""From a landscape and a problem to a verified result."""
