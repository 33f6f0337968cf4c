"""Solve a range whose graph is disconnected, by branching on which of its parts lie wholly on one side.

``disjunction`` lists the cases, for the decision diagram and the search alike. ``case_search`` searches each in turn.
``needs`` finds the parts and FMUs that cannot lie wholly on one side.
"""
