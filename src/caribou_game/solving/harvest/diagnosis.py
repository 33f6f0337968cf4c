"""Explain why an FMU harvests nothing, or far less than it could if its sites were split.

A finished plan of one FMU goes in, and a sentence for the result's warnings comes out. Simple causes are read from the
data. Otherwise the plan is compared with the LP relaxation, in which sites may be split, and with a fresh search for a
schedule of whole sites. That search makes a fixed number of attempts, so the sentence never depends on the clock.
"""

from __future__ import annotations

import numpy as np

from caribou_game.landscape.prescriptions import MILLION, Choice, Prescriptions
from caribou_game.landscape.prescriptions.fmu_rules import HarvestRule
from caribou_game.landscape.prescriptions.outputs import REVENUE
from caribou_game.results.gap import FAR_BELOW
from caribou_game.results.result import amount
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options

#: Whole sites lose little where no open site could yield more than this share of a period's mean volume.
SMALL_SITE = 0.2


def why_little_harvest(prescriptions: Prescriptions, protected: np.ndarray, choice: Choice) -> str:
    """A sentence on why an FMU's schedule earns nothing or far less than split sites would, or "" if all is well.

    ``prescriptions`` holds the sequences of harvests that the FMU's sites may follow, and ``choice`` is the schedule:
    what each site does follow. ``protected`` says which of the FMU's patches are protected. Nothing is solved if every
    open site's volume is small compared with a period's harvest.
    """
    fmu = prescriptions.unit.fmus[0]
    steps = prescriptions.steps  # the single harvests of which prescriptions are made
    totals = prescriptions.totals(choice)
    may_split = prescriptions.settings.split_sites
    site_is_open = ~protected[prescriptions.patch]
    possible = ~np.isnan(steps.revenue) & site_is_open  # by possible harvest and site, whether it is allowed
    volumes = totals[prescriptions.volumes]
    cuts_nothing = not volumes.any()
    if not cuts_nothing and (may_split or steps.volume[possible].max() <= SMALL_SITE * volumes.mean()):
        return ""
    if protected.all():
        return f"{fmu} cuts nothing, as all of it is protected."
    if not site_is_open.any():
        return f"{fmu} cuts nothing, as none of its open land is harvestable."
    if not possible.any():
        return f"{fmu} cuts nothing, as no stand on its open land is of an age to be cut while its patch is open to it."
    if cuts_nothing and not (steps.revenue[possible] > 0).any():
        return f"{fmu} cuts nothing, as no cut on its open land earns more than it costs."

    from caribou_game.solving.harvest.subproblem import QUICK, HarvestSubproblem

    subproblem = HarvestSubproblem(prescriptions, Options(gap=0))
    relaxed = subproblem.relax(protected)
    if relaxed is None or relaxed.bound <= 0:
        if cuts_nothing and (floors := floors_that_stop(prescriptions, protected)):
            return f"{fmu} cuts nothing, as no harvest that pays keeps its timber rules together with its {floors}."
        return f"{fmu} cuts nothing, as {_blocking_rule(prescriptions, possible)}." if cuts_nothing else ""
    enough_revenue = FAR_BELOW * relaxed.bound
    if may_split or totals[REVENUE] >= enough_revenue:
        return ""
    # If whole sites can come near the LP, then something else holds the plan down, such as a cap on revenue.
    no_deadline = Clock(ignores_interrupts=True)
    if subproblem.harvest(protected, no_deadline, gap=1 / FAR_BELOW - 1, effort=QUICK).revenue >= enough_revenue:
        return ""
    split_revenue = prescriptions.earns(subproblem.lp.site_shares(relaxed.combination, protected))
    outcome = "cuts nothing" if cuts_nothing else f"earns {_money(totals[REVENUE])}"
    return (
        f"With whole sites {fmu} {outcome}, though it could earn {_money(split_revenue)} by cutting parts of them:"
        " its open sites are too few or too large for its harvest rules. Set split_sites (--split-sites) to allow"
        " that, as Woodstock and ws3 do."
    )


def floors_that_stop(prescriptions: Prescriptions, protected: np.ndarray) -> str:
    """The floors that leave an FMU's LP nothing to earn, in words. It is empty if the LP earns nothing without them.

    One floor after another is lifted for as long as the rest still stop the harvest, so each that is named has a part.
    """
    from caribou_game.solving.harvest.column_generation import HarvestLp

    def is_stopped(lifted: list[HarvestRule]) -> bool:
        relaxed = HarvestLp(prescriptions.without(lifted)).relax(protected, 1e-6)
        return relaxed is None or relaxed.bound <= 0

    floors = prescriptions.floors
    if not floors or is_stopped(floors):
        return ""
    lifted: list[HarvestRule] = []
    named = []
    for floor in floors:
        if is_stopped([*lifted, floor]):
            lifted.append(floor)
        else:
            named.append(floor.words)
    return " and its ".join(named)


def _blocking_rule(prescriptions: Prescriptions, possible: np.ndarray) -> str:
    """The rule that keeps even split sites from earning anything, although some harvest would be profitable."""
    flow = prescriptions.flow  # the limits on each period's volume
    steps = prescriptions.steps
    periods = prescriptions.settings.periods
    supplied = steps.period[(possible & (steps.volume > 0)).any(axis=1)]
    empty_periods = np.setdiff1d(np.arange(periods), supplied)
    if flow.most == 0:
        return "its allowable_cut is 0"
    if flow.floor and len(empty_periods):
        return (
            f"its open land yields nothing in period {empty_periods[0] + 1}, and even flow then allows no cut in"
            " any other; non_declining or a flow_tolerance of 1 would"
        )
    return "no harvest of its open land both pays and keeps to its rule on flow and its min_ending_age"


def _money(millions: float) -> str:
    return amount(millions * MILLION)
