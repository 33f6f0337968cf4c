"""Solver access, the three methods, backward induction and the cache."""
