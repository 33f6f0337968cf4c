"""Harvest schedules under limits on the land that they disturb: a Lagrangian bound, annealing, and exact MIPs."""
