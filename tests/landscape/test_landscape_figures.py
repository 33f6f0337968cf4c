"""What follows from a landscape's tables: habitat, parts, pieces and fingerprints."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from small_range import small_range

from caribou_game.errors import InputError
from caribou_game.landscape.graph import PatchGraph
from caribou_game.landscape.habitat import default_habitat_ages, site_habitat


@pytest.mark.parametrize(
    ("cover", "thresholds"),
    [
        ("lowland_spruce", [61]),
        ("mixedwood_conifer", [71]),
        ("other_lowland_conifer", [51, 41]),
        ("jack_pine", [41, 61, 41]),
        ("jack_pine_mixedwood", [41, 61, 41]),
        ("black_spruce", [61, 41]),
        ("black_spruce_lowland", [41, 101, 41]),
        ("treed_bog_fen", [0, 0]),
        ("other", []),
    ],
)
def test_a_stand_scores_for_each_class_of_table_3_that_it_has_reached(cover, thresholds):
    site = pd.DataFrame({"cover": [cover], "habitat_area_ha": 4.0, "intactness": 0.5})
    scores = site_habitat(site, default_habitat_ages(), np.arange(120)[None, :])
    assert scores[0].tolist() == [2 * sum(age >= least for least in thresholds) for age in range(120)]


def test_patch_habitat_matches_hand_arithmetic():
    landscape = small_range(
        {"periods": 3, "species": {"elk": {"weight": 2}}},
        patches={"road_factor": [1, 0.5, 1, 1], "habitat_elk": [0, 0, 0, 1]},
        sites={"patch": list("AABC"), "age": [31, 41, 61, 0], "intactness": [1, 0.2, 1, 1]},
    )
    amounts = np.array([50 * (0 + 2 + 2) + 10 * (2 + 2 + 3), 0.5 * 50 * 9, 0, 0])
    assert landscape.habitat == pytest.approx(amounts / 270)
    assert landscape.worth == pytest.approx(amounts / 270 + [0, 0, 0, 2])


def test_a_habitat_table_replaces_table_3():
    ages = pd.DataFrame({"cover": ["jack_pine"], "useable": "10", "preferred": "NA", "refuge": "30"})
    landscape = small_range({"periods": 1}, ages, sites={"age": [5, 10, 30, 150]})
    assert landscape.habitat.tolist() == [0, 0.5, 1, 1]


def test_a_part_keeps_the_range_s_scale_and_takes_its_own_settings():
    landscape = small_range(
        {"fmu": {"e": {"min_harvest_age": 55}}},
        patches={"fmu": list("wwee")},
        sites={"area_ha": [80, 40, 20, 10]},
    )
    east = landscape.part("e")
    assert (east.patch_ids, east.sites["site"].tolist()) == (["C", "D"], ["c", "d"])
    assert (east.graph.edges.tolist(), east.habitat.tolist()) == ([[0, 1]], [0.25, 0.125])
    assert (east.settings.min_harvest_age, landscape.part("w").settings.min_harvest_age) == (55, 70)
    assert (east.access_points, landscape.access_points) == (1, 2)
    with pytest.raises(InputError, match="no FMU 'north'"):
        landscape.part("north")


def test_anchors_bind_only_when_asked():
    columns = {"anchor": [1, 0, 0, 0], "road_entry": [0, 1, 0, 0], "lock": ["", "", "protected", "open"]}
    landscape = small_range(patches=columns)
    assert np.array(landscape.fixed()).tolist() == [[0, 0, 1, 0], [0, 1, 0, 1]]
    assert landscape.fixed(anchors=True)[0].tolist() == [1, 0, 1, 0]


def test_a_fingerprint_changes_with_what_it_covers_and_nothing_else():
    def digests(landscape):
        return np.array([landscape.harvest_digest, landscape.pattern_digest])

    def changed(landscape):
        return (digests(landscape) != digests(small_range())).tolist()

    assert changed(small_range(sites={"net_price": 21})) == [True, False]
    assert changed(small_range(patches={"anchor": [1, 0, 0, 0]})) == [False, True]
    assert changed(pickle.loads(pickle.dumps(small_range(patches={"note": "x"})))) == [False, False]


@pytest.mark.parametrize("seed", range(8))
def test_pieces_match_networkx(seed):
    network = nx.gnm_random_graph(20, 24, seed=seed)
    members = np.random.default_rng(seed).random(20) < 0.6
    graph = PatchGraph(20, np.array(network.edges))
    inside, outside = (
        [sorted(piece) for piece in nx.connected_components(network.subgraph(np.flatnonzero(side).tolist()))]
        for side in (members, ~members)
    )
    pieces = [piece.tolist() for piece in graph.pieces(members)]
    assert sorted(pieces) == sorted(inside) and len(pieces[0]) == max(map(len, inside))
    assert graph.extra_pieces(members, 2) == len(inside) - 1 + max(len(outside) - 2, 0)
