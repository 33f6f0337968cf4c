"""Prescriptions against hand arithmetic, and against a plain simulation of every sequence of cuts."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumeration, random_landscape, with_timber_rules
from small_range import small_range

from caribou_game.errors import InputError
from caribou_game.landscape.prescriptions import MILLION, Prescriptions, check_size
from caribou_game.landscape.synthetic import synthetic_landscape


def standing(points, age):
    for (young, less), (old, more) in itertools.pairwise([(0, 0), *points]):
        if young <= age < old:
            return less + (more - less) * (age - young) / (old - young)
    return points[-1][1]


def simulate(site, points, settings):
    """By each allowed sequence of cuts: its volume by period, its revenue and its ending age."""
    outcomes = {}
    step = Fraction(str(settings.period_years))
    for cuts in itertools.product((False, True), repeat=settings.periods):
        age, volumes, revenue = Fraction(site.age), [0.0] * settings.periods, 0.0
        for period, cut in enumerate(cuts):
            if cut:
                if age < settings.min_harvest_age:
                    break
                year = float(period * step)
                volumes[period] = site.area_ha * standing(points, float(age)) * (1 - site.fire_rate) ** year
                earned = site.net_price * volumes[period] - site.area_ha * site.regen_cost
                revenue += earned / (1 + settings.discount_rate) ** year
                age = 0
            age += step
        else:
            outcomes[tuple(np.flatnonzero(cuts).tolist())] = volumes, revenue, float(age)
    return outcomes


def choose(prescriptions, *sequences):
    return prescriptions.untouched + [prescriptions.sequences.index(sequence) for sequence in sequences]


@pytest.mark.parametrize("seed", range(30))
def test_every_prescription_matches_a_simulation(seed):
    rng = np.random.default_rng(seed)
    curves = {"a": [(0, 5), (35, 80), (90, 60)], "b": [(25, 40), (140, 300)], "c": [(60, 150)]}
    rows = [(curve, *point) for curve, points in curves.items() for point in points]
    landscape = small_range(
        {
            "periods": int(rng.integers(1, 8)),
            "period_years": rng.choice([1, 3.3, 7, 10, 12.5, 25]),
            "min_harvest_age": [0, 25, 33, 70][seed % 4],
            "discount_rate": rng.choice([0, 0.04]),
        },
        sites={
            "area_ha": rng.permutation([0, 10, 25.5, 60]),
            "age": rng.choice([0, 20, 25, 45, 69, 70, 160], 4),
            "curve": rng.choice(list(curves), 4),
            "net_price": rng.uniform(-5, 40, 4),
            "regen_cost": rng.uniform(0, 1000, 4),
            "fire_rate": rng.choice([0, 0.01, 1], 4),
        },
        yields=pd.DataFrame(rows, columns=["curve", "age", "volume"]).sample(frac=1, random_state=seed),
    )
    prescriptions, settings = Prescriptions(landscape), landscape.settings
    assert prescriptions.rows.tolist() == np.flatnonzero(landscape.sites["area_ha"]).tolist()
    uncut_spare_age = 0
    for n, site in enumerate(prescriptions.sites.itertuples()):
        expected = simulate(site, curves[site.curve], settings)
        own = range(prescriptions.start[n], prescriptions.start[n + 1])
        sequences = [prescriptions.sequences[prescriptions.sequence[k]] for k in own]
        assert sequences[0] == () and sorted(sequences) == sorted(expected)
        volumes, revenues, ages = map(np.array, zip(*map(expected.get, sequences), strict=True))
        assert prescriptions.volume.toarray()[own] == pytest.approx(volumes)
        assert prescriptions.revenue[own] * MILLION == pytest.approx(revenues)
        (added_age,) = prescriptions.yields(np.array(own))[:, prescriptions.outputs.place["spare_age"]].T
        assert added_age == pytest.approx(site.area_ha / 95.5 * (ages - ages[0]))
        uncut_spare_age += site.area_ha / 95.5 * (ages[0] - 80)
    assert prescriptions.uncut_spare_age == pytest.approx(uncut_spare_age)


def test_a_schedule_matches_hand_arithmetic():
    prescriptions = Prescriptions(small_range())
    choice = choose(prescriptions, (0, 7), (), (9,), ())
    assert prescriptions.schedule(choice).to_dict("list") == {
        "site": ["a", "a", "c"],
        "period": [1, 8, 10],
        "year": [0, 70, 90],
        "volume": [50 * 150, 50 * 120, 50 * 200],
        "revenue": pytest.approx([125_000, 95_000, 175_000], rel=1e-12),
        "share": [1, 1, 1],
        "part": [1, 1, 1],
    }
    assert prescriptions.pack(choice).tolist() == [0b10000001, 0, 0b1000000000, 0]
    assert prescriptions.unpack(prescriptions.pack(choice)).tolist() == choice.tolist()


@pytest.mark.parametrize(
    ("settings", "allowed"),
    [
        ({}, True),
        ({"flow_tolerance": 0.06}, False),
        ({"min_ending_age": 67.6}, False),
        ({"allowable_cut": 800, "min_supply": 750}, True),
        ({"allowable_cut": 799}, False),
        ({"min_supply": 751}, False),
    ],
)
def test_the_rules_bind_exactly_at_their_limits(settings, allowed):
    # The cuts give 7,500 and 8,000 m3, and leave ages of 20, 10, 120 and 120.
    prescriptions = Prescriptions(
        small_range({"periods": 2, "flow_tolerance": 0.0625, "min_ending_age": 67.5} | settings)
    )
    assert prescriptions.allows(choose(prescriptions, (0,), (1,), (), ())) is allowed


def test_the_revenue_range_spans_the_worst_and_best_choices():
    prescriptions = Prescriptions(small_range({"periods": 1}, sites={"net_price": [20, 20, 0, 0]}))
    assert prescriptions.revenue_range() == pytest.approx((-0.05, 0.25))


def test_land_with_nothing_harvestable_has_no_prescriptions():
    prescriptions = Prescriptions(small_range(sites={"area_ha": 0}))
    assert (len(prescriptions), prescriptions.revenue_range()) == (0, (0, 0))
    assert prescriptions.allows(prescriptions.untouched) and prescriptions.schedule(prescriptions.untouched).empty


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"periods": 100, "period_years": 1}, "the limit is 50 periods"),
        ({"periods": 50, "min_harvest_age": 0}, f"{2**50:,} prescriptions; the limit is 50,000"),
        ({"periods": 16, "fmu": {"east": {"min_harvest_age": 0}}}, "65,536 prescriptions"),
        ({"periods": 15, "min_harvest_age": 0}, "the limit is 10,000,000"),
    ],
)
def test_settings_that_explode_state_the_limit(settings, message):
    with pytest.raises(InputError, match=message):
        check_size(synthetic_landscape(9).with_settings(**settings))


@pytest.mark.parametrize("seed", range(10))
def test_the_rules_on_sites_give_the_prescriptions_that_enumeration_does(seed):
    landscape = with_timber_rules(random_landscape(seed, periods=6, discount_rate=0.02), seed)
    prescriptions = Prescriptions(landscape.part("west"))
    for n, (_, expected) in enumerate(Enumeration(landscape).choices("west")):
        own = np.arange(prescriptions.start[n], prescriptions.start[n + 1])
        listed = prescriptions.yields(own) * [*[1] * 6, prescriptions.area.sum(), MILLION]
        uncut_age = max(age for *_, age in expected)
        wanted = sorted([*volumes, age - uncut_age, revenue] for _, volumes, revenue, age in expected)
        assert np.array(sorted(listed.round(4).tolist())) == pytest.approx(np.array(wanted), abs=1e-3)


def test_few_open_periods_keep_a_long_horizon_within_the_limit():
    landscape = small_range({"periods": 40, "min_harvest_age": 0}, patches={"harvest_periods": "1-2;40"})
    assert len(Prescriptions(landscape)) == 4 * 2**3
