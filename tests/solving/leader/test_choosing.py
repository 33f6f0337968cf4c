"""The leader's searches on made-up menus, against enumeration and against each other."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from made_up_menus import admissible, leader_of, made_up_menu, unbeaten, with_fewest_pieces

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.leader.labels import search
from caribou_game.solving.leader.labels.components import ComponentCounter
from caribou_game.solving.leader.labels.diagram import choice_diagram


def drawn(seed, units=1.0):
    """A menu with a random mix of rules, a problem, a target and levels to assign."""
    rng = np.random.default_rng(seed)
    rules = {
        "access_points": int(rng.integers(1, 3)),
        "protected_pieces": 2,
        "road_access": True,
        "at_least": True,
        "max_boundary": rng.uniform(28, 40),
        "boundary_cost": 0.15 * units,
        "species": {"moose": {"minimum": rng.uniform(7, 10) * units, "weight": rng.choice([0, 0.5])}},
    }
    settings = {name: value for name, value in rules.items() if rng.random() < 0.3}
    settings |= {"tolerance": rng.choice([0.02, 0.1]), "loss_tolerance": 0.12, "quota": "habitat"}
    menu = made_up_menu(seed, units=units, **settings)
    assign = {menu.landscape.fmus[1]: 0.6} if rng.random() < 0.2 else {}
    return menu, int(rng.choice([2, 2, 2, 6, 6, 4])), rng.uniform(0.4, 0.65), assign


def check(menu, problem, target, assign, keeps=lambda choice: True, units=1.0, **options):
    """Compare the best pick, the fairest ones and the choices with enumeration. Returns the admissible choices."""
    every = admissible(menu.landscape, menu.responses, menu.baseline, problem, target)
    choices = with_fewest_pieces(c for c in every if assign.items() <= c.levels.items() and keeps(c))
    leader = leader_of(menu, problem, target, assign, **options)
    found = leader.best(Clock())
    if not choices:
        assert found.infeasible
        return choices
    most = max(choice.goal for choice in choices)
    assert found.is_proved(0) and found.incumbent.extra_pieces == choices[0].pieces
    assert found.incumbent.value == pytest.approx(most, abs=1e-9 * units)
    for slack in (0, 0.1, math.inf):
        near = [c for c in choices if slack == math.inf or c.goal >= most - slack * abs(most) - 1e-10 * units]
        expected = min((round(choice.largest_loss, 9), -choice.goal / units) for choice in near)
        pick, least_loss = leader.fairest(found.incumbent, slack, Clock())
        assert (pick.largest_loss, -pick.value / units) == pytest.approx(expected)
        assert least_loss == pick.largest_loss
    picks, complete = leader.choices(found.incumbent.extra_pieces, Clock())
    assert complete
    assert np.allclose([(pick.value / units, pick.largest_loss) for pick in picks], unbeaten(choices, units))
    return choices


def test_labels_match_enumeration_under_any_mix_of_rules(monkeypatch):
    monkeypatch.setattr(search, "WIDTHS", (1, 4, 1000))  # so that menus this small are sorted and cut too
    monkeypatch.setattr(search, "FIRST_STEP", 0.02)
    monkeypatch.setattr("caribou_game.solving.leader.mip.LeaderMip.best", None)
    answers = [check(*drawn(seed)) for seed in range(24)]
    assert 10 < sum(map(bool, answers)) < 24
    assert sum(choices[0].pieces > 0 for choices in answers if choices) > 3


def test_labels_match_enumeration_once_the_diagram_takes_over(monkeypatch):
    diagrams = []

    def with_any_effort(menu, order, counters, most_pieces, effort, clock):
        diagrams.append(choice_diagram(menu, order, counters, most_pieces, math.inf, clock))
        return diagrams[-1]

    monkeypatch.setattr(search, "choice_diagram", with_any_effort)
    monkeypatch.setattr(search, "DIAGRAM_AFTER", 0)
    monkeypatch.setattr(search, "WIDTHS", (1, 4, 1000))
    monkeypatch.setattr(search, "FIRST_STEP", 0.02)
    monkeypatch.setattr("caribou_game.solving.leader.mip.LeaderMip.best", None)
    assert sum(bool(check(*drawn(seed))) for seed in range(24)) > 10
    assert len(diagrams) > 24


@pytest.mark.parametrize("seed", range(6))
def test_the_diagrams_paths_are_the_choices_within_the_limit(seed):
    menu = made_up_menu(seed, levels=3, tolerance=1, access_points=2, road_access=seed == 5)
    order = [2, 0, 3, 1]
    counters = [ComponentCounter(menu, order, protected) for protected in (True, False)]
    choices = list(admissible(menu.landscape, menu.responses, menu.baseline, 2, 0.5))
    assert len({choice.pieces for choice in choices}) > 1
    for most_pieces in (0, 1, 3, math.inf):
        diagram = choice_diagram(menu, order, counters, most_pieces, math.inf, Clock())
        paths = set()
        for offers in itertools.product(*menu.of_fmu):
            node, missing_arcs = np.zeros(1, dtype=int), 0
            for fmu in order:
                node, is_missing, _ = diagram.advance(node, np.array([offers[fmu]]))
                missing_arcs += is_missing[0]
            if not missing_arcs:
                paths.add(tuple(menu.level[list(offers)]))
        assert paths == {tuple(choice.levels.values()) for choice in choices if choice.pieces <= most_pieces}
    assert choice_diagram(menu, order, counters, 3, 10, Clock()) is None
    assert choice_diagram(menu, order, counters, 3, math.inf, Clock(0)) is None


def test_the_mip_takes_over_where_the_labels_are_too_many(monkeypatch):
    monkeypatch.setattr(search, "WIDTHS", (1,))
    assert sum(bool(check(*drawn(seed))) for seed in range(2)) > 0


@pytest.mark.parametrize("units", [1e-9, 1e9])
def test_units_change_nothing(units):
    assert sum(bool(check(*drawn(seed, units), units=units)) for seed in range(4)) > 1


def test_a_hooks_rows_bounds_and_variables_bind_every_search():
    menu = made_up_menu(3, levels=3, tolerance=0.15, protected_pieces=3)
    free = check(menu, 2, 0.5, {})
    best = max(free, key=lambda choice: choice.goal)
    patch = next(j for j in sorted(best.protected) if any(j not in choice.protected for choice in free))
    fmu = max(best.levels, key=best.levels.get)
    revenue = {r.level: r.revenue / 1e6 for r in menu.responses if r.fmu == fmu}
    least = 1.001 * revenue[best.levels[fmu]]

    def through_a_variable(model):
        model.spent = pyo.Var(bounds=(0, 0.5))
        model.spends = pyo.Constraint(expr=model.protected[patch] <= model.spent)

    for hook, keeps in (
        (lambda m: m.protected[patch].fix(0), lambda c: patch not in c.protected),
        (through_a_variable, lambda c: patch not in c.protected),
        (lambda m: m.revenue[fmu].setlb(least), lambda c: revenue[c.levels[fmu]] >= least),
        (lambda m: m.choose[fmu, 0.25].fix(1), lambda c: c.levels[fmu] == 0.25),
    ):
        assert unbeaten(check(menu, 2, 0.5, {}, keeps, hook=hook)) not in ([], unbeaten(free))


def test_labels_and_mip_agree_on_six_fmus():
    menu = made_up_menu(1, across=3, down=2, levels=3, tolerance=0.02, access_points=3)
    by_labels, by_mip = (
        leader_of(menu, 2, 0.55, method=method).best(Clock()).incumbent for method in ("auto", "direct")
    )
    assert (by_labels.extra_pieces, by_labels.value) == pytest.approx((by_mip.extra_pieces, by_mip.value))


@pytest.mark.parametrize("seed", range(3))
def test_the_most_nearly_equal_losses(seed):
    menu = made_up_menu(seed, tolerance=0.02, loss_tolerance=0)
    every = admissible(menu.landscape, menu.responses, menu.baseline, 2, 0.5)
    pick, proved = leader_of(menu, 6, 0.5).most_equal(Clock())
    assert proved and menu.spread(pick) == pytest.approx(min(np.ptp(choice.losses) for choice in every))


def test_a_search_without_time_claims_nothing():
    leader = leader_of(made_up_menu(0, tolerance=0.1), 2, 0.5)
    found = leader.best(Clock(0))
    assert found.incumbent is None and not found.infeasible
    assert leader.choices(5, Clock(0)) == ([], False)
