"""Build a problem that the paper does not have from the blocks, and solve it with plain Pyomo.

The question: how little land can be protected, in one piece, while keeping half of all the habitat and
three fifths of the revenue? The landscape is synthetic.
"""

import pyomo.environ as pyo

import caribou_game as cg
from caribou_game.model import add_connectivity, add_harvest, maximise, protection_model

settings = cg.Settings(periods=4, period_years=20, flow_tolerance=0.3, min_ending_age=70)
landscape = cg.synthetic_landscape(20, 2, sites_per_patch=3, seed=4, settings=settings)
most = sum(cg.unprotected_revenue(landscape).values()) / 1e6

model = protection_model(landscape)
add_connectivity(model)
add_harvest(model)
model.enough_habitat = pyo.Constraint(expr=model.habitat >= 0.5 * landscape.habitat.sum())
model.enough_revenue = pyo.Constraint(expr=model.total_revenue >= 0.6 * most)
maximise(model, -model.protected_share)

pyo.SolverFactory("highs").solve(model)
print(f"Synthetic range: {pyo.value(model.protected_share):.0%} of the land is enough.")
print("Protected:", *(patch for patch in model.patches if model.protected[patch].value > 0.5))
