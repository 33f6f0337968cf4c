"""Comparison, frontier and curves against enumeration and the orderings that must hold."""

import json

import pandas as pd
import pytest
from enumeration import Enumeration, random_landscape
from locations import DATA

import caribou_game as cg


def connected_plans(landscape, target):
    """(habitat, revenue, pattern) of every plan without extra pieces."""
    truth = Enumeration(landscape)
    plans = [(truth.total(p, "habitat"), sum(r), p) for p, r in truth.plans(7, target)]
    return [plan for plan in plans if truth.pieces(plan[2], truth.patch, 2, False) == 0]


def test_compare_matches_the_stored_optima_and_reads_back(tiny, tmp_path):
    comparison = cg.compare(tiny, [0.35, 0.65], gap=0, frontier_points=3, alternatives=0)
    comparison.save(tmp_path)
    loaded = cg.load_comparison(tmp_path)
    for case in json.loads((DATA / "tiny-2" / "expected.json").read_text()):
        assert loaded.get(case["problem"], case["target"]).objective == pytest.approx(case["objective"], rel=1e-6)
    for name in ("table", "frontier", "importance"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(comparison, name))
    # The stored revenues of problems 2 and 1.
    assert loaded.compensation(0.35)["compensation"].sum() == pytest.approx(85492854.37 - 83103508.78)


def test_a_problem_without_a_plan_does_not_stop_the_rest(tmp_path):
    landscape = random_landscape(1)
    cg.compare(landscape.with_settings(loss_tolerance=0.5), 0.5, gap=0).save(tmp_path)
    (tmp_path / "problem-6" / "notes.txt").write_text("mine")
    comparison = cg.compare(landscape, 0.5, gap=0)
    comparison.save(tmp_path)
    assert [(f.problem, f.status) for f in comparison.failures] == [(6, "infeasible")]
    assert "smallest loss tolerance" in comparison.table.set_index("problem")["reason"][6]
    assert len(comparison.results) == 6
    assert [path.name for path in (tmp_path / "problem-6").iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("name", ["tiny-1", "tiny-3", "medium"])
def test_a_loose_gap_never_upsets_the_orderings(name, medium):
    landscape = medium if name == "medium" else cg.read_landscape(DATA / name)
    comparison = cg.compare(landscape, 0.5, gap=0.5, jobs=1, frontier_points=4)
    table = comparison.table.set_index("problem")
    assert table["habitat"][1] == pytest.approx(table["habitat"].max(), rel=1e-9)
    assert table["revenue"][7] == pytest.approx(table["revenue"].max(), rel=1e-9)
    assert table["habitat"][3] >= table["habitat"][4] - 1e-9
    assert comparison.frontier["habitat"].max() <= table["habitat"][1] + 1e-9
    assert comparison.frontier["revenue"].max() <= table["revenue"][7] + 1e-3


@pytest.mark.parametrize("seed", [2, 4])
def test_the_frontier_holds_every_corner_and_nothing_dominated(seed):
    landscape = random_landscape(seed, tolerance=0.3)
    plans, table = connected_plans(landscape, 0.5), cg.frontier(landscape, 0.5, points=20, gap=0).table
    assert len(table) > 2
    for point in table.itertuples():
        assert not any(h >= point.habitat - 1e-9 and r > point.revenue + 1 for h, r, _ in plans)
    for weight in (0.001, 0.01, 0.03, 0.1, 0.3, 10):
        best = max(h + weight * r / 1e6 for h, r, _ in plans)
        assert (table["habitat"] + weight * table["revenue"] / 1e6).max() == pytest.approx(best)


def test_the_frontier_takes_given_weights():
    landscape = random_landscape(2, tolerance=0.3)
    (result,) = cg.frontier(landscape, 0.5, weights=[0.05], gap=0).results
    assert result.objective == pytest.approx(max(h + 0.05 * r / 1e6 for h, r, _ in connected_plans(landscape, 0.5)))
    assert cg.verify(landscape, result) == []


def test_curves_match_enumeration():
    landscape = random_landscape(3)
    truth, table = Enumeration(landscape), cg.curves(landscape, gap=0)
    assert len(table) == 12 and table["revenue"].notna().sum() >= 8
    for row in table.dropna(subset="revenue").itertuples():
        responses = truth.responses(row.fmu, row.level)
        _, revenue, pattern = (
            responses[0] if row.maximises == "revenue" else max(responses, key=lambda r: truth.worth(r[2]))
        )
        assert (row.revenue, row.habitat) == pytest.approx((revenue, truth.worth(pattern)))


def test_importance_counts_every_near_optimal_pattern():
    landscape = random_landscape(2, tolerance=0.3)
    plans = connected_plans(landscape, 0.5)
    near = [pattern for habitat, _, pattern in plans if habitat >= 0.7 * max(plan[0] for plan in plans)]
    table = cg.compare(landscape, 0.5, problems=[1], alternatives=50, alternative_slack=0.3, gap=0).importance
    assert len(near) > 2 and set(table["plans"]) == {len(near)}
    for row in table.itertuples():
        assert row.frequency == pytest.approx(sum(row.patch in pattern for pattern in near) / len(near))


def test_habitat_over_time_and_ages_add_up(tiny):
    result = cg.solve(tiny, 7, 0.35)
    periods, ages = result.periods, result.ages
    assert periods["protected_habitat"].sum() == pytest.approx(result.habitat)
    assert periods["uncut_habitat"].sum() == pytest.approx(tiny.habitat.sum())
    assert result.habitat < periods["habitat"].sum() < tiny.habitat.sum()
    assert periods["revenue"].sum() == pytest.approx(result.revenue)
    assert ages["start_ha"].sum() == pytest.approx(ages["end_ha"].sum()) == pytest.approx(tiny.sites["area_ha"].sum())
    young = tiny.sites[tiny.sites["site"].isin(result.schedule["site"]) | (tiny.sites["age"] < 10)]
    assert ages.query("age < 40")["end_ha"].sum() == pytest.approx(young["area_ha"].sum())


def test_the_frontier_is_the_same_in_any_units():
    landscape = random_landscape(2, tolerance=0.3)
    sites = landscape.sites.assign(net_price=landscape.sites["net_price"] * 1e-9, regen_cost=600e-9)
    other = landscape.replace(sites=sites, patches=landscape.patches.assign(habitat=landscape.habitat * 1e-9))
    plain, scaled = (cg.frontier(each, 0.5, points=4, gap=0).table for each in (landscape, other))
    assert len(plain) > 2
    for name in ("habitat", "revenue"):
        assert (1e9 * scaled[name]).tolist() == pytest.approx(plain[name].tolist())
