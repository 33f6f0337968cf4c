"""What a worker process loads before it takes a task."""

import numpy as np

import caribou_game.solving.followers.task
import caribou_game.solving.patterns.diagram.solver  # noqa: F401
from caribou_game.solving.backend.compiling import uniform

uniform(np.ones(1, dtype=np.uint64))  # the first kernel to run sets numba up
