"""Turn the solution of the leader's problem into an :class:`Answer`, after a second, lexicographic stage.

In go the leader's best pick and its bound. The second stage minimises the largest loss, either to break ties or within
a slack on the leader's objective. Out come the final pick, a valid bound, the Pareto-optimal alternatives and the
warnings.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

from caribou_game.errors import counted, listing
from caribou_game.landscape.prescriptions import prescriptions_of
from caribou_game.results.grid import Response, is_unfinished
from caribou_game.results.plan_tables import habitat_ceiling
from caribou_game.solving.answer import Answer
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.game.responses import Responses
from caribou_game.solving.game.time_shares import TimeShares
from caribou_game.solving.leader.choosing import Leader, pick_of
from caribou_game.solving.leader.menu import TIE, Pick
from caribou_game.solving.patterns.plan import SearchResult


@dataclass(frozen=True)
class Decision:
    """The leader's problem on one menu, with its incumbent and bound."""

    leader: Leader
    result: SearchResult
    #: Whether a time limit or Ctrl-C ended this choice of levels, or an earlier one around which they were refined.
    cut_short: bool = False

    @property
    def has_plan(self) -> bool:
        """Whether some choice of levels was found that keeps the rules."""
        return self.result.incumbent is not None

    @property
    def slack(self) -> float:
        """The share of its objective that the leader gives up for a smaller largest loss."""
        settings = self.leader.menu.landscape.settings
        if self.leader.rules.problem == 4:  # problem 4 gives every company the same level
            return 0.0
        return settings.habitat_slack or (math.inf if settings.fair_leader else 0.0)


def describe(decision: Decision, responses: Responses, time: TimeShares) -> Answer:
    """The answer for a ``decision``, which must have an incumbent."""
    leader = decision.leader
    menu, rules = leader.menu, leader.rules
    landscape = menu.landscape
    warnings = responses.warnings()
    proved = all(response.settled for response in responses.best + responses.offered)
    if 0 < decision.slack < math.inf and not decision.result.is_proved(0.0):
        proved = False
        warnings.append("The habitat_slack is measured from the most habitat found, which is not proved the most.")

    # A sentence for each step that was left unfinished. With any, the answer is not called optimal.
    unfinished = ["The leader's choice of levels was cut short."] if decision.cut_short else []
    pick, bound = _fairest(decision, time.for_leader(0.5), unfinished)
    fewest_pieces = decision.result.fewest_pieces
    if missing := responses.missing(menu):
        # The leader saw only a part of its menu, so its bound is replaced by one that holds whatever is protected.
        general_bound = 1.0 if decision.slack else habitat_ceiling(landscape, rules.target, landscape.worth)
        bound = max(general_bound, bound)
        fewest_pieces = 0
        proved = False
        warnings.append(
            f"There was no time for these followers, so the leader could not choose them: {listing(missing)}."
        )

    chosen = [menu.responses[k] for k in pick.offers]
    best = [responses.best_at(response.fmu, response.level) for response in chosen]
    columns = {"level": [response.level for response in chosen], "gap": [response.gap for response in best]}
    if landscape.settings.revenue_slack is not None:
        columns |= _habitat_ranges(responses, best, time.followers, unfinished)
    alternatives = _alternatives(leader, pick, time.for_leader(0.5), warnings)
    harvests = {r.fmu: prescriptions_of(landscape, r.fmu).unpack(r.cuts, r.splits) for r in chosen}
    return Answer(
        rules.problem,
        rules.target,
        SearchResult(dataclasses.replace(pick, choices=harvests), bound, fewest_pieces, leader.options.method),
        columns,
        follower_gap=max(response.gap for response in responses.best),
        inputs_settled=proved and not unfinished,
        warnings=warnings + unfinished,
        choices=menu.choices_table(alternatives),
        menu=menu.table(),
        algorithms={response.fmu: response.algorithm for response in best if response.algorithm},
        asked={"assign": dict(rules.assign)} if rules.assign else {},
        relaxed_rows=leader.relaxed_rows,
    )


def _fairest(decision: Decision, clock: Clock, unfinished: list[str]) -> tuple[Pick, float]:
    """The leader's final pick and its bound.

    With a slack, the value and the bound refer to 1 minus the largest loss. Without a slack, they refer to the leader's
    objective, and the largest loss only breaks ties. A sentence is added to ``unfinished`` if the search did not end.
    """
    optimum, bound = pick_of(decision.result), decision.result.bound
    pick, least_loss = decision.leader.fairest(optimum, decision.slack, clock)
    tie_is_open = not decision.slack and least_loss < pick.largest_loss - TIE
    if clock.expired or tie_is_open:
        cause = "There was no time to finish" if clock.expired else "The effort limit ended"
        unfinished.append(f"{cause} the search for the fairest of the leader's best choices.")
    if decision.slack:
        return dataclasses.replace(pick, value=1 - pick.largest_loss), 1 - least_loss
    return pick, pick.value if bound <= optimum.value else max(bound, pick.value)


def _alternatives(leader: Leader, pick: Pick, clock: Clock, warnings: list[str]) -> list[Pick]:
    """The Pareto-optimal picks in habitat and largest loss.

    A warning is added if the list is incomplete, or if levels that the user fixed with ``assign`` cause extra pieces.
    """
    if leader.relaxed_rows:
        warnings.append("No other choices are listed, as those that the hook allows may break a built-in rule.")
        return [pick]
    picks, complete = leader.choices(pick.extra_pieces, clock)
    if not complete:
        cause = "There was no time to list" if clock.expired else "The effort limit did not allow listing"
        warnings.append(f"{cause} all the leader's choices. Fairer ones than those listed may exist.")
    if leader.rules.assign and pick.extra_pieces:
        with_fewer_pieces = leader.under(assign={}).any(clock, pick.extra_pieces - 1)
        if with_fewer_pieces.incumbent is not None:
            warnings.append(
                "The assigned levels break the rule of the fewest extra pieces:"
                f" they give {counted(pick.extra_pieces, 'extra piece')}, and other levels give fewer."
            )
    return picks


def _habitat_ranges(
    responses: Responses, best: list[Response], clock: Clock, unfinished: list[str]
) -> dict[str, list[float]]:
    """Columns by FMU: the least and the most habitat that it might protect within the revenue slack, with bounds.

    A sentence is added to ``unfinished`` if a time limit or Ctrl-C ended any of these searches.
    """
    both = responses.extremes(("least", "most"), best, clock)
    columns = {}
    for name, extremes in (("worst", both[: len(best)]), ("best", both[len(best) :])):
        columns[f"{name}_habitat"] = [response.habitat for response in extremes]
        columns[f"{name}_habitat_bound"] = [response.habitat_bound for response in extremes]
    if any(is_unfinished(response) for response in both):
        unfinished.append("There was no time to find every company's best and worst habitat.")
    return columns
