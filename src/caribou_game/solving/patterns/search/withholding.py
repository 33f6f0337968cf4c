"""Write a problem that caps revenue as affine functions of the pattern, for the large-neighbourhood search.

In go the problem and its subproblems' cuts. The functions that come out only guide a heuristic, and never give a bound.

A rule such as equal losses caps the revenue of one FMU by that of another. A company meets its cap by withholding
timber, so it earns the lesser of its cap and what its Benders optimality cuts allow. Both are minima of affine
functions of the pattern. So each cap becomes more functions in the FMU's group of the objective, and is no longer a
constraint.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from caribou_game.solving.harvest.subproblem import HarvestSubproblem
from caribou_game.solving.patterns.diagram.affine import AffineFunctions, affine_functions_of, can_express
from caribou_game.solving.patterns.problem import PatternProblem


def functions_with_withholding(
    problem: PatternProblem, subproblems: Sequence[HarvestSubproblem], margin: np.ndarray
) -> AffineFunctions | None:
    """The master problem with its caps on revenue moved into the objective, or None if it cannot be written so.

    Each cap may depend on the pattern and on one other FMU's revenue. ``margin`` is as in ``affine_functions_of``.
    """
    caps = problem.caps_revenue
    on_revenue = problem.rows[caps, problem.revenue]
    is_too_general = ((on_revenue > 0).sum(axis=1) > 1) | ((on_revenue < 0).sum(axis=1) > 1)
    uncapped = problem.without_revenue_caps()
    if is_too_general.any() or problem.rows[caps, -1].any() or not can_express(uncapped):
        return None

    base = affine_functions_of(uncapped, subproblems, margin)
    functions = list(zip(base.constant, base.slope, base.group, base.on_revenue, strict=True))
    size, weights = problem.patches, problem.goal[problem.revenue]
    for row, limit in zip(problem.rows[caps], problem.limits[caps], strict=True):
        capped, other = int(row[problem.revenue].argmax()), int(row[problem.revenue].argmin())
        if not weights[capped]:
            continue
        # There is a group for each FMU whose revenue counts, and the first also holds the objective's other terms.
        group = np.count_nonzero(weights[:capped])
        factor = weights[capped] / row[size + capped]
        constant = factor * limit + (group == 0) * problem.constant
        slope = -factor * row[:size] + (group == 0) * problem.goal[:size]
        share_of_other = -factor * row[size + other]
        if share_of_other <= 0:  # no other revenue appears in the row
            functions.append((constant, slope, group, False))
            continue
        for cut in subproblems[other].lp.optimality_cuts:
            with_cut = slope.copy()
            with_cut[problem.fmu == other] += share_of_other * cut.slope
            functions.append((constant + share_of_other * cut.constant, with_cut, group, False))
    return AffineFunctions.of(functions)
