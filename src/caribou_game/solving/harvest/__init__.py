"""The harvest subproblem: the most revenue that one forest management unit (FMU) can earn under a fixed pattern.

A *pattern* says which patches are protected. Each site of an unprotected patch follows one *prescription*, a sequence
of harvests, and a *schedule* gives every site its prescription. A few rows, such as even flow, link the sites. They
act on the FMU's *totals*: the volume of each period, the mean ending age above its minimum, and the revenue.

Start at ``subproblem``. It gets bounds and Benders cuts from ``column_generation`` (with ``master`` and ``pricing``),
and schedules from ``annealing``, ``splitting`` and ``schedule_mip``.
"""
