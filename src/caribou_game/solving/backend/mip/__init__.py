"""The way from a Pyomo model to a MIP solver and back: read the model into a matrix, scale it, and hand it over."""
