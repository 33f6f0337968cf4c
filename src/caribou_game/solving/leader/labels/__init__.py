"""Solve the leader's multiple-choice knapsack by label setting, without Pyomo. Start reading at ``search``."""
