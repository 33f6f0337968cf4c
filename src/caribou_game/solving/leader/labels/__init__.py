"""Solve the leader's multiple-choice knapsack by label setting, without Pyomo. Start reading at ``search``.

The FMUs are taken in turn, and each is a *stage*. A *label* is a partial pick, with one offer from each stage so far.
The package ``leader`` defines the other terms.
"""
