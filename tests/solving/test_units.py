"""A proof holds in any units, and what is withheld is what equal loss forces."""

import random

import pytest
from enumeration import SHAPES, Enumeration, random_landscape
from locations import DATA

import caribou_game as cg


def scaled(landscape, money=1.0, area=1.0, habitat=1.0):
    """The same problem in other units."""
    sites, patches, settings = landscape.sites.copy(), landscape.patches.copy(), landscape.settings
    sites[["net_price", "regen_cost"]] *= money
    sites[["area_ha", "habitat_area_ha"]] *= area
    patches["area_ha"] *= area
    patches["habitat"] = landscape.habitat * habitat
    return landscape.replace(sites=sites, patches=patches).with_settings(
        revenue_weight=settings.revenue_weight * habitat / (money * area), min_supply=settings.min_supply * area
    )


@pytest.mark.parametrize("method", ["auto", "decomposed", "direct", "paper"])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_units_change_no_optimum_and_falsify_no_bound(seed, method):
    rng = random.Random(f"{seed}{method}")
    landscape = random_landscape(seed, rng.choice(SHAPES), min_supply=rng.choice([0, 0, 5000]))
    units = {name: 10 ** rng.uniform(-9, 9) for name in ("money", "area", "habitat")}
    units[list(units)[seed % 3]] = (1e-9, 1e9)[seed // 3]
    truth, other = Enumeration(landscape), scaled(landscape, **units)
    for problem in range(1, 8):
        # A loose follower may answer otherwise than the best, so only exact games have the enumerated optimum.
        gap = 0 if problem in (2, 4, 5, 6) else rng.choice([0, 0.1])
        if (expected := truth.solve(problem, 0.5)) is None:
            with pytest.raises(cg.Infeasible):
                cg.solve(other, problem, 0.5, gap=gap, method=method)
            continue
        result = cg.solve(other, problem, 0.5, gap=gap, method=method)
        unit = units["money"] * units["area"] if problem == 7 else units["habitat"]
        assert (result.status, result.extra_pieces) == ("optimal", expected[0]), (problem, units)
        assert result.objective / unit <= expected[1] * (1 + 1e-6) <= result.bound / unit * (1 + 2e-6), (problem, units)
        assert result.objective / unit >= expected[1] / (1 + gap + 1e-5), (problem, units)


def test_small_money_on_small_land(tiny):
    result = cg.solve(scaled(tiny, money=1e-3, area=1e-3), 7, 0.65, gap=0, method="decomposed")
    assert (result.status, result.revenue) == ("optimal", pytest.approx(81.302, abs=1e-3))


@pytest.mark.parametrize("method", ["auto", "decomposed"])
def test_money_in_millions(method):
    land = scaled(cg.read_landscape(DATA / "cases" / "land"), money=1e-6).part("west").with_settings(levels=[0.75])
    (west,) = cg.solve_followers(land, method=method)
    assert west.status == "optimal"
    assert 9.586656 / 1.01 <= west.revenue <= 9.586657 and west.bound >= 9.586655


def test_huge_prices():
    result = cg.solve(scaled(cg.read_landscape(DATA / "cases" / "land"), money=1e12), 2, 0.5, jobs=1)
    assert result.habitat == pytest.approx(9.5926, abs=1e-4)
    assert result.revenue == pytest.approx(3.33579e19, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "decomposed", "direct"])
def test_nothing_is_withheld_where_equal_loss_does_not_bind(method):
    landscape = cg.read_landscape(DATA / "tiny-3").with_settings(loss_tolerance=1)
    result = cg.solve(landscape, 5, 0.65, method=method)
    assert result.fmus["withheld"].tolist() == [0, 0]
    assert not any("standing" in warning for warning in result.warnings)
    best = cg.evaluate(landscape, result.protected, gap=0).fmus["revenue"]
    assert result.fmus["revenue"].tolist() == pytest.approx(best.tolist(), rel=0.01)
