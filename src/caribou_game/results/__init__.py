"""Plain result objects, their files and the independent verifier."""
