"""Explain why the leader's problem is infeasible, by relaxing one rule at a time and solving again.

In goes a leader that is proved to have no plan. Out comes the error, which says what to change. The rules are examined
in this order: equal losses, the area rule, and the optional rules.
"""

from __future__ import annotations

from caribou_game.errors import Infeasible, listing
from caribou_game.model.leader import leader_model
from caribou_game.model.rules import add_same_level
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.leader.budget import ADVICE_NODES
from caribou_game.solving.leader.choosing import Leader
from caribou_game.solving.leader.menu import Pick
from caribou_game.solving.leader.rules import STEPS, losses_in_words, tolerance_steps
from caribou_game.solving.patterns.infeasibility import blame_rules, missed_band
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.portfolio import Build
from caribou_game.solving.patterns.single_mip import solve_single


def refusal(leader: Leader) -> Infeasible:
    """The error for a leader that is proved to have no plan."""
    rules, menu, landscape = leader.rules, leader.menu, leader.menu.landscape
    offers = rules.allowed.nonzero()[0]
    if len(rules.assign) == len(landscape.fmus):
        rule_of_the_mip = "a rule of the model" if leader.options.hook is None else "the hook"
        broken = rules.broken(menu.pick(offers)) or {rule_of_the_mip: "they do not meet its rows"}
        return Infeasible(" ".join(f"The assigned levels break {rule}: {how}." for rule, how in broken.items()))
    assigned = listing(f"{fmu} at {level:g}" for fmu, level in rules.assign.items())
    given = f"the companies' responses{f' and with {assigned}' if assigned else ''}"
    opening = f"Given {given}, problem {rules.problem} has no plan at {rules.target:g}."

    # Is there a plan if the losses may differ by more?
    nearest, proved = leader.most_equal(Clock())
    if nearest is not None:
        return Infeasible(f"{opening} {_unequal_losses(leader, nearest, proved)}")

    # Does the area rule fail by itself? In problem 4 all companies must have the same level.
    model = leader_model(landscape, [menu.responses[k] for k in offers])
    if rules.problem == 4:
        add_same_level(model)
    if missed := missed_band(model, rules.target, leader.options):
        choice = "common level" if rules.problem == 4 else "choice of levels"
        return Infeasible(
            f"{opening} No {choice} protects {missed}. To meet the area rule, add levels, set refine,"
            " or widen the tolerance."
        )

    # Otherwise, find which optional rules are at fault.
    def attempt(build: Build) -> SearchResult:
        return solve_single(build("direct"), leader.options, Clock(), ADVICE_NODES)

    return Infeasible(
        f"{opening} {blame_rules(landscape, leader.mip().build, attempt, leader.options.hook is not None)}"
    )


def _unequal_losses(leader: Leader, nearest: Pick, proved: bool) -> str:
    """What to change when equal loss is at fault. ``nearest`` holds the offers with the most equal losses."""
    rules, menu = leader.rules, leader.menu
    tolerance = f"{tolerance_steps(menu, nearest) / STEPS:g}"
    sentences = [
        f"No choice of levels keeps the losses within the loss_tolerance of {rules.loss_tolerance:g}.",
        f"The most nearly equal losses {'that can be had' if proved else 'that were found'} are"
        f" {losses_in_words(menu, nearest)}, with {menu.share[nearest.offers].sum():.1%} protected"
        f" and a habitat of {menu.habitat[nearest.offers].sum():.4g}.",
        f"The smallest loss tolerance that works is {tolerance}."
        if proved
        else f"A loss tolerance of {tolerance} works.",
        f"For that plan, give --loss-tolerance {tolerance}.",
    ]
    if (other_target := leader.nearest_target(Clock())) is not None:
        target, pick = other_target
        sentences.append(
            f"The nearest --target with a plan at the present tolerance is {target:g}"
            f" (losses near {pick.largest_loss:.0%})."
        )
    return " ".join([*sentences, "Finer levels (--refine 2, or more --levels) may also help."])
