"""Choose the protected patches exactly, as a resource-constrained longest path in a binary decision diagram.

The diagram has a layer for each patch, and its root-to-terminal paths are the patterns that meet the connectivity
constraints. The modules, in the order in which they are used:

- ``order`` chooses the variable order, and ``build`` and ``states`` construct the diagram by frontier-based search,
  pruning with ``frontier_adjacency``. ``store`` caches the diagrams, and ``paths`` holds the data structure and its
  passes.
- ``affine`` writes the Benders master problem as affine functions of the pattern.
- ``best_paths`` solves that problem by branch and bound, with the bounds of ``lagrangian`` and the search of
  ``label_setting``.
- ``solver`` runs the Benders decomposition around them.
"""
