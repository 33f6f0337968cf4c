"""The way from a Pyomo model to a solver and back: read it into a matrix, scale it, hand it over."""

from caribou_game.solving.backend.startup import introduce_pyomo_to_scipy

introduce_pyomo_to_scipy()
