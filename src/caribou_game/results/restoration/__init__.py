"""A restoration: the chosen units and the restored landscape, their files, and their check by the verifier."""
