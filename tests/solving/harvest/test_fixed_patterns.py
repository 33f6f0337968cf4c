"""The revenue of a fixed pattern, under the timber rules in combination, against enumeration or a plain LP."""

import math
import random

import numpy as np
import pytest
from enumeration import Enumeration, random_landscape, with_timber_rules

from caribou_game.landscape.prescriptions import MILLION, prescriptions_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.subproblem import THOROUGH, HarvestSubproblem

PATTERNS = [np.array(bits, dtype=bool) for bits in np.ndindex(2, 2, 2, 2)]


def drawn(seed, split, money=1.0, area=1.0):
    """A landscape with rules drawn at random, in which money and area are counted in other units."""
    rng = random.Random(seed)
    landscape = random_landscape(
        seed,
        periods=5 if split else 3,
        split_sites=split,
        non_declining=rng.random() < 0.4,
        flow_tolerance=rng.choice([0, 0.1, 0.6, 1]),
        discount_rate=rng.choice([0, 0.03]),
        min_ending_age=rng.choice([0, 45, 70]),
        min_supply=area * rng.choice([0, 0, 8_000]),
        allowable_cut=rng.choice([None, None, area * 35_000]),
    )
    sites = with_timber_rules(landscape, seed).sites
    sites = sites.assign(
        area_ha=sites["area_ha"] * area, net_price=(sites["net_price"] - 6) * money, regen_cost=600 * money
    )
    return with_timber_rules(landscape, seed).replace(sites=sites)


def forest_and_truth(landscape):
    truth = Enumeration(landscape)
    patches = np.array(truth.members["west"])
    subproblem = HarvestSubproblem(prescriptions_of(landscape, "west"), Options(gap=0))
    return subproblem, lambda protected: [r / MILLION for r in truth.revenues("west", set(patches[protected]))]


@pytest.mark.parametrize("seed", range(12))
def test_schedules_are_best_and_cuts_hold_in_any_units(seed):
    money, area = [(1, 1), (1e-9, 1), (1e9, 1), (1, 1e-9), (1, 1e9), (1e-9, 1e-9)][seed // 2 % 6]
    subproblem, revenues = forest_and_truth(drawn(seed, split=seed % 2 == 0, money=money, area=area))
    blur = 1e-8 * money * area
    for protected in random.Random(seed).sample(PATTERNS, 3) + PATTERNS[:1]:
        harvest = subproblem.harvest(protected, Clock(), 0, THOROUGH)
        assert harvest.within(0)
        assert harvest.revenue == pytest.approx(max(revenues(protected), default=-math.inf), rel=1e-6, abs=blur)
    for protected in PATTERNS:
        if revenues(protected):
            assert subproblem.lp.bound(protected) >= max(revenues(protected)) - blur
            assert all(cut.at(protected) >= -1e-9 for cut in subproblem.lp.feasibility_cuts)


@pytest.mark.parametrize("seed", range(8))
def test_a_ceiling_gives_the_best_revenue_beneath_it(seed):
    split, nothing = seed % 4 > 0, PATTERNS[0]
    subproblem, revenues = forest_and_truth(drawn(seed, split))
    possible = revenues(nothing)
    for share in (0.7, 0.1, -0.01):
        ceiling = share * max(possible, default=1.0)
        best = max((r for r in possible if r <= ceiling), default=-math.inf)
        if split and best > -math.inf:
            best = min(ceiling, max(possible))
        harvest = subproblem.harvest(nothing, Clock(), 0, THOROUGH, ceiling)
        assert harvest.within(0) and harvest.revenue == pytest.approx(best, rel=1e-6, abs=1e-8)
