"""Give the fast method a rule of your own: at least half of the southern third must be protected.

The landscape is the synthetic example.
"""

import pyomo.environ as pyo

import caribou_game as cg

landscape = cg.example_landscape()
south = landscape.patches.nsmallest(len(landscape.patches) // 3, "y")["patch"]


def protect_the_south(model):
    model.south = pyo.Constraint(expr=sum(model.protected[patch] for patch in south) >= len(south) / 2)


free = cg.solve(landscape, problem=7, target=0.65)
ruled = cg.solve(landscape, problem=7, target=0.65, hook=protect_the_south)
print(free, ruled, sep="\n")
print(f"The rule costs about {(free.revenue - ruled.revenue) / 1e6:.0f} million.")
