"""Every figure of a result is recomputed, in any units, and so is every timber rule."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from locations import DATA
from small_range import small_range, small_tables

import caribou_game as cg
from caribou_game.results.grid import Response
from caribou_game.results.plan_tables import PlanTables
from caribou_game.results.verifier.faults import verify_response

#: What no arithmetic can check: names, drawings, and how the plan was found.
LABELS = {"solver", "method", "options", "versions", "landscape", "source", "algorithms", "synthetic", "geometry"}
LABELS |= {"assumptions", "cut_map"}
#: What only a solver can find, by table. Each is held to limits, which the tests further down break.
SOLVED = {"fmus": {"gap"}, "menu": {"gap"}}
TABLES = ("fmus", "patches", "edges", "schedule", "periods", "ages", "condition", "disturbance", "choices", "menu")


@pytest.fixture(scope="module")
def land(tiny):
    patches = tiny.patches.assign(habitat_moose=np.arange(12.0) + 1)
    changed = tiny.replace(patches=patches, edges=tiny.edges.assign(border_km=1.5 + np.arange(len(tiny.edges))))
    return changed.with_settings(species={"moose": {"minimum": 1}}, split_sites=True, levels=[0.2, 0.35, 0.5])


@pytest.fixture(scope="module")
def game(land):
    return cg.solve(land, 2, 0.35, jobs=1)


@pytest.fixture(scope="module")
def evaluated(land):
    return cg.evaluate(land, ["P1", "P4", "P12"], jobs=1)


def faults(landscape, result, **changes):
    return " ".join(cg.verify(landscape, dataclasses.replace(result, **changes)))


def nudged(value):
    if isinstance(value, bool | np.bool_):
        return not value
    if isinstance(value, str):
        return value + "?"
    if isinstance(value, list):
        return value[1:]
    return value + 1 if isinstance(value, int | np.integer) else value * 1.002 + 0.002 * (abs(value) < 1)


def with_cell(table, column, row, value=None):
    cells = table[column].tolist()
    cells[row] = nudged(cells[row]) if value is None else value
    return table.assign(**{column: cells})


def test_each_field_is_checked(land, game):
    assert cg.verify(land, game) == [] and game.schedule["share"].min() < 1 and len(game.choices) > 1
    changes = {
        "problem": 1,
        "target": 0.2,
        "follower_gap": 0.5,
        "age_floors": ["age floor 1 (40% of the forest at least 80 years old)"],
        "species": {"moose": nudged(game.species["moose"])},
        "settings": game.settings.replace(period_years=11),
        "condition_notes": game.condition_notes | {"basis": "shapes"},
    }
    for name in {field.name for field in dataclasses.fields(game)} - {*LABELS, *TABLES, "warnings", "evaluation"}:
        assert faults(land, game, **{name: changes[name] if name in changes else nudged(getattr(game, name))}), name
    for name in ("objective", "bound", "gap", "habitat", "habitat_ceiling", "revenue", "protected_share", "boundary"):
        assert faults(land, game, **{name: math.nan}) and faults(land, game, **{name: math.inf}), name
    assert "does not say so" in faults(land.replace(synthetic=True), game)


@pytest.mark.parametrize("name", TABLES)
def test_each_column_is_checked(land, game, name):
    table = getattr(game, name)
    for column in set(table) - SOLVED.get(name, set()):
        for row in (0, len(table) - 1):
            value = {"part": 0, "level": 0.9}.get(column)  # a level near the true one may be met too
            assert faults(land, game, **{name: with_cell(table, column, row, value)}), (column, row)
    assert faults(land, game, **{name: pd.concat([table, table[-1:]], ignore_index=True)})
    if name not in ("menu", "choices"):  # only a solver could miss one of their rows
        assert faults(land, game, **{name: table[1:]})
    assert not faults(land, game, **{name: table[::-1].reset_index(drop=True)})


def test_the_leader_is_held_to_its_rules(land, game):
    def said(**changes):
        return faults(land, game, **changes)

    level, fairest = game.fmus["level"][0], game.choices.iloc[-1]
    assert not said(options=game.options | {"assign": {"west": level}})
    assert "assigned to west" in said(options=game.options | {"assign": {"west": level + 0.01}})
    assert "the same level" in said(problem=4)
    assert "below that of a chosen follower" in said(fmus=with_cell(game.fmus, "gap", 0, 0.5))
    assert "negative" in said(fmus=with_cell(game.fmus, "gap", 0, -0.1))
    assert "wrong gap" in said(menu=with_cell(game.menu, "gap", 0, -0.1))
    assert "either side" in said(fmus=game.fmus.assign(worst_habitat=1.01 * game.fmus["habitat"]))
    assert "In choice 1: Its losses" in said(problem=6, settings=game.settings.replace(loss_tolerance=0))
    # The plan with most habitat is not the fairest within a slack that reaches the last choice.
    kept = 1 - game.fmus["loss"].max()
    slack = {"objective_name": "smallest_kept", "objective": kept, "bound": kept, "gap": 0.0}
    assert not said(**slack, settings=game.settings.replace(habitat_slack=1e-6))
    wide = game.settings.replace(habitat_slack=1.001 - fairest["habitat"] / game.habitat)
    assert "smaller largest loss" in said(**slack, settings=wide)


def test_faulty_choices_do_not_cost_the_plan(land, game, monkeypatch):
    monkeypatch.setattr("caribou_game.solving.leader.menu.Menu.table", lambda self: game.menu.assign(habitat=0.0))
    with pytest.raises(cg.VerificationError, match="wrong habitat") as caught:
        cg.solve(land, 2, 0.35, jobs=1)
    result = caught.value.result
    assert result.protected == game.protected and result.choices is None and result.status == "feasible"


def test_withheld_revenue_is_held_to_its_limits_and_its_warning():
    tiny = cg.read_landscape(DATA / "tiny-1")
    result = cg.solve(tiny, 5, 0.65, jobs=1)
    row = result.fmus["withheld"].argmax()
    assert result.fmus["withheld"][row] > 0
    for amount in (None, 0.0, -1.0, math.nan):
        assert "warnings say" in faults(tiny, result, fmus=with_cell(result.fmus, "withheld", row, amount))
    assert "whole loss" in faults(tiny, result, fmus=with_cell(result.fmus, "withheld", row, 1e9))


def test_an_evaluation_names_its_broken_rules_and_its_figures_are_checked(land, evaluated, tmp_path):
    evaluated.save(tmp_path)
    stated = cg.load_result(tmp_path).evaluation
    assert stated["broken_rules"] and "breaks" in repr(evaluated) and not faults(land, evaluated, evaluation=stated)
    for name in stated.keys() - {"notes", "best_revenue", "best_habitat_bound"}:
        assert faults(land, evaluated, evaluation=stated | {name: nudged(stated[name])}), name
    assert "above its bound" in faults(land, evaluated, evaluation=stated | {"best_habitat_bound": 0.0})


def in_other_units(land, result, money, area, habitat):
    """The landscape and the result with every amount converted by hand."""
    patches, sites = land.patches, land.sites
    landscape = land.replace(
        patches=patches.assign(area_ha=area * patches["area_ha"], habitat=habitat * land.habitat),
        sites=sites.assign(
            **{name: area * sites[name] for name in ("area_ha", "habitat_area_ha")},
            **{name: money * sites[name] for name in ("net_price", "regen_cost")},
        ),
    )
    units = dict.fromkeys(("revenue", "unprotected_revenue"), money * area) | {"habitat": habitat}
    units |= dict.fromkeys(("area_ha", "volume", "start_ha", "end_ha"), area)
    changes = {name: habitat * getattr(result, name) for name in ("habitat", "habitat_ceiling", "objective", "bound")}
    for name in set(TABLES) - {"condition", "disturbance"}:
        table = getattr(result, name)
        converted = [column for column in units if column in table and (name, column) != ("periods", "habitat")]
        changes[name] = table.assign(**{column: units[column] * table[column] for column in converted})
    return landscape, dataclasses.replace(result, **changes, revenue=money * area * result.revenue)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("scaled", ["money", "area", "habitat", "all"])
def test_any_units_verify_alike(land, game, scaled, factor):
    factors = {name: factor if scaled in (name, "all") else 1.0 for name in ("money", "area", "habitat")}
    landscape, result = in_other_units(land, game, **factors)
    assert cg.verify(landscape, result) == []
    for name in ("revenue", "habitat", "habitat_ceiling", "objective"):
        assert faults(landscape, result, **{name: 1.0001 * getattr(result, name)}), name
    assert "bound is below" in faults(landscape, result, bound=0.9999 * result.objective)
    for name, column in (("schedule", "revenue"), ("periods", "volume"), ("ages", "end_ha"), ("menu", "habitat")):
        table = getattr(result, name)
        assert f"wrong {column}" in faults(landscape, result, **{name: table.assign(**{column: 1.001 * table[column]})})
    assert "is not even" in faults(landscape, result, schedule=result.schedule.query("period > 1"))


def cuts(*rows):
    return pd.DataFrame(rows, columns=["site", "period", "share", "part"]).assign(volume=0.0, revenue=0.0)


def timber_faults(schedule, revenue=math.nan, operability=None, settings=None, **tables):
    """The faults of a harvest on four sites of 50 ha and 100 years, over three periods of 30 years."""
    rules = {"periods": 3, "period_years": 30, "min_harvest_age": 50, "min_ending_age": 0, "flow_tolerance": 1}
    unit = small_range(rules | (settings or {}), **tables)
    if operability is not None:
        unit = unit.replace(operability=pd.DataFrame(operability, columns=["curve", "min_age", "max_age"]))
    found = verify_response(
        unit, Response(fmu="west", level=0, status="optimal", revenue=revenue), schedule, baseline=True
    )
    return " ".join(fault for fault in found if "stated as nan" not in fault)


def test_a_second_cut_follows_the_curve_of_regrowth_and_its_ages():
    yields = pd.concat([small_tables()["yields"], pd.DataFrame({"curve": "planted", "age": [60], "volume": 300})])
    planted = {"sites": {"regen_curve": "planted"}, "yields": yields}
    twice = cuts(("a", 1, 1.0, 1), ("a", 3, 1.0, 1))
    assert not timber_faults(twice, 50 * (20 * 150 - 500) + 50 * (20 * 110 - 500))
    assert not timber_faults(twice, 50 * (20 * 150 - 500) + 50 * (20 * 300 - 500), **planted)
    assert "revenue is stated" in timber_faults(twice, 50 * (20 * 150 - 500) + 50 * (20 * 110 - 500), **planted)
    soon = cuts(("a", 1, 1.0, 1), ("a", 2, 1.0, 1))
    assert "minimum harvest age" in timber_faults(soon, **planted)
    assert not timber_faults(soon, operability=[("planted", 30, 30)], **planted)
    assert "operable ages" in timber_faults(twice, operability=[("planted", 30, 59)], **planted)
    assert "operable ages" in timber_faults(twice, operability=[("jack_pine", 101, None)], **planted)


def test_closed_periods_and_a_falling_yield_are_faults():
    rising = cuts(("a", 2, 1.0, 1), ("b", 3, 1.0, 1))
    assert not timber_faults(rising, patches={"harvest_periods": ["2", "1;3", "", ""]})
    assert "harvest periods: b" in timber_faults(rising, patches={"harvest_periods": ["2", "1-2", "", ""]})
    assert not timber_faults(rising, settings={"non_declining": True, "flow_tolerance": 0})
    assert "declines after period 2" in timber_faults(rising[:1], settings={"non_declining": True})


def test_parts_of_a_site_are_followed_one_by_one():
    split = {"split_sites": True}
    parts = cuts(("a", 1, 0.2, 1), ("a", 3, 0.2, 1), ("a", 2, 0.5, 2))
    revenue = 10 * (20 * 150 - 500) + 10 * (20 * 110 - 500) + 25 * (20 * 180 - 500)
    assert not timber_faults(parts, revenue, settings=split)
    assert "split_sites is off" in timber_faults(parts)
    assert "more than the whole" in timber_faults(parts.assign(share=[0.2, 0.2, 0.81]), settings=split)
    assert "share changes" in timber_faults(parts.assign(share=[0.2, 0.3, 0.5]), settings=split)
    ending_age = (10 * 30 + 25 * 60 + 165 * 190) / 200
    assert not timber_faults(parts, settings=split | {"min_ending_age": ending_age})
    assert "mean ending age" in timber_faults(parts, settings=split | {"min_ending_age": ending_age + 0.01})

    landscape = small_range({"periods": 3, "period_years": 30})
    described = PlanTables(landscape, np.zeros(4, dtype=bool), parts)
    ages = described.ages().set_index("age")["end_ha"]
    assert ages[ages > 0].to_dict() == pytest.approx({20: 10, 60: 25, 180: 165})
    # Jack pine scores 3 from 61 years on and 0 up to 40. A patch left alone has 50 ha x 3 x 3 periods.
    assert described.periods()["habitat"].tolist() == pytest.approx(np.array([190, 165, 165]) * 3 / 450)


def test_a_habitat_quota_leaves_the_area_free():
    unit = small_range({"quota": "habitat", "min_ending_age": 0}, patches={"habitat": [6.0, 2, 1, 1]})
    figures = {"fmu": "west", "status": "optimal", "revenue": 0.0, "habitat": 6.0, "protected_share": 0.25}
    assert verify_response(unit, Response(level=0.6, protected=("A",), **figures), cuts()) == []
    assert "of its habitat" in verify_response(unit, Response(level=0.601, protected=("A",), **figures), cuts())[0]
