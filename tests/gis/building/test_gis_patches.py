"""Patches, their adjacency, entries and anchors."""

import itertools
import math
import re

import networkx as nx
import numpy as np
import pytest
import shapely
from gis_fixtures import point, refusal, run, save, squares, unpacked
from pytest import approx


def graph_of(landscape):
    graph = nx.from_pandas_edgelist(landscape.edges, "patch_a", "patch_b", "border_km")
    graph.add_nodes_from(landscape.patch_ids)
    return graph


def test_inner_patches_are_regular_hexagons_with_six_neighbours(tmp_path):
    landscape = run(tmp_path, [shapely.box(0, 0, 70, 70)]).landscape
    patches = landscape.patches.set_index("patch")
    centre = np.hypot(patches["x"] - point(35, 35)["x"], patches["y"] - point(35, 35)["y"]).idxmin()
    side_km = math.sqrt(61.25 / (1.5 * math.sqrt(3)))
    assert patches["area_ha"][centre] == approx(6125)
    assert [link["border_km"] for link in graph_of(landscape)[centre].values()] == approx([side_km] * 6, abs=0.002)
    assert patches["area_ha"].min() >= 0.2 * 6125


@pytest.mark.parametrize("seed", range(8))
def test_random_forests_keep_their_area_and_give_a_planar_graph(tmp_path, seed):
    rng = np.random.default_rng(seed)
    seeds = rng.uniform(0, 12, (150, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.MultiPoint(seeds), ordered=True))
    kept = rng.random(150) < rng.uniform(0.4, 1)
    shapes = shapely.intersection(cells, shapely.box(0, 0, 12, 12))[kept]
    fmu = ((seeds[:, 0] + rng.normal(0, seed / 3, 150)).clip(0, 11) // 4).astype(int).astype(str)[kept]
    keys = {"patch_ha": rng.uniform(200, 900), "bridge_m": seed % 2 * 1500}
    imported = run(tmp_path, shapes, {"fmu": fmu}, **keys)
    landscape, hectares = imported.landscape, 100 * shapely.area(shapes)

    by_stand = landscape.sites.groupby(landscape.sites["stand"].astype(int))["area_ha"].sum()
    assert by_stand.to_numpy() == approx(hectares, abs=0.001)
    for name in set(fmu):
        assert landscape.area[landscape.in_fmu(name)].sum() == approx(hectares[fmu == name].sum(), abs=0.01)
    assert imported.summary.total_ha + sum(imported.summary.left_out.values()) == approx(hectares.sum())
    assert nx.is_planar(graph_of(landscape))
    assert (landscape.patches.groupby("fmu")["road_entry"].sum() == 1).all()

    patches = unpacked(tmp_path, landscape.geometry.geopackage, "patches").set_index("patch")
    for a, b in graph_of(landscape).edges:
        assert patches.geometry[a].distance(patches.geometry[b]) <= max(keys["bridge_m"], 0.25)


def test_own_patches_join_along_sides_and_not_at_corners(tmp_path):
    own = save(tmp_path / "own.gpkg", [*squares(2, 2), shapely.box(5, 5, 6, 6)], ID=["a", "b", "c", "007", "x"])
    imported = run(tmp_path, [shapely.box(0, 0, 2.5, 2)], patches={"path": own, "column": "ID"})
    edges = {frozenset(edge) for edge in graph_of(imported.landscape).edges}
    assert edges == set(map(frozenset, [("a", "b"), ("a", "c"), ("b", "007"), ("c", "007")]))
    assert imported.summary.left_out == approx({"in no patch": 100})
    assert "no stands are left out (x)" in str(imported.summary)


def test_an_own_patch_in_two_fmus_is_divided(tmp_path):
    own = save(tmp_path / "own.gpkg", [shapely.box(0, 0, 2, 1)])
    assert run(tmp_path, squares(2), {"fmu": ["w", "e"]}, patches=own).landscape.patch_ids == ["P1-e", "P1-w"]


def test_an_island_is_explained_and_the_advised_bridge_joins_it(tmp_path):
    shapes = [shapely.box(0, 0, 6, 4), shapely.box(9, 0, 11, 4)]
    apart = run(tmp_path, shapes, patch_ha=200)
    assert nx.number_connected_components(graph_of(apart.landscape)) == 2
    assert "(800 ha, 3,000 m away)" in str(apart.summary.warnings)
    advised = float(re.search(r"--bridge (\d+)", str(apart.summary.warnings))[1])
    assert nx.is_connected(graph_of(run(tmp_path, shapes, patch_ha=200, bridge_m=advised).landscape))
    assert not nx.is_connected(graph_of(run(tmp_path, shapes, patch_ha=200, bridge_m=2990).landscape))


def test_a_bridge_does_not_leap_over_a_patch(tmp_path):
    own = save(tmp_path / "own.gpkg", squares(3))
    assert len(run(tmp_path, squares(3), patches=own, bridge_m=1500).landscape.edges) == 2


def test_the_shortest_border_gives_way_to_a_planar_graph(tmp_path):
    # Five scattered patches all touch each other, and the last two along the shortest border.
    pairs = list(itertools.combinations("abcde", 2))
    shapes = [shapely.box(3 * at + side, 0, 3 * at + side + 1, 2 - at / 10) for at in range(10) for side in (0, 1)]
    own = {"path": save(tmp_path / "own.gpkg", shapes, ID=list(itertools.chain(*pairs))), "column": "ID"}
    imported = run(tmp_path, shapes, patches=own)
    assert list(nx.non_edges(graph_of(imported.landscape))) in ([("d", "e")], [("e", "d")])
    assert "d-e (1,100 m)" in str(imported.summary)
    assert len(run(tmp_path, shapes, patches=own, planar=False).landscape.edges) == 10


@pytest.fixture
def two_units(tmp_path):
    """Six by five patches, P1 at the south-west, in a western and an eastern FMU."""
    own = save(tmp_path / "own.gpkg", squares(6, 5))
    return {"shapes": squares(6, 5), "columns": {"fmu": (["w"] * 3 + ["e"] * 3) * 5}, "patches": own}


def marked(landscape, column):
    return set(landscape.patches["patch"][landscape.patches[column]])


def test_entries_follow_roads_and_anchors_face_each_other_far_away(tmp_path, two_units):
    roads = save(tmp_path / "roads.gpkg", [shapely.LineString([(x, 9), (x, 2.5)]) for x in (1.5, 4.5)])
    landscape = run(tmp_path, **two_units, roads=roads, mills=[point(3, 9)]).landscape
    assert marked(landscape, "road_entry") == {"P26", "P29"}
    assert marked(landscape, "anchor") == {"P3", "P4"}


def test_an_entry_is_where_the_road_comes_in_and_not_where_it_ends(tmp_path, two_units):
    roads = save(tmp_path / "roads.gpkg", [shapely.LineString([(1.5, 9), (1.5, 0.5)])])
    assert "P26" in marked(run(tmp_path, **two_units, roads=roads, mills=[point(1.5, -9)]).landscape, "road_entry")


def test_entries_and_anchors_can_be_given(tmp_path, two_units):
    landscape = run(tmp_path, **two_units, entries=["P7", point(5.5, 4.5)], anchors=[]).landscape
    assert marked(landscape, "road_entry") == {"P7", "P30"}
    assert marked(landscape, "anchor") == set()
    message = refusal(tmp_path, **two_units, entries=["P99"], anchors=[point(50, 0)])
    assert "no patch 'P99'" in message and "44 km from any patch" in message
    assert "P7 must be protected" in refusal(tmp_path, **two_units, entries=["P7"], anchors=["P7"])


def test_parks_lock_patches_and_leave_the_harvestable_area(tmp_path, two_units):
    imported = run(tmp_path, **two_units, parks=save(tmp_path / "parks.gpkg", [shapely.box(0, 0, 2.25, 1)]))
    patches = imported.landscape.patches
    assert set(patches["patch"][patches["lock"] == "protected"]) == {"P1", "P2"}
    assert imported.summary.harvestable_ha == approx(3000 - 225)


@pytest.mark.parametrize(
    ("ids", "bridge_m", "warned"), [("ABCDA", 0, True), ("ABCDA", 3001, False), ("AABCD", 0, False)]
)
def test_a_patch_in_distant_parts_is_named_with_its_gap(tmp_path, ids, bridge_m, warned):
    own = {"path": save(tmp_path / "own.gpkg", squares(5), ID=list(ids)), "column": "ID"}
    said = str(run(tmp_path, squares(5), patches=own, bridge_m=bridge_m).summary.warnings)
    assert ("own.gpkg: 1 patch (200 ha) with parts far apart: A (3,000 m)" in said) == warned
    assert ("far apart" in said) == warned
