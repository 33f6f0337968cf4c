"""Loading the solver leaves out what it does not use, and leaves it usable."""

import subprocess
import sys

PROGRAM = """
import sys
import caribou_game as cg
cg.solve
import caribou_game.solving.patterns.search.loop
assert "pyomo" in sys.modules and "scipy" in sys.modules and "scipy.stats" not in sys.modules
from pyomo.common.dependencies import scipy
assert scipy.spatial.distance.euclidean([0, 0], [3, 4]) == 5
"""


def test_scipys_statistics_are_not_loaded():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
