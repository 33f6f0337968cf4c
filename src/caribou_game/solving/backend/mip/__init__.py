"""The way from a Pyomo model to a solver and back: read it into a matrix, scale it, hand it over."""
