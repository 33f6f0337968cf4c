"""The leader's problem in the Stackelberg game: a multiple-choice knapsack over the companies' responses.

Each forest management unit (FMU) has one company, and is one class of items. A *level* is the share that a company must
protect, and its *response* is its best plan at that level. Each feasible response is an item, or *offer*, and the
*menu* holds them all. A *pick*, or *choice*, takes one offer from every FMU; its *pattern* is the patches that it
protects over the whole range.

An offer's weight is its *share*, the part of the range that it protects, and a pick's total must lie in an interval,
the *band*. An offer's *loss* is the share of revenue that its company gives up. Picks are ranked first by their *extra
pieces*: the connected components, beyond those allowed, of the two *sides*, which are the protected and the open land.
Second comes the *goal*, which is weighted habitat less a boundary cost.

``menu`` holds the offers and ``rules`` the constraints on a pick. ``choosing`` puts the leader's questions to two exact
methods, label setting (``labels``) and a MIP (``mip``). ``refusal`` explains infeasibility.
"""
