"""Time one solve on the example, with the libraries already loaded. ``run.py`` calls this.

The follower is the smallest FMU at 0.65, the easiest for the single-MIP methods.
"""

import json
import math
import sys
import time

import caribou_game as cg

work, solver, method, limit = sys.argv[1:]
for way in ("auto", "decomposed"):
    cg.solve(cg.synthetic_landscape(40, 1, sites_per_patch=20), 7, 0.5, solver=solver, method=way, cache=False)
example = cg.example_landscape()
options = {"solver": solver, "method": method, "time_limit": float(limit), "jobs": 1, "cache": False}
started = time.perf_counter()
try:
    if work == "follower":
        (found,) = cg.solve_followers(example.part("east").with_settings(levels=[0.65]), **options)
    else:
        found = cg.solve(example, 1, 0.65, **options)
except cg.OutOfTime:
    sys.exit(4)
gap = found.gap if math.isfinite(found.gap) else None
seconds = time.perf_counter() - started
print(json.dumps({"seconds": seconds, "status": found.status, "gap": gap, "extra_pieces": found.extra_pieces}))
