"""The leader never ignores a rule, and its searches end by counted effort without claiming what they did not prove."""

import dataclasses

import numpy as np
import pyomo.environ as pyo
import pytest
from made_up_menus import admissible, leader_of, made_up_menu, unbeaten, with_fewest_pieces

import caribou_game as cg
from caribou_game.landscape.range_rules import range_rules_of
from caribou_game.model import problems
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.leader import budget
from caribou_game.solving.leader.rules import SETTINGS_KNOWN_TO_LABELS, Rules

SETTINGS = {"levels": 3, "tolerance": 0.15, "protected_pieces": 3}


def enumerated(menu, keeps=lambda choice: True):
    every = admissible(menu.landscape, menu.responses, menu.baseline, 2, 0.5)
    return with_fewest_pieces(filter(keeps, every))


def best_goal(choices):
    return max(choice.goal for choice in choices)


def test_the_row_of_a_setting_that_the_labels_do_not_know_is_obeyed(monkeypatch):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class WithCap(cg.Settings):
        max_habitat: float | None = None

        def __post_init__(self):
            """Skip the check that refuses unknown settings."""

    def add_cap(model):
        model.cap = pyo.Constraint(expr=model.habitat <= model.landscape.settings.max_habitat)

    menu = made_up_menu(3, **SETTINGS)
    cap = best_goal(enumerated(menu)) - 0.1
    expected = best_goal(enumerated(menu, lambda choice: choice.habitat <= cap))
    menu.landscape = menu.landscape._unchecked(settings=WithCap(**vars(menu.landscape.settings), max_habitat=cap))
    monkeypatch.setattr(problems, "add_range_rules", add_cap)
    found = leader_of(menu, 2, 0.5).best(Clock())
    assert found.is_proved(0) and found.incumbent.value == pytest.approx(expected)


def test_a_violation_that_the_labels_cannot_rule_out_goes_to_the_mip(monkeypatch):
    free = made_up_menu(3, **SETTINGS)
    longest = free.landscape.boundary_length(leader_of(free, 2, 0.5).best(Clock()).incumbent.protected) - 0.01
    menu = made_up_menu(3, **SETTINGS, max_boundary=longest)
    monkeypatch.setattr(Rules, "side_constraints", [])
    found = leader_of(menu, 2, 0.5).best(Clock())
    assert menu.landscape.boundary_length(found.incumbent.protected) <= longest
    assert found.is_proved(0) and found.incumbent.value == pytest.approx(best_goal(enumerated(menu)))


def test_the_labels_know_only_settings_that_exist():
    assert not SETTINGS_KNOWN_TO_LABELS - {setting.name for setting in dataclasses.fields(cg.Settings)}


def test_a_rule_that_rewards_boundary_is_refused():
    [cap] = range_rules_of(made_up_menu(0, max_boundary=30).landscape)
    with pytest.raises(ValueError, match="longer boundary"):
        dataclasses.replace(cap, sense=">=")


@pytest.mark.parametrize(("extensions", "solves"), [(100, 0), (0, 1)])
def test_the_list_of_choices_stops_when_its_effort_is_spent(extensions, solves, monkeypatch):
    menu = made_up_menu(3, **SETTINGS)
    choices = enumerated(menu)
    front = unbeaten(choices)
    monkeypatch.setattr(budget, "ADVICE_EXTENSIONS", extensions)
    monkeypatch.setattr(budget, "ADVICE_SOLVES", solves)
    picks, complete = leader_of(menu, 2, 0.5).choices(choices[0].pieces, Clock())
    assert not complete and 0 < len(picks) < len(front)
    assert np.allclose([pick.value for pick in picks], [habitat for habitat, _ in front[: len(picks)]])


def test_a_search_without_effort_claims_nothing_unless_a_time_limit_replaces_it(monkeypatch):
    monkeypatch.setattr(budget, "PLAN_EXTENSIONS", 1)
    monkeypatch.setattr(budget, "PLAN_SOLVES", 0)
    menu = made_up_menu(3, **SETTINGS)
    best = best_goal(enumerated(menu))
    found = leader_of(menu, 2, 0.5).best(Clock())
    assert found.incumbent is None and found.bound >= best
    assert leader_of(menu, 2, 0.5).best(Clock(3600)).incumbent.value == pytest.approx(best)
