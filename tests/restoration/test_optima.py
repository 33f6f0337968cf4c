"""Both questions of restoration, against hand arithmetic, enumeration and reference optima."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from gis_fixtures import outside_data
from pytest import approx
from restoration_cases import overlapping_strip, random_range

import caribou_game as cg
from caribou_game.footprint.disturbance import disturbance_of
from caribou_game.footprint.restoration import question_of
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.restoration.greedy import first_answer
from caribou_game.solving.restoration.search import search


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    return overlapping_strip(tmp_path_factory.mktemp("strip"))


@pytest.mark.parametrize(
    ("budget", "units", "share"), [(0, "", 0.75), (299, "", 0.75), (300, "C", 0.85), (899, None, 0.9), (900, "ABC", 1)]
)
def test_a_budget_buys_what_hand_arithmetic_gives(strip, budget, units, share):
    restoration = cg.restore(strip, budget, gap=0)
    assert units is None or "".join(sorted(restoration.table["unit"])) == units
    assert restoration.shares["undisturbed"].tolist() == approx([0.75] * 4 + [share] * 2, abs=1e-3)
    assert (restoration.status, restoration.gap) == ("optimal", approx(0, abs=1e-6))


def test_unspent_money_carries_forward(strip):
    restoration = cg.restore(strip, 600, over=30, delay=10, gap=0)
    assert restoration.table[["treated_year", "until_year", "cost"]].to_numpy() == approx(
        np.array([[10, 20, 300], [20, 30, 300]])
    )
    assert restoration.table["unit"][0] == "C"


def test_money_that_comes_too_late_is_not_spent(strip):
    restoration = cg.restore(strip, 900, over=30)
    assert restoration.cost == approx(600)
    assert "300 comes too late" in restoration.warnings[0]


def test_a_share_that_is_kept_anyway_costs_nothing(strip):
    restoration = cg.restore(strip.with_settings(min_undisturbed=0.7))
    assert restoration.table.empty
    assert (restoration.cost, restoration.gap, restoration.threshold_cost) == (0, 0, 0)
    assert restoration.landscape.assumptions == strip.assumptions


def test_a_share_out_of_reach_says_what_is_possible_and_when(strip):
    with pytest.raises(cg.Infeasible, match=r"for 900.* 7[45]\.\d% in year 20. 90% is first possible from year 40"):
        cg.restore(strip, min_undisturbed=0.9, undisturbed_from=20)


def test_a_hook_can_keep_a_road_that_hauling_needs(strip):
    def keep_c(model):
        model.needed = pyo.Constraint(expr=model.treated["C", 1] == 0)

    assert sorted(cg.restore(strip, 600, hook=keep_c).table["unit"]) == ["A", "B"]
    with pytest.raises(cg.Infeasible, match="hook"):
        cg.restore(strip, min_undisturbed=0.95, undisturbed_from=40, hook=keep_c)


def test_the_public_model_is_a_complete_mip(strip):
    model = cg.model.restoration_model(strip, min_undisturbed=0.88, undisturbed_from=40)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.objective) == approx(600 / 1e6)


@pytest.mark.parametrize("solver", ["scip", "cbc", "glpk"])
def test_other_solvers_agree(strip, solver):
    if solver not in cg.installed_solvers():
        pytest.skip(f"{solver} is not installed")
    restoration = cg.restore(strip, min_undisturbed=0.88, undisturbed_from=40, solver=solver, gap=0)
    assert (restoration.cost, restoration.bound) == approx((600, 600))


def test_with_no_time_there_is_still_a_verified_choice_with_a_true_bound(strip):
    restoration = cg.restore(strip, 450, time_limit=0)
    assert restoration.status == "feasible"
    assert restoration.bound > restoration.objective
    assert "The gap is" in restoration.warnings[0]


class Enumeration:
    """Every set of units, measured on the scan lines without the overlay."""

    def __init__(self, landscape):
        measure = disturbance_of(landscape)
        mapped = measure.layout.mapped_disturbance
        self.years, self.names = landscape.years, sorted(set(mapped.unit) - {""})
        sets = [frozenset(c) for n in range(len(self.names) + 1) for c in itertools.combinations(self.names, n)]
        self.cost = {units: mapped.cost[np.isin(mapped.unit, list(units))].sum() for units in sets}
        self.share = {
            units: measure.without_mapped(np.isin(mapped.unit, list(units))).without_harvest.undisturbed
            for units in sets
        }

    def answers(self, delay):
        """The cost so far and the share in each period, for every way to treat the units in the first four."""
        for dates in itertools.product([*self.years[:4], np.inf], repeat=len(self.names)):
            by = [frozenset(itertools.compress(self.names, np.array(dates) <= y)) for y in self.years]
            gone = [frozenset(itertools.compress(self.names, np.array(dates) + delay <= y)) for y in self.years]
            yield [self.cost[units] for units in by], [self.share[units][t] for t, units in enumerate(gone)]


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))])
def test_both_questions_equal_enumeration_from_slack_to_tight(tmp_path, seed):
    landscape, delay = random_range(tmp_path, seed), (20, 15, 0)[seed % 3]
    spent, shares = map(np.array, zip(*Enumeration(landscape).answers(delay), strict=True))
    untreated = shares[-1].mean()

    def check(best, *arguments):
        question = question_of(landscape, *arguments, delay)
        found = search(question, Options(gap=0), Clock())
        assert (found.value, found.bound) == approx((best, best), rel=1e-6, abs=1e-7)
        assert first_answer(question, Clock())[1] >= best - 1e-7

    for fraction, parts in itertools.product((0.05, 0.3, 0.6, 1.01), (1, 2, 3)):
        budget = fraction * spent.max()
        received = budget * np.minimum(np.arange(1, 7), parts) / parts
        best = shares[(spent <= received).all(axis=1)].mean(axis=1).max()
        check(best - untreated, budget, 10 * parts, None, None)
    assert cg.restore(landscape, 0.6 * spent.max(), over=30, delay=delay, gap=0).status == "optimal"

    for first_year in (20, 40):
        lowest = shares[:, first_year // 10 :].min(axis=1)
        for least in np.linspace(lowest.min(), lowest.max(), 5):
            check(-spent[lowest >= least - 1e-9, -1].min(), None, None, least, first_year)
        with pytest.raises(cg.Infeasible):
            cg.restore(landscape, min_undisturbed=lowest.max() + 1e-6, undisturbed_from=first_year, delay=delay)


@pytest.mark.slow
def test_ontario_has_the_reference_optima():
    """The references are optima on an overlay of polygons, whose buffers have corners and so are a little smaller."""
    layer = {"path": "lines.gpkg", "restore_cost": 12000, "restore_unit": "block"}
    recipe = cg.gis.Recipe.read(outside_data("ontario") / "recipe.toml", disturbances=[layer])
    landscape = cg.gis.import_landscape(recipe).landscape
    references = [(5e6, 0.6963, 4_996_347), (1e7, 0.7424, 9_999_420), (2e7, 0.8224, 19_997_870)]
    for budget, share, cost in [*references, (None, 0.65, 566_337), (None, 0.75, 10_865_999)]:
        asked = (budget, None, None, None) if budget else (None, None, share, 40)
        question = question_of(landscape, *asked, None)
        treated = search(question, Options(), Clock()).treated
        assert question.shares(treated)[4] == approx(share, abs=0.001)
        assert question.units.cost[treated == 0].sum() == approx(cost, rel=0.02)
