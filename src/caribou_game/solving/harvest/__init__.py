"""The harvest subproblem: the most revenue that one FMU can earn under a fixed pattern.

Each site of an unprotected patch follows one *prescription*, a sequence of harvests, and a *schedule* gives every site
its prescription. A few rows, such as even flow, link the sites. They act on the FMU's *totals*: those of its named
outputs, such as each period's volume and the revenue.

Start at ``subproblem``. It gets bounds and Benders cuts from ``column_generation`` (with ``master`` and ``pricing``),
and schedules from ``annealing``, ``splitting`` and ``schedule_mip``.
"""
