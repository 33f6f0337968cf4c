"""Why the leader has no plan on a whole menu, and what to change."""

from __future__ import annotations

from caribou_game.errors import Infeasible, listing
from caribou_game.model.leader import leader_model
from caribou_game.model.rules import add_same_level
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.leader.choosing import Leader, pick_of
from caribou_game.solving.leader.menu import Pick
from caribou_game.solving.leader.rules import STEPS, losses_in_words, tolerance_steps
from caribou_game.solving.patterns.infeasibility import SECONDS, blame_rules, missed_band
from caribou_game.solving.patterns.plan import SearchResult
from caribou_game.solving.patterns.portfolio import Build
from caribou_game.solving.patterns.single_mip import solve_single


def refusal(leader: Leader) -> Infeasible:
    """The error for a leader that is proved to have no plan."""
    rules, menu, landscape = leader.rules, leader.menu, leader.menu.landscape
    offers = rules.allowed.nonzero()[0]
    if len(rules.assign) == len(landscape.fmus):
        broken = rules.broken(menu.pick(offers)) or {"the hook": "they do not meet its rows"}
        return Infeasible(" ".join(f"The assigned levels break {rule}: {how}." for rule, how in broken.items()))
    assigned = listing(f"{fmu} at {level:g}" for fmu, level in rules.assign.items())
    given = f"the companies' responses{f' and with {assigned}' if assigned else ''}"
    opening = f"Given {given}, problem {rules.problem} has no plan at {rules.target:g}."

    nearest, proved = leader.most_equal(Clock(SECONDS))
    if nearest is not None:
        return Infeasible(f"{opening} {_unequal_losses(leader, nearest, proved)}")
    model = leader_model(landscape, [menu.responses[k] for k in offers])
    if rules.problem == 4:
        add_same_level(model)
    if missed := missed_band(model, rules.target, leader.options):
        choice = "common level" if rules.problem == 4 else "choice of levels"
        return Infeasible(
            f"{opening} No {choice} protects {missed}. To meet the area rule, add levels, set refine,"
            " or widen the tolerance."
        )

    def attempt(build: Build) -> SearchResult:
        return solve_single(build("direct"), leader.options, Clock(SECONDS))

    return Infeasible(
        f"{opening} {blame_rules(landscape, leader.mip().build, attempt, leader.options.hook is not None)}"
    )


def _unequal_losses(leader: Leader, nearest: Pick, proved: bool) -> str:
    rules, menu = leader.rules, leader.menu
    works = f"{tolerance_steps(menu, nearest) / STEPS:g}"
    sentences = [
        f"No choice of levels keeps the losses within the loss_tolerance of {rules.loss_tolerance:g}.",
        f"The most nearly equal losses {'that can be had' if proved else 'found in time'} are"
        f" {losses_in_words(menu, nearest)}, with {menu.share[nearest.offers].sum():.1%} protected"
        f" and a habitat of {menu.habitat[nearest.offers].sum():.4g}.",
        f"The smallest loss tolerance that works is {works}." if proved else f"A loss tolerance of {works} works.",
        f"For that plan, give --loss-tolerance {works}.",
    ]
    clock = Clock(SECONDS)
    for target in sorted((percent / 100 for percent in range(1, 100)), key=lambda t: abs(t - rules.target)):
        if (found := leader.under(target=target).any(clock)).incumbent is not None:
            loss = pick_of(found).largest_loss
            sentences.append(
                f"The nearest --target with a plan at the present tolerance is {target:g} (losses near {loss:.0%})."
            )
            break
    return " ".join([*sentences, "Finer levels (--refine 2, or more --levels) may also help."])
