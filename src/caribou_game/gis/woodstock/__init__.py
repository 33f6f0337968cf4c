"""Read a Woodstock forest estate model as yield curves, regeneration transitions and operability limits."""
