"""The ``decomposed`` method: Benders decomposition with primal heuristics, for any graph and any linear rules.

``loop`` drives the method. Upper bounds come from the master problem in ``master``, with the connectivity cuts of
``separators``, and are recorded in ``bounds``. Feasible plans come from the primal heuristic in ``primal_heuristic``,
which uses ``repair``, ``annealing`` and the large-neighbourhood search in ``windows``. That search takes caps on
revenue in the form that ``withholding`` gives them.
"""
