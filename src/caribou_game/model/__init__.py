"""Pyomo builders for the blocks, the rules and the seven problems. Nothing here calls a solver.

Each builder returns or extends an ordinary ``ConcreteModel``. Inside a model, money is in millions of the landscape's
currency and volume is in thousands of m³. Numbers in square brackets are those of the equations in Yemshanov et al.
2021, *Forests* 12(6):809.
"""

import pyomo.environ  # noqa: F401  (its plugins let a model be written to a file)

from caribou_game.model.base import maximise, protection_model
from caribou_game.model.connectivity import add_connectivity
from caribou_game.model.footprint import add_footprint
from caribou_game.model.harvest import add_harvest
from caribou_game.model.leader import leader_model
from caribou_game.model.problems import (
    follower_model,
    frontier_model,
    problem_1,
    problem_2,
    problem_3,
    problem_4,
    problem_5,
    problem_6,
    problem_7,
)
from caribou_game.model.restoration import restoration_model
from caribou_game.model.rules import (
    add_area_rule,
    add_boundary,
    add_equal_loss,
    add_fmu_area_rule,
    add_habitat_quota,
    add_road_access,
    add_smallest_kept,
    add_species_minimums,
)

__all__ = [
    "add_area_rule",
    "add_boundary",
    "add_connectivity",
    "add_equal_loss",
    "add_fmu_area_rule",
    "add_footprint",
    "add_habitat_quota",
    "add_harvest",
    "add_road_access",
    "add_smallest_kept",
    "add_species_minimums",
    "follower_model",
    "frontier_model",
    "leader_model",
    "maximise",
    "problem_1",
    "problem_2",
    "problem_3",
    "problem_4",
    "problem_5",
    "problem_6",
    "problem_7",
    "protection_model",
    "restoration_model",
]
