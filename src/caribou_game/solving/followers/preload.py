"""Warm up a worker process before its first task: importing this module loads the solving code and starts numba."""

import numpy as np

import caribou_game.solving.followers.task
import caribou_game.solving.patterns.diagram.solver  # noqa: F401
from caribou_game.solving.backend.compiling import uniform

uniform(np.ones(1, dtype=np.uint64))  # numba initialises itself on the first call of a compiled function
