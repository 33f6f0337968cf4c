"""Pricing, rounding and splitting on hundreds of sites, against the Pyomo model solved as an LP."""

import subprocess
import sys

import numpy as np
import pytest

import caribou_game as cg
from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.harvest.schedule_mip import schedule_model, solve_schedule_model
from caribou_game.solving.harvest.shortlist import as_shortlist
from caribou_game.solving.harvest.subproblem import QUICK, HarvestSubproblem

RULES = [
    {},
    {"non_declining": True, "discount_rate": 0.02},
    {"min_ending_age": 130, "flow_tolerance": 0.1},
    {"min_supply": 5000, "allowable_cut": 9000, "discount_rate": 0.04},
    {"periods": 12, "min_harvest_age": 50},
]
PROTECTED = np.arange(12) % 3 == 0


def subproblem(gap=0.01, seed=0, **settings):
    landscape = cg.synthetic_landscape(12, 1, sites_per_patch=30, seed=1).with_settings(**settings)
    return HarvestSubproblem(Prescriptions(landscape), Options(gap=gap, seed=seed))


@pytest.mark.parametrize("rules", RULES)
def test_split_and_whole_sites_reach_the_lp(rules):
    split = subproblem(gap=0, split_sites=True, **rules)
    prescriptions = split.prescriptions
    usable = np.flatnonzero(~PROTECTED[prescriptions.patch[prescriptions.site]] | (prescriptions.sequence == 0))
    model = schedule_model(prescriptions, as_shortlist(prescriptions, usable), np.inf)
    best = prescriptions.earns(solve_schedule_model(model, None, 0, Options(), Clock(), 0)[0])

    split.relax(~PROTECTED)  # what it remembers of another pattern must not mislead it
    harvest = split.harvest(PROTECTED, Clock(), 0, 1)
    assert (harvest.revenue, harvest.bound) == pytest.approx((best, best), rel=1e-7)
    parts = prescriptions.pack_splits(harvest.choice)
    assert 0 < len(set(parts[:, 0])) <= prescriptions.settings.periods + 2
    again = prescriptions.unpack(prescriptions.pack(harvest.choice), parts)
    assert prescriptions.totals(again) == pytest.approx(prescriptions.totals(harvest.choice), rel=1e-12)

    whole = subproblem(**rules).harvest(PROTECTED, Clock(), 0.001, QUICK + 1)
    assert 0.99 * best < whole.revenue <= best * (1 + 1e-7) <= whole.bound * (1 + 2e-7)


def test_split_sites_with_nothing_protected_are_exact_at_any_gap():
    assert subproblem(gap=0.05, split_sites=True).harvest(np.zeros(12, dtype=bool), Clock(), 0.05, 1).within(0)


def test_a_first_schedule_comes_when_time_is_up_and_depends_only_on_the_seed():
    first, again, other = (subproblem(gap=0, seed=seed).harvest(PROTECTED, Clock(0), 0, 99) for seed in (1, 1, 2))
    assert first.within(0.01) and first.attempts < QUICK
    assert first.choice.tolist() == again.choice.tolist() != other.choice.tolist()


def test_the_harvest_subproblem_does_not_load_pyomo():
    code = "import sys, caribou_game.solving.harvest.subproblem; sys.exit('pyomo.core' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
