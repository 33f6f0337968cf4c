"""Loading the solver leaves the caller's modules alone, and a worker loads only what it needs."""

import subprocess
import sys

#: Records, at every import, any part of SciPy in sys.modules that did not come from the import system.
WATCHED_IMPORTS = """
import sys

fakes = set()

def watch(event, _):
    if event == "import":
        loaded = list(sys.modules.items())
        fakes.update(name for name, module in loaded if name.startswith("scipy.") and module.__spec__ is None)

sys.addaudithook(watch)
import caribou_game.solving.followers.preload
import caribou_game.solving.patterns.single_mip

assert "scipy" in sys.modules and "pyomo" in sys.modules
public = {name for name in fakes if "._" not in name}
assert not public, public
from pyomo.common.dependencies import scipy
assert scipy.spatial.distance.euclidean([0, 0], [3, 4]) == 5
"""


def test_no_fake_part_of_scipy_is_ever_in_sys_modules():
    subprocess.run([sys.executable, "-c", WATCHED_IMPORTS], check=True)


def test_a_worker_loads_neither_pyomo_nor_scipys_statistics():
    program = (
        "import sys, caribou_game.solving.followers.preload; assert not {'pyomo', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
