"""Which patches to protect: the ways to solve a model, and the choice among them. Start reading at ``portfolio``.

All modules of this package use these words, beside those of the glossary.

FMU
    A forest management unit, the part of the range that one company harvests.
pattern
    A 0-1 vector that puts each patch on one of two *sides*: 0 is open to harvest, and 1 is protected.
plan
    A feasible pattern, with a harvest schedule for each FMU if the problem has harvests.
piece, part
    A connected component of one side, and a connected component of the whole graph, such as an island.
extra pieces
    The pieces beyond the *free* ones, which the settings allow.

Every problem is a lexicographic maximisation. Plans are ranked first by fewest extra pieces, and then by the problem's
own objective, its *goal*.
"""
