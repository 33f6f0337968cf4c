"""An empty or poor harvest gets its reason, and a sound one gets none."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from small_range import small_range

import caribou_game as cg
from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.solving.backend import clock
from caribou_game.solving.harvest.diagnosis import why_little_harvest
from caribou_game.solving.harvest.subproblem import HarvestSubproblem


@pytest.mark.parametrize(
    ("settings", "sites", "reason"),
    [
        ({}, {}, "Set split_sites"),
        ({}, {"area_ha": [0, 0, 0, 50]}, "none of its open land is harvestable"),
        ({"min_harvest_age": 500}, {}, "of an age to be cut"),
        ({}, {"net_price": 1}, "earns more than it costs"),
        ({}, {"age": 50}, "yields nothing in period 1"),
        ({"allowable_cut": 0}, {}, "allowable_cut is 0"),
        ({"min_ending_age": 200, "split_sites": True}, {}, "min_ending_age"),
    ],
)
def test_an_empty_harvest_has_a_reason(settings, sites, reason):
    prescriptions = Prescriptions(small_range(settings, sites=sites))
    assert reason in why_little_harvest(prescriptions, np.arange(4) == 3, prescriptions.untouched)


def test_land_that_is_all_protected_is_not_called_unharvestable():
    prescriptions = Prescriptions(small_range({}))
    reason = why_little_harvest(prescriptions, np.ones(4, dtype=bool), prescriptions.untouched)
    assert reason.endswith("cuts nothing, as all of it is protected.")


def test_a_harvest_held_down_for_another_reason_is_not_blamed_on_whole_sites():
    prescriptions = Prescriptions(small_range({"flow_tolerance": 1, "min_ending_age": 0}))
    assert why_little_harvest(prescriptions, np.zeros(4, dtype=bool), prescriptions.untouched) == ""


def test_a_plan_far_below_its_split_value_says_so():
    # Of the three open sites of 7,500 m3, one fits the allowable cut of 14,000 m3.
    landscape = small_range({"periods": 1, "min_ending_age": 0, "allowable_cut": 1400}, sites={"regen_cost": 0})
    [warning] = [text for text in cg.solve(landscape, 7, 0.25).warnings if "split_sites" in text]
    assert "earns 150,000, though it could earn 280,000" in warning
    assert not [text for text in cg.solve(landscape.with_settings(split_sites=True), 7, 0.25).warnings if "cut" in text]


def test_a_slow_machine_makes_all_the_attempts_of_the_diagnosis(monkeypatch):
    hours = itertools.count(step=3600)
    monkeypatch.setattr(clock, "time", SimpleNamespace(time=lambda: next(hours)))
    solutions, harvest = [], HarvestSubproblem.harvest

    def recorded(*arguments, **keywords):
        solutions.append(harvest(*arguments, **keywords))
        return solutions[-1]

    monkeypatch.setattr(HarvestSubproblem, "harvest", recorded)
    prescriptions = Prescriptions(small_range())
    assert "Set split_sites" in why_little_harvest(prescriptions, np.arange(4) == 3, prescriptions.untouched)
    # Only the second attempt, a MIP, can prove that whole sites earn nothing.
    assert solutions[0].bound == 0
