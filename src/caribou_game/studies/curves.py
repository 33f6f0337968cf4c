"""What protection costs each company, as in the paper's Figure 7."""

from __future__ import annotations

import dataclasses
import logging
import math
from typing import Unpack

import pandas as pd

from caribou_game.footprint.limits import fmu_limits
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.range_rules import range_rules_of
from caribou_game.landscape.settings import Settings
from caribou_game.results.gap import relative_gap
from caribou_game.results.grid import FollowerGrid
from caribou_game.solving.backend.options import SolveOptions, explains_options
from caribou_game.solving.followers.gathering import Question
from caribou_game.solving.run import running
from caribou_game.solving.undisturbed.reachability import check_reachable

#: The settings that bind or guide the regulator, and no company.
_RANGE_WIDE = (
    *("protected_pieces", "boundary_cost", "min_undisturbed", "no_withholding"),
    *("habitat_slack", "fair_leader", "cautious_leader", "revenue_slack", "refine"),
)


@explains_options
def curves(landscape: Landscape, *, grid: FollowerGrid | None = None, **options: Unpack[SolveOptions]) -> pd.DataFrame:
    """Tabulate what each level of protection costs each company.

    Each level is solved twice under the company's rules: with the patches picked for the most revenue, and for the most
    habitat. Under a habitat quota only the first is solved, because the second would protect everything.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.
    grid : FollowerGrid, optional
        Responses from an earlier :func:`solve_followers` on the same data. They are not solved again.
    **options
        How to solve: the keywords of :class:`SolveOptions`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``fmu``, ``level`` and quantity that the plan ``maximises``. It has the plan's
        ``protected_share``, ``habitat``, ``revenue`` (in currency units), ``loss`` (a share of the revenue with nothing
        protected), ``extra_pieces``, and the ``gap`` of the quantity maximised. For a level without a plan, see
        ``status`` and ``reason``.

    Raises
    ------
    InputError
        If an argument or an option is not valid.
    SolverError
        If the solver is missing, refuses an option or fails.
    Infeasible
        If an FMU cannot keep its timber rules with nothing protected, or its ``min_fmu_undisturbed`` with no harvest.
    OutOfTime, Interrupted
        If the search reaches its limit, or Ctrl-C stops it, before any level is solved.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2, settings=cg.Settings(split_sites=True))
    >>> landscape = landscape.with_settings(levels=[0.35, 0.5])
    >>> cg.curves(landscape, cache=False).groupby("maximises").size().to_dict()
    {'habitat': 4, 'revenue': 4}
    """
    with running(landscape, options, grid) as run:
        check_reachable(landscape, fmu_limits(landscape).values())
        settings, both = landscape.settings, landscape.settings.quota == "area"
        idle = [name for name in _RANGE_WIDE if getattr(settings, name) != getattr(Settings, name)]
        idle += [rule.name for rule in range_rules_of(landscape)]
        if idle:
            warning = "Warning: A curve is for one company alone, so these settings have no effect on it: %s."
            logging.getLogger(__name__).warning(warning, ", ".join(idle))
        solved = run.followers.grid(settings.levels, run.clock.share(0.5 if both else 1))
        if all(response.status == "unsolved" for response in solved.responses):
            raise run.clock.failure()
        tables = {"revenue": solved.table}
        if both:
            questions: list[Question] = [("habitat", r.fmu, r.level) for r in solved.responses]
            for_habitat = run.followers.answer(questions, run.clock.reserving(0.1))
            gaps = [relative_gap(r.habitat, r.habitat_bound) if r.has_plan else math.nan for r in for_habitat]
            tables["habitat"] = dataclasses.replace(solved, responses=for_habitat).table.assign(gap=gaps)
    table = pd.concat(tables, names=["maximises"]).reset_index(level=0).reset_index(drop=True)
    names = [
        "fmu",
        "maximises",
        "level",
        "status",
        "protected_share",
        "revenue",
        "habitat",
        "loss",
        "extra_pieces",
        "gap",
        "reason",
    ]
    return table[names].assign(synthetic=landscape.synthetic)
