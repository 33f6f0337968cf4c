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


#: Prints the signatures of the diagram's kernels after a worker's preparation or after a solve.
SIGNATURES = """
import sys
import caribou_game as cg
from caribou_game.solving.patterns.diagram import build, paths, states

if sys.argv[1] == "worker":
    import caribou_game.solving.followers.preload
else:
    cg.solve(cg.example_landscape().with_settings(levels=[0.7]), 2, 0.7, jobs=1, cache=False)
for module in (build, paths, states):
    for name, kernel in vars(module).items():
        for signature in getattr(kernel, "signatures", []):
            print(name, signature)
"""


def test_a_worker_prepares_the_diagrams_kernels_for_the_types_that_a_solve_uses():
    prepared, used = (
        set(subprocess.check_output([sys.executable, "-c", SIGNATURES, process], text=True).splitlines())
        for process in ("worker", "solve")
    )
    assert used and prepared == used
