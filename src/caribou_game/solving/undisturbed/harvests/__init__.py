"""Harvests under limits on their footprint, for a given pattern or with a price on each patch.

``programme`` writes the problem as arrays. ``lagrangian``, with ``pricing``, gives a bound and prices. ``planner``
turns those into a plan: ``annealing`` places the cuts, ``cover`` tracks the land that they disturb, and the ordinary
harvest subproblem then meets the timber rules within that land. ``mip`` solves a small problem exactly.
"""
