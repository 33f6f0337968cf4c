"""The verifier's sample points: they agree with hand arithmetic and with sound figures, and object to wrong ones."""

import dataclasses
import re
from math import pi
from pathlib import Path

import numpy as np
import pytest
from gridded_range import cuts, geopackage_of, gridded_range, with_shapes

import caribou_game as cg
from caribou_game.footprint import disturbance
from caribou_game.landscape.landscape import Geometry
from caribou_game.results.condition import assess
from caribou_game.results.condition.shares import own_shares
from caribou_game.results.verifier import sampling
from caribou_game.results.verifier.condition import measurement_faults
from caribou_game.results.verifier.sampling.measure import SampledMeasure

MAPPED = [
    ("permanent", None, 500.0, "LINESTRING (-5 5, 4 5, 15 5)"),
    ("permanent", None, 500.0, "MULTIPOINT (2 2, 2 -0.6)"),
    ("permanent", None, 0.0, "POLYGON ((6 1, 9 1, 9 4, 6 4, 6 1), (7 2, 8 2, 8 3, 7 3, 7 2))"),
    ("cut", 30, 500.0, "POLYGON ((7 7, 8 7, 8 8, 7 8, 7 7))"),
    ("fire", 20, 0.0, "POLYGON ((1 5, 3 5, 3 8, 1 8, 1 5))"),
]
KINDS = ["unbuffered", "positions", "some positions", "scattered", "outlines", "shapes", "mapped"]


def faults(landscape, schedule):
    return list(measurement_faults(landscape, schedule, assess(landscape, schedule), own_shares(landscape, schedule)))


def random_case(kind, seed, side=1000.0):
    """A range with past cuts, fires and expected fire, and a schedule with whole and split sites."""
    random = np.random.default_rng(seed)
    size = int(random.choice([2, 4, 10]))
    count = size * size
    landscape = gridded_range(
        size,
        side,
        settings={"keep_roads": bool(seed % 2), "recovery_years": float(random.choice([25, 40]))},
        age=random.choice([5.0, 30.0, 100.0], count, p=[0.1, 0.1, 0.8]),
        origin=random.choice(["cut", "fire", ""], count),
        fire_rate=random.choice([0, 0.01]) * random.random(count),
        habitat_area_ha=side**2 / 1e4,
        area_ha=side**2 / 1e4 * random.choice([1, 0.5], count),
    )
    sites = landscape.sites
    if kind == "unbuffered":
        landscape = landscape.replace(sites=sites.drop(columns=["x", "y"]))
    elif kind == "some positions":
        landscape = landscape.replace(sites=sites.assign(**{a: sites[a].mask(sites.index % 3 == 1) for a in "xy"}))
    elif kind == "scattered":
        moved = {axis: sites[axis] + random.normal(0, side / 2, count) for axis in "xy"}
        landscape = landscape.replace(sites=sites.assign(**moved))
    elif kind == "outlines":
        box = size * side * np.array([[0, 0], [0.5, 0], [0.5, 1], [0, 1]]) + (500_000, 5_500_000)
        rings = {"W": [box.tolist()], "E": [np.add(box, (size * side / 2, 0)).tolist()]}
        landscape = landscape.replace(geometry=Geometry(rings))
    elif kind != "positions":
        landscape = with_shapes(landscape, MAPPED if kind == "mapped" else None)
    rows = []
    for site in sites["site"][random.random(count) < random.random()]:
        shares = [1.0] if random.random() < 0.7 else [0.3, 0.5]
        rows += [(site, random.integers(1, 11), share, part) for part, share in enumerate(shares, 1)]
    return landscape, cuts(*rows)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seed", "side"), [(0, 1000.0), (1, 30.0), (5, 20_000.0)])
@pytest.mark.slow
def test_sound_figures_pass_on_every_basis_and_at_any_scale(kind, seed, side):
    assert faults(*random_case(kind, seed, side)) == []


@pytest.mark.parametrize("basis", ["positions", "shapes"])
def test_the_sample_points_agree_with_hand_arithmetic(basis):
    landscape = gridded_range(age={"7,7": 15}, origin="fire")
    landscape = with_shapes(landscape) if basis == "shapes" else landscape
    sampled = SampledMeasure(landscape, cuts(("4,4", 1)), basis, spacing=0.0)
    cut, fire = (3 + pi / 4) / 100, np.array([0.01] * 3 + [0] * 7)
    recent = np.arange(10) < 4
    for estimate, share in (
        (sampled.range_shares(roads_kept=False)[1], 1 - fire - cut * recent),
        (sampled.range_shares(roads_kept=True)[1], 1 - fire - cut),
        (sampled.own_share("west"), 1 - 2 * cut * recent),
        (sampled.own_share("east"), 1 - 2 * fire),
    ):
        assert (np.abs(estimate.value - share) <= estimate.margin).all()
        assert estimate.margin.max() < 0.01


@pytest.mark.parametrize("shapes", [False, True])
@pytest.mark.parametrize(("constant", "wrong"), [("BUFFER", 450.0), ("FIRE_YEARS", 30.0)])
def test_a_wrong_constant_in_the_measure_is_found(monkeypatch, shapes, constant, wrong):
    monkeypatch.setattr(disturbance, constant, wrong)
    landscape = gridded_range(fire_rate=0.005)
    schedule = cuts(*((f"{column},{row}", 1) for column in (1, 4, 7) for row in (1, 4, 7)))
    assert "own sample points give" in faults(with_shapes(landscape) if shapes else landscape, schedule)[0]


def test_dates_that_the_measure_ignored_would_be_found(monkeypatch):
    def dated():
        from caribou_game.gis.geopackage import read_layers

        landscape = with_shapes(gridded_range(), MAPPED)
        layers = dict(read_layers(landscape.geometry.geopackage))
        dates = {"from_year": [20, None, 10, None, None], "until_year": [None, 30, 50, None, 10]}
        layers["footprint"] = layers["footprint"].assign(**{name: np.array(v, float) for name, v in dates.items()})
        return landscape.replace(geometry=Geometry({}, geopackage_of(layers)))

    assert faults(dated(), cuts(("5,5", 2))) == []
    monkeypatch.setattr("caribou_game.footprint.layout.MappedDisturbance.is_present", lambda self, year: True)
    assert faults(dated(), cuts(("5,5", 2)))


def test_a_solve_under_a_rule_withholds_a_plan_that_was_measured_wrongly(monkeypatch):
    monkeypatch.setattr(disturbance, "BUFFER", 250.0)
    landscape = gridded_range(4, settings={"periods": 2, "flow_tolerance": 1, "min_ending_age": 0})
    result = cg.solve(landscape, 1, 0.5, cache=False)
    assert "own sample points give" in cg.verify(landscape, result)[0]
    ruled = dataclasses.replace(result, condition=None, settings=result.settings.replace(min_undisturbed=0.1))
    assert "own sample points give" in cg.verify(landscape, ruled)[0]
    with pytest.raises(cg.VerificationError, match="own sample points give"):
        cg.solve(landscape.with_settings(min_undisturbed=0.1), 1, 0.5, cache=False)


def test_the_second_measure_imports_nothing_of_the_first():
    for path in Path(sampling.__file__).parent.glob("*.py"):
        assert not re.search(r"(from|import) caribou_game\.(footprint|results\.condition)", path.read_text("utf-8"))
